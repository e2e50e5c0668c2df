"""The reference of a whole flight: courses laid end to end on the run's clock."""

import math
from dataclasses import replace

from gacore import (
    E3,
    ZERO_VECTOR,
    Course,
    LegLimits,
    Motion,
    Reference,
    Servo,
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
from gacore.tilts import Tilts, thrust_frame
from gacore.trajectories.transitions import SHORTEST_LEG, euler_jets

_SETTLING = 1.5
"""Seconds of level hover before PX4 gets the vehicle."""
_SERVO_SETTLING = 0.15
"""Seconds by which a servo trails its command."""
_QUINTIC_PEAK_RATE = 1.875
"""The peak rate of a quintic move from rest to rest, over its mean rate."""
_RIGHTING_RATE = 1.5
"""rad/s, on average, with which a flight that is broken off comes level from a steep attitude."""
_SHORTEST_EASING = 0.5
"""Seconds over which such a flight gives up its sideways force."""
_SHIFT_TIME = 1.0
"""Seconds in which a vehicle moves clear of the ground, or of a wall."""
_EASING = 0.5
"""Time constant (s) with which a descent gains its speed."""
_HURRIED = 2.0
"""m/s down. A vehicle that misjudges the ground's height still bears that."""


class Plan:
    """The reference at any time of a flight.

    Lead-in, course and lead-out. The last reference holds for as long as it is asked for.
    """

    def __init__(
        self, now: float, state: State, course: Course, limits: LegLimits, wait: float | None = None
    ) -> None:
        """With a `wait` (s), it hovers after the lead-in for up to so long, until `start_course`."""
        entry = lead_in(Motion(state.position, state.velocity), to_euler(state.attitude).yaw, course, limits)
        self.start = course(0.0).motion.position
        self.ready_at = now + entry.duration
        self.course_start = math.inf
        self.course_end = math.inf
        self.end = self.ready_at + (wait or 0.0)
        self._course = course
        self._limits = limits
        self._legs = [(now, entry)]
        if wait is None:
            self.start_course(self.ready_at)
            self.end_course(self.course_end)

    def start_course(self, time: float) -> None:
        self.course_start = time
        self.course_end = time + self._course.duration
        self.end = self.course_end
        self._legs.insert(0, (time, self._course))

    def end_course(self, time: float, is_landing: bool = False) -> None:
        """Lead out from where the course is then. A landing that is under way pauses as little as it can."""
        last = self._course(min(time - self.course_start, self._course.duration))
        exit_ = lead_out(last, _SHORTEST_EASING if is_landing else SHORTEST_LEG, self._limits)
        self.course_end = time
        self.end = time + exit_.duration + (0.0 if is_landing else _SETTLING)
        self._legs.insert(0, (time, exit_))

    def __call__(self, time: float) -> Reference:
        for start, leg in self._legs:
            if time >= start:
                return leg(time - start)
        return self._legs[-1][1](0.0)

    @property
    def rest(self) -> Vector:
        """Where the last leg ends."""
        _, leg = self._legs[0]
        return leg(leg.duration).motion.position

    def break_off(
        self,
        now: float,
        state: State,
        real_tilt: float,
        tilt: SmoothMove,
        to_rest: bool,
        acceleration: Vector = ZERO_VECTOR,
    ) -> None:
        """Brake from where the vehicle is. The plan ends with the `tilt`, or `to_rest` with the braking."""
        # Asking the course again could fail again, so the heading is that of the rotors' frame.
        heading = Turning(from_euler(0.0, 0.0, to_euler(state.attitude * thrust_frame(Tilts(real_tilt))).yaw))
        braking = lead_out(
            Reference(Motion(state.position, state.velocity, acceleration), heading), shortest=0.0
        )
        self._legs = [(now, replace(braking, tilt=tilt, coordination=Steady()))]
        self.end = now + tilt.duration + (_SERVO_SETTLING if tilt.start.value else 0.0)
        if to_rest:
            self.end = max(self.end, now + braking.duration)

    def ease_off(self, now: float, state: State, last: Reference, shortest: float, to_rest: bool) -> None:
        """`break_off` for a vehicle that pushes sideways: it goes on doing so while it rights itself.

        That takes `shortest` seconds or more.
        """
        roll, pitch, heading = euler_jets(last.preferred)
        span = max(shortest, max(abs(roll.value), abs(pitch.value)) / _RIGHTING_RATE, _SHORTEST_EASING)
        level = Turning(from_euler(0.0, 0.0, heading.value))
        braking = lead_out(Reference(Motion(state.position, state.velocity), level), shortest=0.0)
        roll_back, pitch_back, fade = (
            SmoothMove(start, constant(0.0), span) for start in (roll, pitch, constant(last.coordination))
        )
        self._legs = [(now, replace(braking, roll=roll_back, pitch=pitch_back, coordination=fade))]
        self.end = now + max(span + _SERVO_SETTLING, braking.duration if to_rest else 0.0)

    def shift(self, now: float, offset: Vector) -> None:
        """After `break_off`: come to rest so far from where that would."""
        start, braking = self._legs[0]
        begins = max(now, start)
        move = SmoothMove(constant(0.0), constant(1.0), _SHIFT_TIME)

        def shifting(time: float) -> Motion:
            position, velocity, acceleration, jerk, snap = braking.trajectory(time)
            done, rate, pull = move(start + time - begins)
            return Motion(
                position + offset * done, velocity + offset * rate, acceleration + offset * pull, jerk, snap
            )

        self._legs[0] = start, replace(braking, trajectory=shifting)
        self.end = max(self.end, begins + _SHIFT_TIME) if offset.x or offset.y else self.end

    def descend(self, now: float, speed: float, hurry_for: float = 0.0) -> None:
        """After `break_off`: come to rest, then go straight down at `speed` (m/s) without end.

        For the first `hurry_for` metres it goes faster.
        """
        start, braking = self._legs[0]
        rest = braking(braking.duration)
        changes = [(0.0, speed)]
        if hurry_for > 0.0:
            changes = [(0.0, _HURRIED), (hurry_for / _HURRIED, speed - _HURRIED)]

        def sinking(time: float) -> Motion:
            depth = rate = pull = 0.0
            for begins, change in changes:
                if time >= begins:
                    gap = change * math.exp((begins - time) / _EASING)
                    depth += change * (time - begins) + (gap - change) * _EASING
                    rate += change - gap
                    pull += gap / _EASING
            return Motion(rest.motion.position + E3 * depth, E3 * rate, E3 * pull)

        heading = Steady(to_euler(rest.preferred.attitude).yaw)
        begins = max(now, start + braking.duration, self.end)
        self._legs.insert(0, (begins, Course(sinking, heading, Steady(), Steady(), math.inf)))


def quickest_tilt(start: float, end: float, servo: Servo) -> SmoothMove:
    """From one tilt to another (rad), as fast as the servo goes."""
    span = max(_QUINTIC_PEAK_RATE * abs(end - start) / servo.max_rate, 0.01)
    return SmoothMove(constant(start), constant(end), span)


def anchored(course: Course, start: Vector) -> Course:
    """The same course, beginning at `start`."""
    return replace(course, origin=course.origin + start - course(0.0).motion.position)
