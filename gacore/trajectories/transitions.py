"""The legs that lead from a hover into a course, and from anywhere on it back to a level hover."""

import math

from gacore.algebra import Rotor, Vector, norm
from gacore.desired_attitude import Turning
from gacore.jets import Jet, constant
from gacore.rotations import rotation, to_euler, wrap
from gacore.trajectories.braking import PEAK_TO_MEAN, LegLimits, reversed_motion, shortest_braking
from gacore.trajectories.profiles import SmoothMove
from gacore.trajectories.reference import ALWAYS_ZERO, Course, Motion, Profile, Reference
from gacore.trajectories.spline import join, join_all

__all__ = ["lead_in", "lead_out"]

SHORTEST_LEG = 2.5
"""Seconds. The observers settle in this time."""
_GENTLE = LegLimits()
_RAMP_TIME = SHORTEST_LEG / 2.0
"""Seconds in which the way to a start that lies elsewhere gains its speed, and loses it."""
_SLOWEST_APPROACH = 0.5
"""m/s. That way is no faster than the path, but must be flown even to a path that stands still."""
_FASTEST_APPROACH = 2.0
"""m/s."""
_TURN_RATE = 0.5
"""Mean rate of heading, roll, pitch and tilt, rad/s."""
_MOMENT = 1e-3
"""Seconds, of the central differences that give the rates of Euler's angles."""
_NO_LEAN = 1e-6
"""rad, rad/s and rad/s2: what rounding leaves of a level attitude."""


def lead_in(start: Motion, heading: float, course: Course, limits: LegLimits = _GENTLE) -> Course:
    """From a hover with no tilt to the first instant of `course`.

    It flies straight to where the run-up begins, and then the shortest run-up that `limits` allow. A course
    that starts at rest has none.
    """
    first, tilt, goal = course(0.0).motion, course.tilt(0.0), course.heading(0.0)
    heading = goal.value + wrap(heading - goal.value)
    run_up = shortest_braking(reversed_motion(first), limits)
    roll = course.roll(0.0)
    pitch = course.pitch(0.0)
    turning = max(abs(goal.value - heading), abs(tilt.value), abs(roll.value), abs(pitch.value)) / _TURN_RATE
    top_speed = max(limits.speed, norm(first.velocity), _SLOWEST_APPROACH)
    weakest = min(limits.sideways, limits.upward, limits.downward)
    speed = min(top_speed, _FASTEST_APPROACH, weakest * _RAMP_TIME / PEAK_TO_MEAN)
    times, motions = _approach(start, run_up.rest, speed, turning)
    duration = times[-1] + run_up.duration
    return Course(
        join_all([*times, duration], [*motions, reversed_motion(run_up.start)]),
        SmoothMove(constant(heading), goal, duration),
        SmoothMove(constant(0.0), tilt, duration),
        SmoothMove(constant(0.0), course.coordination(0.0), duration),
        duration,
        roll=_lean_between(constant(0.0), roll, duration),
        pitch=_lean_between(constant(0.0), pitch, duration),
    )


def _lean_between(start: Jet[float], end: Jet[float], duration: float) -> Profile:
    is_level = max(map(abs, (*start, *end))) < _NO_LEAN
    return ALWAYS_ZERO if is_level else SmoothMove(start, end, duration)


def heading_rate(turning: Turning) -> float:
    """rad/s."""
    is_level = turning.attitude.e23 == 0.0 and turning.attitude.e31 == 0.0
    return turning.rate.e12 if is_level else euler_jets(turning)[2].rate


def euler_jets(turning: Turning) -> list[Jet[float]]:
    """Roll, pitch and yaw with their derivatives."""
    bend = turning.acceleration * (_MOMENT**2 / 2.0)
    before, now, after = (
        _euler_angles(turning.attitude * rotation(turning.rate * (_MOMENT * side) + bend * side**2))
        for side in (-1.0, 0.0, 1.0)
    )
    jets = []
    for last, angle, following in zip(before, now, after, strict=True):
        so_far = wrap(angle - last)
        to_come = wrap(following - angle)
        jets.append(Jet(angle, (so_far + to_come) / (2.0 * _MOMENT), (to_come - so_far) / _MOMENT**2))
    return jets


def _euler_angles(attitude: Rotor) -> tuple[float, float, float]:
    """With the nose straight up or down, where rounding would decide, none of the turn counts as roll."""
    roll, pitch, yaw = to_euler(attitude)
    if math.pi / 2.0 - abs(pitch) < _NO_LEAN:
        return 0.0, pitch, wrap(yaw - roll * math.copysign(1.0, pitch))
    return roll, pitch, yaw


def _approach(start: Motion, goal: Vector, speed: float, shortest: float) -> tuple[list[float], list[Motion]]:
    """The times and motions of a straight way to rest at `goal`: a ramp up, a cruise and a ramp down."""
    origin = start.position + start.velocity * (_RAMP_TIME / 2.0)
    duration = max(SHORTEST_LEG, shortest, norm(goal - origin) / speed + _RAMP_TIME)
    cruise = (goal - origin) / (duration - _RAMP_TIME)
    ramp = cruise * (_RAMP_TIME / 2.0)
    times = [0.0, _RAMP_TIME, duration - _RAMP_TIME, duration]
    motions = [start, Motion(origin + ramp, cruise), Motion(goal - ramp, cruise), Motion(goal)]
    if duration < SHORTEST_LEG + 0.1:  # the snap of so short a cruise would be all rounding error
        del times[2], motions[2]
    return times, motions


def lead_out(start: Reference, shortest: float = SHORTEST_LEG, limits: LegLimits = _GENTLE) -> Course:
    """Brakes to rest as soon as `limits` allow, while tilt and lean return to zero in `shortest` s or more.

    A motion at rest stays where it is.
    """
    braking = shortest_braking(start.motion, limits)
    roll, pitch, heading = euler_jets(start.preferred)
    span = max(
        braking.duration, shortest, max(abs(start.tilt), abs(roll.value), abs(pitch.value)) / _TURN_RATE
    )
    return Course(
        join(braking.start, Motion(braking.rest), braking.duration),
        SmoothMove(heading, constant(heading.value + heading.rate * span / 2.0), span),
        SmoothMove(constant(start.tilt), constant(0.0), span),
        SmoothMove(constant(start.coordination), constant(0.0), span),
        span,
        roll=_lean_between(roll, constant(0.0), span),
        pitch=_lean_between(pitch, constant(0.0), span),
    )
