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
    HINGE_FAILED,
    # The supervisor finds those above. Direct mode adds these.
    STALE,
    NOT_FINITE,
    CRASHED,
) = range(15)


class Breach(NamedTuple):
    """A limit that is broken, or a part that has failed."""

    kind: int
    value: float
    """What was found: a distance, a rate, a time, a frequency or a tilt's error."""
    where: float
    """The axis that oscillates, the side of the room, the hinge, or the tilt that was ordered."""


NO_BREACH = Breach(NONE, 0.0, 0.0)
