"""Watches a flight for the limits of the scenario's `[safety]` table."""

import math
from typing import NamedTuple

from gacore import ZERO_VECTOR, Allocation, Command, ControlStep, Motion, State, Vector, norm
from gacore.jit import jitable
from hil.safety.oscillation import FOLLOW_SWINGS, Swings, describe_oscillation, oscillation_in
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
    oscillation: float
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
        safety.max_oscillation,
        safety.max_saturation,
        _NEARLY * most_thrust,
        room_of(safety, safety.clearance),
        safety.clearance,
    )


@jitable
def is_saturated(limits: SafetyLimits, command: Command, allocation: Allocation) -> bool:
    """The twist does not count: the weak axis often gives way, and the position does not suffer."""
    thrust = allocation.achieved.thrust
    falls_short = abs(thrust) < _NEARLY * abs(command.thrust)
    return allocation.swing_kept < 1.0 or thrust >= limits.full_thrust or falls_short


@jitable
def check_limits(
    limits: SafetyLimits, time: float, state: State, target: Vector, saturated: bool, saturated_since: float
) -> LimitCheck:
    """The first limit that this state breaks. Each test is written so that NaN fails it."""
    check = check_control(limits, time, state, target, saturated, saturated_since)
    breach, value = check_place(limits, state)
    if check.breach == OFF_TRACK or breach == NONE:
        return check
    return LimitCheck(breach, value, check.saturated_since)


@jitable
def check_control(
    limits: SafetyLimits, time: float, state: State, target: Vector, saturated: bool, saturated_since: float
) -> LimitCheck:
    """The same for the limits on how the vehicle is flown."""
    since = min(saturated_since, time) if saturated else math.inf
    error, rate = norm(state.position - target), norm(state.rate)
    if not error <= limits.tracking_error:
        return LimitCheck(OFF_TRACK, error, since)
    if not rate <= limits.rate:
        return LimitCheck(TOO_FAST, rate, since)
    if time - since > limits.saturation:
        return LimitCheck(SATURATED, time - since, since)
    return LimitCheck(NONE, 0.0, since)


@jitable
def check_place(limits: SafetyLimits, state: State) -> tuple[int, float]:
    """The first of the limits on where the vehicle is that this state breaks, and by what value."""
    north, east, down = state.position
    distance = norm((north - limits.centre.x, east - limits.centre.y))
    if limits.room.low.z > -math.inf:
        side = side_passed(limits.room, stopping_point(state.position, state.velocity))
        if side >= 0:
            return WALL, float(side)
    if not distance <= limits.radius:
        return FENCE, distance
    if not -down >= limits.min_height:
        return TOO_LOW, -down
    if not -down <= limits.max_height:
        return TOO_HIGH, -down
    return NONE, 0.0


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
    """Checks a flight through an autopilot. Each method gives the reason to end it, or None.

    A limit counts as broken when two checks in a row find it so.
    """

    def __init__(self, safety: Safety, most_thrust: float, wall_clock: bool) -> None:
        self._safety, self._wall_clock = safety, wall_clock
        self._limits = limits = safety_limits(safety, most_thrust, ZERO_VECTOR)
        without_floor = limits.room._replace(high=limits.room.high._replace(z=math.inf))
        self._limits_when_low = limits._replace(min_height=-math.inf, room=without_floor)
        self._last_step = LimitCheck(NONE, 0.0, math.inf)
        self._outside_since = math.inf
        self._reported: set[int] = set()
        self._swings = Swings()
        self._follow_swings = FOLLOW_SWINGS.bind(self._swings, 0.0, State(), Motion(), 0.0, 0.0)

    def check_oscillation(self, time: float, state: State, motion: Motion, tilt_rate: float) -> str | None:
        """Check the state sampled at `time`, against the reference's `motion`."""
        if time > self._swings.time:
            self._swings = self._follow_swings(
                self._swings, time, state, motion, tilt_rate, self._limits.oscillation
            )
        if oscillation_in(self._swings)[0] < 0:
            return None
        return describe_oscillation(self._swings, self._limits.oscillation)

    def check_step(
        self, time: float, state: State, target: Vector, step: ControlStep | None, took: float
    ) -> str | None:
        """Check a control step that `took` so many seconds. There is no `step` under PX4's own controller."""
        saturated = step is not None and is_saturated(self._limits, step.command, step.allocation)
        state, last = step.observation.state if step else state, self._last_step
        self._last_step = check_control(self._limits, time, state, target, saturated, last.saturated_since)
        if NONE not in (last.breach, self._last_step.breach):
            return explain(self._limits, self._last_step)
        if self._wall_clock and took > self._safety.max_step_time:
            limit = self._safety.max_step_time
            return f"a control step took {took * 1e3:.0f} ms (safety.max_step_time is {limit:g})"
        return None

    def check_place(self, time: float, state: State, centre: Vector, may_be_low: bool) -> str | None:
        """Check the state sampled at `time`. Each limit is reported once, since the way back is long."""
        if centre != self._limits.centre:
            self._limits = self._limits._replace(centre=centre)
            self._limits_when_low = self._limits_when_low._replace(centre=centre)
        limits = self._limits_when_low if may_be_low else self._limits
        breach, value = check_place(limits, state)
        self._outside_since = math.inf if breach == NONE else min(self._outside_since, time)
        if time <= self._outside_since or breach in self._reported:
            return None
        self._reported.add(breach)
        return explain(limits, LimitCheck(breach, value, math.inf))
