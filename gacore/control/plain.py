"""A controller's view of a flight in numpy arrays, and commands of a rate, an attitude or a wrench.

The world is NED and the body FRD. A quaternion is (w, x, y, z), and takes body axes to the world's.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gacore.control.interface import Observation
from gacore.rotations import to_euler, to_quaternion
from gacore.trajectories.reference import Reference
from gacore.trajectories.transitions import heading_rate

__all__ = [
    "AttitudeCommand",
    "Made",
    "MotorCommand",
    "PoseCommand",
    "RateCommand",
    "Situation",
    "Target",
    "WrenchCommand",
]

Array = NDArray[np.float64]


class RateCommand(NamedTuple):
    """A thrust (N) with body rates (rad/s). The tilt (rad) is the reference's unless it is given."""

    thrust: float
    rates: ArrayLike
    tilt: float | None = None


class AttitudeCommand(NamedTuple):
    """A thrust (N) with the fuselage's attitude as a quaternion, and body rates (rad/s) to feed forward."""

    thrust: float
    quaternion: ArrayLike
    rates: ArrayLike = (0.0, 0.0, 0.0)
    tilt: float | None = None


class WrenchCommand(NamedTuple):
    """A force (N) and a torque (N m), both in body axes. The vehicle makes as much of the force as it can."""

    force: ArrayLike
    torque: ArrayLike


class PoseCommand(NamedTuple):
    """Such a force with the fuselage's attitude as a quaternion, and body rates (rad/s) to feed forward."""

    force: ArrayLike
    quaternion: ArrayLike
    rates: ArrayLike = (0.0, 0.0, 0.0)


class MotorCommand(NamedTuple):
    """A thrust (N) for each motor, in the vehicle file's order. The tilt (rad) is as in `RateCommand`."""

    thrusts: ArrayLike
    tilt: float | None = None
    angles: ArrayLike | None = None
    """Each hinge's own (rad) in place of the tilt, where we command the motors."""


class _TargetParts(NamedTuple):
    position: Array
    velocity: Array
    acceleration: Array
    jerk: Array
    heading: float
    tilt: float


class Target(_TargetParts):
    """The reference at one moment, in SI units.

    It also has `snap` and `heading_rate`, but only by name, so that it still unpacks into six.
    """

    snap: Array = np.zeros(3)
    heading_rate: float = 0.0


class Made(NamedTuple):
    """What the allocation made of a command, within the limits of the rotors and the hinges."""

    force: Array
    """N, body axes: of the `thrusts`, with the hinges where their model has them."""
    torque: Array
    """N m, body axes, likewise."""
    thrusts: Array
    """N: what each motor was told. It follows with its lag."""
    angles: Array
    """rad: what each hinge was told."""


class Host(Protocol):
    """What flies a controller, as far as its `Situation` asks."""

    def made(self) -> Made: ...

    def log(self, name: str, value: ArrayLike, unit: str) -> None: ...


class Situation:
    """The vehicle at `time`, which is when the command will act, and the reference from then on."""

    time: float
    """Seconds."""
    position: Array
    """m, NED."""
    velocity: Array
    """m/s, NED."""
    quaternion: Array
    """(w, x, y, z), from body axes to the world's."""
    rates: Array
    """rad/s, FRD."""
    tilt: float
    """Of the whole thrust, rad."""
    push: Array
    """The acceleration that thrust, gravity and still-air drag do not explain, m/s2, NED."""
    observation: Observation
    """The same in gacore's own types."""
    reference_at: Callable[[float], Reference]
    """The reference in gacore's own types. It takes a time, not a span from now."""

    def __init__(
        self, observation: Observation, reference_at: Callable[[float], Reference], host: Host | None = None
    ) -> None:
        state = observation.state
        self.time = observation.time
        self.position = np.array(state.position)
        self.velocity = np.array(state.velocity)
        self.quaternion = np.array(to_quaternion(state.attitude))
        self.rates = np.array(state.rate)
        self.tilt = observation.tilt.value
        self.push = np.array(observation.push.value)
        self.observation = observation
        self.reference_at = reference_at
        self._host = host

    @property
    def made(self) -> Made:
        """What was made of the last command; before the first, of the hover. Only a flight has it."""
        if self._host is None:
            raise AttributeError("this situation is of no flight, so nothing was made of a command")
        return self._host.made()

    def log(self, name: str, value: ArrayLike, unit: str = "") -> None:
        """Record a number or a vector of the controller's own. It holds until it is logged again."""
        if self._host is not None:
            self._host.log(name, value, unit)

    def target(self, ahead: float = 0.0) -> Target:
        """The reference this many seconds on."""
        motion, preferred, tilt, _ = self.reference_at(self.time + ahead)
        position, velocity, acceleration, jerk, snap = np.array(motion)
        target = Target(position, velocity, acceleration, jerk, to_euler(preferred.attitude).yaw, tilt)
        target.snap = snap
        target.heading_rate = heading_rate(preferred)
        return target

    def preferred_quaternion(self, ahead: float = 0.0) -> Array:
        """The attitude that the reference prefers this many seconds on."""
        return np.array(to_quaternion(self.reference_at(self.time + ahead).preferred.attitude))
