"""What a controller is asked to follow."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from gacore.algebra import E23, E31, ZERO_VECTOR, Bivector, Rotor, Vector
from gacore.desired_attitude import LEVEL, Turning, turned
from gacore.jets import Jet
from gacore.trajectories.profiles import Steady

__all__ = ["Course", "Motion", "Profile", "Reference", "Trajectory"]


class Motion(NamedTuple):
    """A position (m, NED) and its first four time derivatives."""

    position: Vector = ZERO_VECTOR
    velocity: Vector = ZERO_VECTOR
    acceleration: Vector = ZERO_VECTOR
    jerk: Vector = ZERO_VECTOR
    snap: Vector = ZERO_VECTOR


class Reference(NamedTuple):
    """What a controller is to follow at one moment."""

    motion: Motion = Motion()
    preferred: Turning = LEVEL
    """The attitude to stay nearest to, as far as the motion allows."""
    tilt: float = 0.0
    """The servo command, rad."""
    coordination: float = 0.0
    """0 to 1: how far the controller may replace `tilt` with its own choice, and push sideways."""


class Trajectory(Protocol):
    """Anything that gives a motion for a time."""

    def __call__(self, time: float, /) -> Motion:
        """The motion `time` seconds after the start."""


Profile = Callable[[float], Jet[float]]
"""A number over time, with its derivatives."""
ALWAYS_ZERO = Steady()


@dataclass(frozen=True)
class Course:
    """A trajectory from `origin`, with a preferred heading, roll and pitch and a tilt (rad) over time."""

    trajectory: Trajectory
    heading: Profile
    tilt: Profile
    coordination: Profile
    duration: float
    origin: Vector = ZERO_VECTOR
    roll: Profile = ALWAYS_ZERO
    pitch: Profile = ALWAYS_ZERO

    def __call__(self, time: float) -> Reference:
        (x, y, z), *derivatives = self.trajectory(time)
        north, east, down = self.origin
        yaw, yaw_rate, yaw_acceleration = self.heading(time)
        preferred = Turning(
            Rotor(math.cos(yaw / 2.0), 0.0, 0.0, -math.sin(yaw / 2.0)),
            Bivector(0.0, 0.0, yaw_rate),
            Bivector(0.0, 0.0, yaw_acceleration),
        )
        if (self.roll, self.pitch) != (ALWAYS_ZERO, ALWAYS_ZERO):
            preferred = turned(turned(preferred, E31, self.pitch(time)), E23, self.roll(time))
        motion = Motion(Vector(north + x, east + y, down + z), *derivatives)
        return Reference(motion, preferred, self.tilt(time).value, self.coordination(time).value)
