"""What can end a flight, as compiled code tells it."""

from typing import NamedTuple

(
    NONE,
    FENCE,
    TOO_LOW,
    TOO_HIGH,
    WALL,
    OFF_TRACK,
    TOO_FAST,
    SATURATED,
    OSCILLATING,
    SERVO_FAILED,
    RIGHT_SERVO_FAILED,
    MOTOR_FAILED,
    HINGE_STUCK,
    HINGE_REVERSED,
    ALL_STUCK,
    ALL_REVERSED,
    HARD_TO_SAVE,
    TOUCHED,
    # The supervisor finds those above. Direct mode adds these.
    STALE,
    NOT_FINITE,
    CRASHED,
) = range(21)
NO_RIVAL = -1.0


class Breach(NamedTuple):
    """A limit that is broken, or a part that has failed."""

    kind: int
    value: float
    """What was found: a distance, a rate, a time, a frequency, an angle or a share of thrust."""
    where: float
    """The axis that oscillates, the side of the room, the part, or the tilt that was ordered."""
    rival: float = NO_RIVAL
    """Another part, whose failure would show just the same."""


NO_BREACH = Breach(NONE, 0.0, 0.0)
