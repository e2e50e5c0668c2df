"""A scenario's `[safety]` table for the supervisor, and its breaches in that table's words."""

import math

from gacore import Vector
from hil.safety import breaches
from hil.safety.breaches import Breach
from hil.safety.hinge_watch import HingeWatch
from hil.safety.room import room_of, too_near
from hil.safety.supervisor import SafetyLimits
from hil.scenario.model import Safety
from hil.telemetry.shake import AXES


def safety_limits(
    safety: Safety, most_thrust: float, hinge_watch: HingeWatch, centre: Vector, has_ground: bool = True
) -> SafetyLimits:
    """The limits around a trajectory that starts at `centre`, for rotors that give `most_thrust` (N)."""
    return SafetyLimits(
        centre=centre,
        radius=safety.fence_radius if has_ground else math.inf,
        min_height=safety.min_height if has_ground else -math.inf,
        max_height=safety.max_height if has_ground else math.inf,
        tracking_error=safety.max_tracking_error,
        rate=safety.max_rate,
        oscillation=safety.max_oscillation,
        saturation=safety.max_saturation,
        most_thrust=most_thrust,
        room=room_of(safety, safety.clearance),
        clearance=safety.clearance,
        hinge_watch=hinge_watch,
    )


def explain(limits: SafetyLimits, breach: Breach) -> str | None:
    """One of the supervisor's breaches in words, or None if there is none."""
    kind, value, where = breach
    match kind:
        case breaches.NONE:
            return None
        case breaches.WALL:
            return f"any later the vehicle {too_near(where, limits.clearance)}"
        case breaches.OSCILLATING:
            return (
                f"the vehicle oscillates in {AXES[int(where)]} at {value:.1f} Hz (safety.max_oscillation is "
                f"{limits.oscillation:g} rad/s); `hil margins` shows what the loop lacks"
            )
        case breaches.HINGE_FAILED:
            return f"a tilt servo does not follow: by the IMU it is that of hinge {int(where) + 1}"
        case breaches.SERVO_FAILED:
            return f"the tilt servo {_failure(where, value)}"
        case breaches.RIGHT_SERVO_FAILED:
            return f"the servo that tilts to the right {_failure(where, value)}"
    text, key, limit = {
        breaches.FENCE: ("the vehicle is {:.1f} m from its start", "fence_radius", limits.radius),
        breaches.TOO_LOW: ("the height is {:.2f} m", "min_height", limits.min_height),
        breaches.TOO_HIGH: ("the height is {:.2f} m", "max_height", limits.max_height),
        breaches.OFF_TRACK: ("the tracking error is {:.2f} m", "max_tracking_error", limits.tracking_error),
        breaches.TOO_FAST: ("the body rate is {:.1f} rad/s", "max_rate", limits.rate),
        breaches.SATURATED: (
            "the rotors have been saturated for {:.1f} s",
            "max_saturation",
            limits.saturation,
        ),
    }[kind]
    return f"{text.format(value)} (safety.{key} is {limit:g})"


def _failure(expected: float, error: float) -> str:
    """What the IMU shows of a servo that should be at `expected` and is `error` off that (rad)."""
    seen, told = math.degrees(expected + error), math.degrees(expected)
    is_mirrored = seen * told < 0.0 and 0.6 < abs(seen / told) < 1.4
    kind = "is reversed" if is_mirrored else "is stuck, or far off its calibration"
    return f"{kind}: the IMU shows {seen:.0f} deg where there should be {told:.0f}"


def stale_state(age: float, limit: float) -> str:
    return f"the newest state is {age:.2f} s old (safety.max_state_age is {limit:g})"
