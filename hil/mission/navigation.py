"""The autopilot's estimate, in the run's frame and free of the estimator's jumps."""

import math
from enum import Enum, auto

from gacore import ZERO_BIVECTOR, ZERO_VECTOR, Reference, State, Vector, angle_of, norm, rotation
from gacore.airframe_model import AirframeModel
from hil.px4.events import Estimate

_FADE = 1.0
"""Time constant (s) with which a reset velocity or attitude is let through."""
_POSITION_NOISE = 0.05
"""m that a position may step however soon it follows the last, as the estimator corrects it."""
_VELOCITY_NOISE = 0.1
"""m/s, likewise."""
_ATTITUDE_NOISE = 0.1
"""rad, likewise."""
_RATE_NOISE = 3.0
"""rad/s. The rates come unfiltered, with the rotors' vibration."""
_ANGULAR_ACCELERATION = 250.0
"""rad/s2. Few vehicles reach it, and none for long."""


class Sample(Enum):
    """What became of an estimate."""

    TAKEN = auto()
    RESET = auto()
    """It was taken, and the estimator's jump was taken out."""
    SKIPPED = auto()


class Navigation:
    """The vehicle's state as the controller gets it, and as the estimator has it.

    A state that cannot follow from the last is skipped, but never two in a row: a jump that is real costs
    one sample, and one wrong sample costs nothing.

    A reset of the position moves the controller's frame for good, as the vehicle has not moved.

    A reset of velocity or attitude is a correction that the controller needs, so that is faded in.
    Under motion capture so is one of the position, since the estimator's frame is the room's.
    """

    def __init__(self, airframe: AirframeModel, in_room: bool = False) -> None:
        self._in_room = in_room
        self._returns_to_room = in_room
        body = airframe.body
        geometry = airframe.geometry
        self._most_acceleration = len(geometry.positions) * geometry.max_thrust / body.mass + body.gravity
        self.state = State()
        self.time = -math.inf
        self.offset = ZERO_VECTOR
        """The autopilot's position less the controller's."""
        self._frame = ZERO_VECTOR
        """The same when the run's frame was fixed, before any reset."""
        self._takeoff: Vector | None = None
        self._measured_offset: Vector | None = None
        self._level_span = 0.0
        """Seconds over which the horizontal offset has been averaged."""
        self._vertical_span = 0.0
        self._raw: Estimate | None = None
        self._skipped_last = False
        self._velocity_jump = ZERO_VECTOR
        self._attitude_jump = ZERO_BIVECTOR
        self._fading_until = -math.inf

    @property
    def present(self) -> State:
        """The estimator's own state in the run's frame, with no reset taken out. The fence goes by this."""
        raw = self._raw.state if self._raw else State()
        return State(raw.position - self._frame, raw.velocity, raw.attitude, raw.rate)

    @property
    def takeoff_point(self) -> Vector | None:
        """In the run's frame, if we took off."""
        return self._takeoff and self._takeoff - self._frame

    def mark_takeoff(self) -> None:
        """The vehicle stands on the ground. Until the frame is fixed, heights count from here."""
        self._takeoff = self._raw.state.position if self._raw else ZERO_VECTOR
        self._frame = ZERO_VECTOR if self._in_room else Vector(0.0, 0.0, self._takeoff.z)

    def stay_put(self) -> None:
        """Fade in no more resets of the position. A flight that is ending must not chase a wrong one."""
        self._returns_to_room = False

    def update(self, estimate: Estimate) -> Sample:
        """Take in an estimate."""
        before = self._raw
        raw = estimate.state
        span = estimate.time - self.time
        was_reset = before is not None and estimate.resets != before.resets
        is_jump = before is not None and not was_reset and not self._can_follow(before.state, raw, span)
        self._skipped_last = is_jump and not self._skipped_last
        if self._skipped_last:
            return Sample.SKIPPED
        self._raw = estimate
        if was_reset:
            last = self.state
            self.offset = raw.position - (last.position + last.velocity * span)
            self._velocity_jump = last.velocity - raw.velocity
            self._attitude_jump = angle_of(last.attitude * rotation(last.rate * span) * ~raw.attitude)
            self._fading_until = estimate.time + 10.0 * _FADE
            self._measured_offset = None
        elif estimate.time < self._fading_until:
            left = math.exp(-span / _FADE)
            self._velocity_jump = self._velocity_jump * left
            self._attitude_jump = self._attitude_jump * left
            self.offset = self.offset * left if self._returns_to_room else self.offset
        velocity = raw.velocity
        attitude = raw.attitude
        if estimate.time < self._fading_until:
            velocity = velocity + self._velocity_jump
            attitude = rotation(self._attitude_jump) * attitude
        self.time = estimate.time
        self.state = State(raw.position - self.offset, velocity, attitude, raw.rate)
        return Sample.RESET if was_reset else Sample.TAKEN

    def _can_follow(self, last: State, new: State, span: float) -> bool:
        """Whether this vehicle can get from one state to the other in `span` seconds."""
        most_velocity = _VELOCITY_NOISE + self._most_acceleration * span
        most_rate = _RATE_NOISE + _ANGULAR_ACCELERATION * span
        most_way = _POSITION_NOISE + (math.hypot(*last.velocity) + most_velocity) * span
        most_turn = _ATTITUDE_NOISE + (norm(last.rate) + most_rate) * span
        # Two unit rotors are about half of their angle apart, or one is that far from the other's negative.
        chord = math.dist(new.attitude, last.attitude)
        return (
            math.dist(new.position, last.position) <= most_way
            and math.dist(new.velocity, last.velocity) <= most_velocity
            and math.dist(new.rate, last.rate) <= most_rate
            and min(chord**2, 4.0 - chord**2) <= (most_turn / 2.0) ** 2
        )

    def measure_offset(self, true_position: Vector, span: float, hovering: bool) -> None:
        """Compare with the truth, and average, which keeps the estimator's noise out of the offset.

        The height counts only in a hover: in the climb the estimator is still settling on its source.
        """
        if self._raw is not None:
            seen = self._raw.state.position - true_position
            before = self._measured_offset
            if before is None:
                before = seen
                self._level_span = 0.0
                self._vertical_span = 0.0
            self._level_span += span
            self._vertical_span = self._vertical_span + span if hovering else span
            level = span / self._level_span if self._level_span else 1.0
            vertical = span / self._vertical_span if self._vertical_span else 1.0
            change = seen - before
            self._measured_offset = before + Vector(change.x * level, change.y * level, change.z * vertical)

    def fix_frame(self, home_down: float) -> None:
        """From now on use the truth's frame, or without a truth put zero height at the take-off point."""
        offset = Vector(0.0, 0.0, home_down) if self._measured_offset is None else self._measured_offset
        offset = ZERO_VECTOR if self._in_room else offset
        self.state = self.state._replace(position=self.state.position + self.offset - offset)
        self.offset = offset
        self._frame = offset

    def for_autopilot(self, reference: Reference) -> Reference:
        return reference._replace(
            motion=reference.motion._replace(position=reference.motion.position + self.offset)
        )
