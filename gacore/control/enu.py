"""The axes of ROS and most research code: the world is east, north and up, the body forward, left and up.

Each change of axes here is its own inverse.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gacore.control.interface import Observation
from gacore.control.plain import Array, Host, Made, Situation, Target
from gacore.rotations import wrap
from gacore.trajectories.reference import Reference

__all__ = ["EnuSituation"]

_WORLD = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_BODY = np.array([1.0, -1.0, -1.0])
_ATTITUDE = math.sqrt(0.5) * np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1, -1, 0], [1, 0, 0, -1]])


def swap_world(vectors: ArrayLike) -> Array:
    """Between NED and ENU."""
    return np.asarray(np.asarray(vectors, float) @ _WORLD)


def swap_body(vectors: ArrayLike) -> Array:
    """Between FRD and FLU."""
    return np.asarray(np.asarray(vectors, float) * _BODY)


def swap_attitude(quaternions: ArrayLike) -> Array:
    """Between a (w, x, y, z) that takes FRD to NED, and one that takes FLU to ENU."""
    return np.asarray(np.asarray(quaternions, float) @ _ATTITUDE)


class EnuSituation(Situation):
    """A `Situation` in ENU and FLU. A heading counts anticlockwise from east. `observation` stays in NED."""

    def __init__(
        self, observation: Observation, reference_at: Callable[[float], Reference], host: Host | None = None
    ) -> None:
        super().__init__(observation, reference_at, host)
        self.position, self.velocity, self.push = swap_world([self.position, self.velocity, self.push])
        self.quaternion = swap_attitude(self.quaternion)
        self.rates = swap_body(self.rates)

    @property
    def made(self) -> Made:
        """What was made of the last command."""
        made = super().made
        return made._replace(force=swap_body(made.force), torque=swap_body(made.torque))

    def target(self, ahead: float = 0.0) -> Target:
        """The reference this many seconds on."""
        ned = super().target(ahead)
        position, velocity, acceleration, jerk, snap = swap_world([*ned[:4], ned.snap])
        target = Target(position, velocity, acceleration, jerk, wrap(math.pi / 2.0 - ned.heading), ned.tilt)
        target.snap = snap
        target.heading_rate = -ned.heading_rate
        return target

    def preferred_quaternion(self, ahead: float = 0.0) -> Array:
        """The attitude that the reference prefers this many seconds on."""
        return swap_attitude(super().preferred_quaternion(ahead))
