"""A scenario's `[safety]` table for the supervisor, and its breaches in that table's words."""

import math
from typing import NamedTuple

from gacore import Vector
from gacore.airframe_model import AirframeModel
from hil.safety import breaches
from hil.safety.breaches import NO_RIVAL, Breach
from hil.safety.diagnosis import diagnosis_setup
from hil.safety.diagnosis_terms import DiagnosisSetup
from hil.safety.recovery import Recovery, recovery_for
from hil.safety.room import room_of, too_near
from hil.safety.supervisor import SafetyLimits
from hil.scenario.control import ControllerTable
from hil.scenario.model import Safety
from hil.telemetry.shake import AXES

_OF_PARTS = range(breaches.MOTOR_FAILED, breaches.ALL_REVERSED + 1)
_AS_GOOD_AS_DEAD = 0.6
"""A motor's loss, as the filter has it just when a dead one is found."""


class Watched(NamedTuple):
    """What the supervisor knows of a vehicle and its controller."""

    most_thrust: float
    """N."""
    diagnosis: DiagnosisSetup
    recovery: Recovery | None
    """Only for a user's controller."""


def watched(airframe: AirframeModel, table: ControllerTable) -> Watched:
    """`airframe` has its hinges in their patterns."""
    is_users = table.law is None and not table.is_px4
    recovery = recovery_for(table.modelled(airframe), table.tuning(airframe)) if is_users else None
    return Watched(table.most_thrust(airframe), diagnosis_setup(airframe), recovery)


def safety_limits(
    safety: Safety, vehicle: Watched, centre: Vector, is_indoors: bool, has_ground: bool = True
) -> SafetyLimits:
    """The limits around a trajectory that starts at `centre`."""
    is_in_still_air = is_indoors and vehicle.recovery is None  # a user's controller may mean to push
    floor = min(safety.min_height, safety.min_height / 2.0) if has_ground else -math.inf
    return SafetyLimits(
        centre=centre,
        radius=safety.fence_radius if has_ground else math.inf,
        min_height=safety.min_height if has_ground else -math.inf,
        max_height=safety.max_height if has_ground else math.inf,
        tracking_error=safety.max_tracking_error,
        rate=safety.max_rate,
        oscillation=safety.max_oscillation,
        saturation=safety.max_saturation,
        most_thrust=vehicle.most_thrust,
        room=room_of(safety, safety.clearance),
        clearance=safety.clearance,
        diagnosis=vehicle.diagnosis._replace(trusts_forces=is_in_still_air),
        recovery=vehicle.recovery._replace(floor=floor) if vehicle.recovery else Recovery(),
    )


def explain(limits: SafetyLimits, breach: Breach) -> str | None:
    """One of the supervisor's breaches in words, or None if there is none."""
    kind, value, where, _ = breach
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
        case _ if kind in _OF_PARTS:
            return explain_part(breach)
        case breaches.HARD_TO_SAVE:
            return f"the controller was losing the vehicle, {value:.1f} m up: any later it could not be saved"
        case breaches.TOUCHED:
            return "the vehicle has touched something, so it backs away"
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


def explain_part(breach: Breach) -> str:
    """A failed motor or hinge in words."""
    kind, value, part, rival = breach
    which = " or ".join(str(int(index) + 1) for index in sorted({part, rival} - {NO_RIVAL}))
    thrust = "no thrust" if value > _AS_GOOD_AS_DEAD else "only a part of its thrust"
    angle = f" at {math.degrees(value):.0f} deg" if rival == NO_RIVAL else ""
    return {
        breaches.MOTOR_FAILED: f"motor {which} gives {thrust}",
        breaches.HINGE_STUCK: f"hinge {which} is stuck{angle}",
        breaches.HINGE_REVERSED: f"hinge {which} is reversed",
        breaches.ALL_STUCK: "all hinges are stuck",
        breaches.ALL_REVERSED: "all hinges are reversed",
    }[kind]


def _failure(expected: float, error: float) -> str:
    """What the IMU shows of a servo that should be at `expected` and is `error` off that (rad)."""
    seen, told = math.degrees(expected + error), math.degrees(expected)
    is_mirrored = seen * told < 0.0 and 0.6 < abs(seen / told) < 1.4
    kind = "is reversed" if is_mirrored else "is stuck, or far off its calibration"
    return f"{kind}: the IMU shows {seen:.0f} deg where there should be {told:.0f}"


def stale_state(age: float, limit: float) -> str:
    return f"the newest state is {age:.2f} s old (safety.max_state_age is {limit:g})"
