"""What the true vehicle's hinges are told, and when their servos get it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gacore import Jet
from gacore.geometry import Geometry
from gacore.jit import Slots, jitable, ring_length, ring_place
from hil.scenario.vehicle import LONGEST_DEAD_TIME

Angles = Sequence[float]
"""One for each hinge (rad)."""


@jitable
def forward_tilt(geometry: Geometry, hinges: Sequence[Jet[float]]) -> float:
    """The forward tilt that comes nearest to these angles."""
    tilt = 0.0
    for index in range(len(geometry.hinges)):
        tilt += geometry.hinges[index].weight.forward * hinges[index].value
    return tilt


def steady_commands(angles: Angles, step: float) -> NDArray[np.float64]:
    """A ring for `after_dead_time`, in which these commands have always held."""
    return np.tile(angles, (ring_length(LONGEST_DEAD_TIME / step + 2), 1))


@jitable
def after_dead_time(
    geometry: Geometry,
    ring: NDArray[np.float64],
    steps: int,
    commands: Angles,
    step: float,
    followed: Slots[float],
) -> Slots[float]:
    """Record the commands of step number `steps`, and fill `followed` with those that the servos get now."""
    for index in range(len(geometry.hinges)):
        ring[ring_place(ring, steps), index] = commands[index]
        late = round(geometry.hinges[index].servo.delay / step)
        followed[index] = float(ring[ring_place(ring, steps - late), index])
    return followed
