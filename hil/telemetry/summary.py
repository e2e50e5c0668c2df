"""`summary.json`."""

import dataclasses
import json
import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple


class Outcome(StrEnum):
    """How a flight ended."""

    COMPLETED = "completed"
    LIMITS_MISSED = "limits-missed"
    ABORTED = "aborted"
    CRASHED = "crashed"
    AUTOPILOT_FAILED = "autopilot-failed"

    @property
    def exit_status(self) -> int:
        return {Outcome.COMPLETED: 0, Outcome.AUTOPILOT_FAILED: 3}.get(self, 1)


class Ending(NamedTuple):
    """A flight's outcome, and why, unless it was completed."""

    outcome: Outcome
    reason: str | None


class Touchdown(NamedTuple):
    """How a vehicle met the ground."""

    speed: float
    """m/s."""
    lean_deg: float
    spin: float
    """The whole body rate (rad/s)."""

    def __str__(self) -> str:
        return f"{self.speed:.1f} m/s, leaning {self.lean_deg:.0f} deg and spinning at {self.spin:.1f} rad/s"


def touchdown_figures(touchdown: Touchdown | None) -> dict[str, float | None]:
    """Under the names that `summary.json` gives them."""
    names = ("touchdown_speed_m_s", "touchdown_lean_deg", "touchdown_spin_rad_s")
    return dict(zip(names, touchdown or (None,) * len(names), strict=True))


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The result of one flight. docs/logs.md describes each field; one that does not apply is None."""

    format_version: int = 1
    outcome: Outcome
    reason: str | None
    scenario: str
    controller: str
    seed: int
    mode: str
    autopilot: str
    autopilot_version: str | None
    scored_against: str
    scored_from_us: int | None
    scored_to_us: int | None
    rms_error_m: float | None
    max_error_m: float | None
    rms_estimator_error_m: float | None
    rms_estimated_error_m: float | None
    rms_pitch_deg: float | None
    height_lost_m: float | None
    real_time_factor: float | None
    landed: bool | None
    final_mode: str | None
    round_trip_ms: float | None
    link_loss: float | None
    timing_ms: dict[str, float]
    log_lost_s: float
    folder: Path
    shake_rad_s: float | None = None
    shake_axis: str | None = None
    shake_hz: float | None = None
    motor_activity: float | None = None
    saturated_s: float | None = None
    rms_heading_error_deg: float | None = None
    rms_lean_deg: float | None = None
    rms_attitude_error_deg: float | None = None
    write_errors: tuple[str, ...] = ()
    """A message for each of the run's files that could not be written whole."""
    touchdown_speed_m_s: float | None = None
    touchdown_lean_deg: float | None = None
    touchdown_spin_rad_s: float | None = None
    hunting_deg: float | None = None
    hunting_hz: float | None = None
    wants_attitude: bool = True
    """If not, the fuselage leans as the force needs, so its angle from the preferred one is no error."""

    def as_json(self, indent: int | None = 2) -> str:
        fields = {key: _finite(value) for key, value in dataclasses.asdict(self).items()}
        del fields["folder"], fields["write_errors"]
        return json.dumps(fields, indent=indent, allow_nan=False)


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
