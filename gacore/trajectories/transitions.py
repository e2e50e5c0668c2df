"""The legs that lead from a hover into a course, and from anywhere on it back to a level hover."""

from gacore._compiled import jitable
from gacore.algebra import norm
from gacore.jets import Jet, constant
from gacore.rotations import to_euler, wrap
from gacore.trajectories.profiles import SmoothMove
from gacore.trajectories.reference import Course, Motion, Reference
from gacore.trajectories.spline import join

__all__ = ["lead_in", "lead_out"]

SHORTEST_LEG = 2.5
_ACCELERATION = 4.0
"""About the most that a leg asks for, m/s2."""
_SPEED = 1.2
"""Mean speed of the way to a start that lies elsewhere, m/s."""
_TURN_RATE = 0.5
"""Mean rate of heading and tilt, rad/s."""
_PEAK_TO_MEAN = 2.2


def lead_in(start: Motion, heading: float, course: Course) -> Course:
    """From a hover with no tilt to the first instant of `course`."""
    first, tilt, goal = course(0.0).motion, course.tilt(0.0), course.heading(0.0)
    heading = goal.value + wrap(heading - goal.value)
    duration = max(
        SHORTEST_LEG,
        # Arriving at speed where one started takes a run-up backward first.
        2.0 * _PEAK_TO_MEAN * norm(first.velocity) / _ACCELERATION,
        (10.0 * norm(first.position - start.position) / _ACCELERATION) ** 0.5,
        norm(first.position - start.position) / _SPEED,
        abs(goal.value - heading) / _TURN_RATE,
        abs(tilt.value) / _TURN_RATE,
    )
    return Course(
        join(start, first, duration),
        SmoothMove(constant(heading), goal, duration),
        SmoothMove(constant(0.0), tilt, duration),
        SmoothMove(constant(0.0), course.coordination(0.0), duration),
        duration,
    )


@jitable
def braking_time(speed: float, shortest: float) -> float:
    return max(shortest, _PEAK_TO_MEAN * speed / _ACCELERATION)


def lead_out(start: Reference, shortest: float = SHORTEST_LEG) -> Course:
    """Brakes to rest in `shortest` seconds or more, while the tilt returns to zero."""
    motion, preferred = start.motion, start.preferred
    span = max(braking_time(norm(motion.velocity), shortest), abs(start.tilt) / _TURN_RATE)
    # Where the lowest-order polynomial for the velocity comes to rest.
    rest = motion.position + motion.velocity * (span / 2.0) + motion.acceleration * (3.0 * span**2 / 28.0)
    rest = rest + motion.jerk * (span**3 / 84.0) + motion.snap * (span**4 / 1680.0)
    heading = Jet(to_euler(preferred.attitude).yaw, preferred.rate.e12, preferred.acceleration.e12)
    return Course(
        join(motion, Motion(rest), span),
        SmoothMove(heading, constant(heading.value + heading.rate * span / 2.0), span),
        SmoothMove(constant(start.tilt), constant(0.0), span),
        SmoothMove(constant(start.coordination), constant(0.0), span),
        span,
    )
