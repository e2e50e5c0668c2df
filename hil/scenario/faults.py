"""The `[[faults]]` tables."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from hil.scenario.fields import NonNegative, Number, Positive, Share, Since, Table, Triple, Whole
from hil.scenario.world import Delay

REQUIRED_KEYS: dict[str, tuple[str, ...]] = {
    "gust": ("duration", "velocity_ned"),
    "upset": ("duration", "angle_deg"),
    "torque": ("torque",),
    "payload_drop": ("mass",),
    "centre_of_gravity": ("shift",),
    "weak_motor": ("motor", "factor"),
    "stuck_servo": (),
    "reversed_servo": (),
    "slow_servo": ("factor",),
    "gps_loss": (),
    "gps_jump": ("offset_ned",),
    "mocap_loss": (),
    "mocap_freeze": (),
    "accelerometer_bias": ("bias",),
    "gyro_bias": ("bias",),
    "link_delay": ("delay",),
    "link_jitter": ("delay",),
    "link_loss": ("share",),
    "link_reordering": ("share",),
    "link_cut": (),
    "link_cut_xrce": (),
}
_SUDDEN_KINDS = (
    "torque",
    "payload_drop",
    "centre_of_gravity",
    "weak_motor",
    "gps_jump",
    "accelerometer_bias",
)
SERVO_KINDS = ("stuck_servo", "reversed_servo", "slow_servo")
SENSOR_KINDS = ("gps_loss", "gps_jump", "accelerometer_bias", "gyro_bias")


class Fault(Table):
    """One `[[faults]]` table."""

    kind: str
    """docs/faults.md lists the kinds, and which of the keys below each needs."""
    at: NonNegative
    """When it starts, on the trajectory's time (s)."""
    duration: Annotated[Number, Field(ge=0.01)] | None = None
    """How long it lasts (s). If left out, it stays."""
    velocity_ned: Triple | None = None
    """The peak of a gust (m/s)."""
    angle_deg: Number | None = None
    """The roll of an upset."""
    torque: Triple | None = None
    """About forward, right and down (N m)."""
    mass: Positive | None = None
    """What falls off (kg)."""
    shift: Triple | None = None
    """Of the centre of gravity: forward, right, down (m)."""
    motor: Annotated[Whole, Field(ge=1, le=8)] | None = None
    """In PX4's order, from 1."""
    hinge: Annotated[Annotated[Whole, Field(ge=1, le=8)] | None, Since(3)] = None
    """The one whose servo fails, from 1. If left out, all do."""
    factor: Share | None = None
    """The share of thrust or of speed that is left."""
    offset_ned: Triple | None = None
    """Of the GPS position (m)."""
    bias: Triple | None = None
    """In body axes (m/s2 or rad/s)."""
    delay: Delay | None = None
    """Added to commands; as jitter, the most that is added either way (s)."""
    share: Share | None = None
    """Of messages, either way."""

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in REQUIRED_KEYS:
            raise ValueError(f"expected one of {', '.join(REQUIRED_KEYS)}, not {kind!r}")
        return kind

    @model_validator(mode="after")
    def _has_what_it_needs(self) -> Self:
        needed = REQUIRED_KEYS[self.kind]
        optional = ("duration", "hinge") if self.kind in SERVO_KINDS else ("duration",)
        for key, value in self:
            if value is None and key in needed:
                raise ValueError(f'a "{self.kind}" fault needs {key}')
            if value is not None and key not in (*needed, "kind", "at", *optional):
                raise ValueError(f'a "{self.kind}" fault takes no {key}')
        return self

    def knocks(self) -> list[tuple[float, float]]:
        """The stretches of time in which it forces a sudden motion, whatever the controller is like."""
        if self.kind in ("gust", "upset"):
            return [(self.at, self.at + (self.duration or 0.0))]
        edges = [self.at, *([self.at + self.duration] if self.duration else [])]
        return [(edge, edge) for edge in edges] if self.kind in _SUDDEN_KINDS else []

    def is_active(self, time: float) -> bool:
        return self.at <= time + 1e-9 and (self.duration is None or time + 1e-9 < self.at + self.duration)
