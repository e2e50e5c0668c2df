"""What a live source is told, and what it answers. SI units, in the run's NED frame."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

__all__ = ["LiveSetpoint", "LiveSource", "LiveState"]


class LiveSetpoint(NamedTuple):
    """What a planner asks for. Each axis needs a position, a velocity or an acceleration; NaN gives none."""

    position: Sequence[float] | None = None
    velocity: Sequence[float] | None = None
    acceleration: Sequence[float] | None = None
    heading: float | None = None
    """rad, clockwise from north."""
    heading_rate: float | None = None
    age: float = 0.0
    """Seconds since it was meant to hold."""
    jerk: Sequence[float] | None = None
    roll: float | None = None
    """rad. With `attitude.mode = "level"` the fuselage holds it, as far as the vehicle can push sideways."""
    pitch: float | None = None
    max_speed: float | None = None
    """m/s horizontally, on the way to this setpoint. It can only lower `live.max_speed`."""
    max_climb_rate: float | None = None
    """Likewise up or down."""
    leans: bool = False
    """Whether even a vehicle that could push sideways is to lean for its acceleration."""


class LiveState(NamedTuple):
    """The vehicle, as the estimator has it."""

    time: float
    """Seconds since the source's first setpoint, and zero until then."""
    position: tuple[float, float, float]
    velocity: tuple[float, float, float]
    heading: float


LiveSource = Callable[[LiveState], LiveSetpoint | None]
"""Is asked 250 times a second, between control steps, and must not block. None is no new setpoint.

It ends its part by raising `StopIteration`, or by staying silent.
"""
