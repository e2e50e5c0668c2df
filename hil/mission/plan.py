"""The reference of a whole flight: courses laid end to end on the run's clock."""

import math
from dataclasses import replace

from gacore import (
    Course,
    Motion,
    Reference,
    SmoothMove,
    State,
    Steady,
    Turning,
    Vector,
    constant,
    from_euler,
    lead_in,
    lead_out,
    to_euler,
)
from gacore.airframe import Servo, thrust_frame
from gacore.trajectories.transitions import SHORTEST_LEG

_SETTLING = 1.5
"""Seconds of level hover before PX4 gets the vehicle."""
_SERVO_SETTLING = 0.15
_QUINTIC_PEAK_RATE = 1.875
_EASING = 0.5


class Plan:
    """The reference at any time of a flight.

    Lead-in, course and lead-out. The last reference holds for as long as it is asked for.
    """

    def __init__(self, now: float, state: State, course: Course, shortest_stop: float = SHORTEST_LEG) -> None:
        """With a `shortest_stop` (s) below the usual, a flight that is broken off brakes to its end."""
        self._shortest_stop = shortest_stop
        entry = lead_in(Motion(state.position, state.velocity), to_euler(state.attitude).yaw, course)
        exit_ = lead_out(course(course.duration), shortest_stop)
        self.course_start = now + entry.duration
        self.course_end = self.course_start + course.duration
        self.end = self.course_end + exit_.duration + _SETTLING
        self._legs = [(self.course_end, exit_), (self.course_start, course), (now, entry)]

    def __call__(self, time: float) -> Reference:
        for start, leg in self._legs:
            if time >= start:
                return leg(time - start)
        return self._legs[-1][1](0.0)

    def break_off(self, now: float, state: State, tilt: float, real_tilt: float, servo: Servo) -> None:
        """Start to brake from where the vehicle is, and end as soon as the tilt can be back at zero."""
        # Asking the course again could fail again, so the heading is that of the rotors' frame.
        heading = Turning(from_euler(0.0, 0.0, to_euler(state.attitude * thrust_frame(real_tilt)).yaw))
        span = max(_QUINTIC_PEAK_RATE * abs(tilt) / servo.max_rate, 0.01)
        braking = lead_out(Reference(Motion(state.position, state.velocity), heading), self._shortest_stop)
        self._legs = [
            (
                now,
                replace(braking, tilt=SmoothMove(constant(tilt), constant(0.0), span), coordination=Steady()),
            )
        ]
        self.end = now + span + (_SERVO_SETTLING if tilt else 0.0)
        if self._shortest_stop < SHORTEST_LEG:
            self.end = max(self.end, now + braking.duration)

    def descend(self, now: float, speed: float) -> None:
        """After `break_off`: come to rest, then go straight down at `speed` (m/s) without end."""
        start, braking = self._legs[0]
        rest, begins = braking(braking.duration), max(now, start + braking.duration)

        def sinking(time: float) -> Motion:
            gap = speed * math.exp(-time / _EASING)
            down = Vector(0.0, 0.0, 1.0)
            depth = speed * time + (gap - speed) * _EASING
            return Motion(rest.motion.position + down * depth, down * (speed - gap), down * (gap / _EASING))

        heading = Steady(to_euler(rest.preferred.attitude).yaw)
        self._legs.insert(0, (begins, Course(sinking, heading, Steady(), Steady(), math.inf)))


def anchored(course: Course, start: Vector) -> Course:
    """The same course, beginning at `start`."""
    return replace(course, origin=course.origin + start - course(0.0).motion.position)
