"""Watches a flight for the limits of the scenario's `[safety]` table."""

import math
from typing import NamedTuple

from gacore import Allocation, Command, State, Vector, norm
from gacore.jit import jitable
from hil.safety.room import Box, room_of, side_passed, stopping_point, too_near
from hil.scenario.model import Safety

NONE, FENCE, TOO_LOW, TOO_HIGH, OFF_TRACK, TOO_FAST, SATURATED, WALL = range(8)
_NEARLY = 0.93


class SafetyLimits(NamedTuple):
    """The `[safety]` table in the run's frame, as compiled code takes it."""

    centre: Vector
    radius: float
    min_height: float
    max_height: float
    tracking_error: float
    rate: float
    saturation: float
    full_thrust: float
    room: Box
    clearance: float


class LimitCheck(NamedTuple):
    """Which limit is broken, if any, and by what value."""

    breach: int
    value: float
    saturated_since: float


def safety_limits(
    safety: Safety, most_thrust: float, centre: Vector, has_ground: bool = True
) -> SafetyLimits:
    """The limits around a trajectory that starts at `centre`, for rotors that give `most_thrust` (N)."""
    space = (
        (safety.fence_radius, safety.min_height, safety.max_height)
        if has_ground
        else (math.inf, -math.inf, math.inf)
    )
    return SafetyLimits(
        centre,
        *space,
        safety.max_tracking_error,
        safety.max_rate,
        safety.max_saturation,
        _NEARLY * most_thrust,
        room_of(safety, safety.clearance),
        safety.clearance,
    )


@jitable
def is_saturated(limits: SafetyLimits, command: Command, allocation: Allocation) -> bool:
    """The twist does not count: the weak axis often gives way, and the position does not suffer."""
    thrust = allocation.achieved.thrust
    return allocation.swing_kept < 1.0 or thrust >= limits.full_thrust or thrust < _NEARLY * command.thrust


@jitable
def check_limits(
    limits: SafetyLimits, time: float, state: State, target: Vector, saturated: bool, saturated_since: float
) -> LimitCheck:
    """The first limit that this state breaks. Each test is written so that NaN fails it."""
    since = min(saturated_since, time) if saturated else math.inf
    north, east, down = state.position
    distance = norm((north - limits.centre.x, east - limits.centre.y))
    error = norm((north - target.x, east - target.y, down - target.z))
    rate = norm(state.rate)
    if not error <= limits.tracking_error:
        return LimitCheck(OFF_TRACK, error, since)
    if limits.room.high.z == 0.0:
        side = side_passed(limits.room, stopping_point(state.position, state.velocity))
        if side >= 0:
            return LimitCheck(WALL, float(side), since)
    if not distance <= limits.radius:
        return LimitCheck(FENCE, distance, since)
    if not -down >= limits.min_height:
        return LimitCheck(TOO_LOW, -down, since)
    if not -down <= limits.max_height:
        return LimitCheck(TOO_HIGH, -down, since)
    if not rate <= limits.rate:
        return LimitCheck(TOO_FAST, rate, since)
    if time - since > limits.saturation:
        return LimitCheck(SATURATED, time - since, since)
    return LimitCheck(NONE, 0.0, since)


def explain(limits: SafetyLimits, check: LimitCheck) -> str:
    if check.breach == WALL:
        return f"any later the vehicle {too_near(check.value, limits.clearance)}"
    text, key, limit = {
        FENCE: ("the vehicle is {:.1f} m from its start", "fence_radius", limits.radius),
        TOO_LOW: ("the height is {:.2f} m", "min_height", limits.min_height),
        TOO_HIGH: ("the height is {:.2f} m", "max_height", limits.max_height),
        OFF_TRACK: ("the tracking error is {:.2f} m", "max_tracking_error", limits.tracking_error),
        TOO_FAST: ("the body rate is {:.1f} rad/s", "max_rate", limits.rate),
        SATURATED: ("the rotors have been saturated for {:.1f} s", "max_saturation", limits.saturation),
    }[check.breach]
    return f"{text.format(check.value)} (safety.{key} is {limit:g})"


def servo_failure(expected: float, error: float) -> str:
    """What the IMU shows of a servo that should be at `expected` and is `error` off that (rad)."""
    seen, told = math.degrees(expected + error), math.degrees(expected)
    kind = (
        "is reversed"
        if seen * told < 0.0 and 0.6 < abs(seen / told) < 1.4
        else "is stuck, or far off its calibration"
    )
    return f"the tilt servo {kind}: the IMU shows {seen:.0f} deg where there should be {told:.0f}"


def stale_state(age: float, limit: float) -> str:
    return f"the newest state is {age:.2f} s old (safety.max_state_age is {limit:g})"


class Supervisor:
    """Checks each control step, state and battery reading.

    Each method gives the reason to end the flight, or None.
    """

    def __init__(self, safety: Safety, limits: SafetyLimits, wall_clock: bool) -> None:
        self._safety, self._limits, self._wall_clock = safety, limits, wall_clock
        self._saturated_since = math.inf

    def check_step(
        self, time: float, state: State, target: Vector, saturated: bool, took: float
    ) -> str | None:
        check = check_limits(self._limits, time, state, target, saturated, self._saturated_since)
        self._saturated_since = check.saturated_since
        if check.breach != NONE:
            return explain(self._limits, check)
        if self._wall_clock and took > self._safety.max_step_time:
            limit = self._safety.max_step_time
            return f"a control step took {took * 1e3:.0f} ms (safety.max_step_time is {limit:g})"
        return None

    def check_state(self, age: float, unusable: str | None) -> str | None:
        limit = self._safety.max_state_age
        return unusable or (stale_state(age, limit) if age > limit else None)

    def check_battery(self, remaining: float | None) -> str | None:
        if remaining is not None and remaining < self._safety.min_battery:
            return f"the battery is at {remaining:.0%} (safety.min_battery is {self._safety.min_battery:g})"
        return None
