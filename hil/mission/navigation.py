"""The autopilot's estimate, in the run's frame and free of the estimator's jumps."""

import math

from gacore import ZERO_BIVECTOR, ZERO_VECTOR, Reference, State, Vector, angle_of, rotation
from hil.px4.events import Estimate

_FADE = 1.0
"""Time constant (s) with which a reset velocity or attitude is let through."""


class Navigation:
    """The vehicle's state as the controller gets it.

    A reset of the position moves the frame for good, as the vehicle has not moved.

    A reset of velocity or attitude is a correction that the controller needs, so that is faded in.
    Under motion capture so is one of the position, since the estimator's frame is the room's.
    """

    def __init__(self, in_room: bool = False) -> None:
        self._in_room = in_room
        self.state = State()
        self.time = -math.inf
        self.offset = ZERO_VECTOR
        """The autopilot's position less the run's."""
        self._measured_offset: Vector | None = None
        self._averaged = (0.0, 0.0)
        self._raw: Estimate | None = None
        self._velocity_jump, self._attitude_jump = ZERO_VECTOR, ZERO_BIVECTOR
        self._fading_until = -math.inf

    def update(self, estimate: Estimate) -> bool:
        """Take in an estimate. Returns whether the estimator was reset."""
        before, self._raw, raw = self._raw, estimate, estimate.state
        span = estimate.time - self.time
        was_reset = before is not None and estimate.resets != before.resets
        if was_reset:
            last = self.state
            self.offset = raw.position - (last.position + last.velocity * span)
            self._velocity_jump = last.velocity - raw.velocity
            self._attitude_jump = angle_of(last.attitude * rotation(last.rate * span) * ~raw.attitude)
            self._fading_until, self._measured_offset = estimate.time + 10.0 * _FADE, None
        elif estimate.time < self._fading_until:
            left = math.exp(-span / _FADE)
            self._velocity_jump, self._attitude_jump = self._velocity_jump * left, self._attitude_jump * left
            self.offset = self.offset * left if self._in_room else self.offset
        velocity, attitude = raw.velocity, raw.attitude
        if estimate.time < self._fading_until:
            velocity, attitude = velocity + self._velocity_jump, rotation(self._attitude_jump) * attitude
        self.time, self.state = estimate.time, State(raw.position - self.offset, velocity, attitude, raw.rate)
        return was_reset

    def measure_offset(self, true_position: Vector, span: float, hovering: bool) -> None:
        """Compare with the truth, and average, which keeps the estimator's noise out of the offset.

        The height counts only in a hover: in the climb the estimator is still settling on its source.
        """
        if self._raw is not None:
            seen, before = self._raw.state.position - true_position, self._measured_offset
            if before is None:
                before, self._averaged = seen, (0.0, 0.0)
            self._averaged = self._averaged[0] + span, self._averaged[1] * hovering + span
            level, vertical = (span / time if time else 1.0 for time in self._averaged)
            change = seen - before
            self._measured_offset = before + Vector(change.x * level, change.y * level, change.z * vertical)

    def fix_frame(self, home_down: float) -> None:
        """From now on use the truth's frame, or without a truth put zero height at the take-off point."""
        offset = Vector(0.0, 0.0, home_down) if self._measured_offset is None else self._measured_offset
        offset = ZERO_VECTOR if self._in_room else offset
        self.state = self.state._replace(position=self.state.position + self.offset - offset)
        self.offset = offset

    def for_autopilot(self, reference: Reference) -> Reference:
        return reference._replace(
            motion=reference.motion._replace(position=reference.motion.position + self.offset)
        )
