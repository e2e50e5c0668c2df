"""The true vehicle's hinges, each with a servo of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore import Bivector, Hinge, Jet, PerRotor, Rotors, Servo, Tilts, dot, dual, per_rotor
from gacore.airframe import mounts_of
from gacore.jit import jitable, replaced, ring_length, ring_place, write_row
from hil.scenario.vehicle import LONGEST_DEAD_TIME

Angles = tuple[float, ...]
"""One for each hinge (rad)."""
HingeMotion = tuple[Jet[float], ...]


class PlantHinge(NamedTuple):
    """One hinge, as it really is."""

    plane: Bivector
    servo: Servo
    carries: PerRotor
    """1 for each rotor on it, and 0 for the others."""
    share: Tilts
    """How far it is to turn for a radian of each tilt."""
    direction: float = 1.0
    """-1 if its servo is reversed."""


def plant_hinges(rotors: Rotors, hinges: Sequence[Hinge]) -> tuple[PlantHinge, ...]:
    shares = mounts_of(rotors).shares
    return tuple(
        PlantHinge(
            dual(hinge.axis),
            hinge.servo,
            per_rotor(index in hinge.rotors for index in range(len(shares))),
            shares[hinge.rotors[0]] if hinge.rotors else Tilts(1.0, 0.0, 0.0),
        )
        for hinge in hinges
    )


@jitable
def angles_for(hinges: tuple[PlantHinge, ...], tilts: Tilts, like: Angles) -> Angles:
    for index in range(len(hinges)):
        like = replaced(like, index, dot(hinges[index].share, tilts))
    return like


@jitable
def forward_tilt(hinges: tuple[PlantHinge, ...], motion: HingeMotion) -> float:
    """The forward tilt that comes nearest to these angles."""
    along = 0.0
    size = 0.0
    for index in range(len(hinges)):
        along += hinges[index].share.forward * motion[index].value
        size += hinges[index].share.forward ** 2
    return along / size if size else 0.0


@jitable
def rotor_angles(hinges: tuple[PlantHinge, ...], before: HingeMotion, after: HingeMotion) -> PerRotor:
    """The angle of each rotor's hinge, midway between two moments."""
    angles = hinges[0].carries * 0.0
    for index in range(len(hinges)):
        angles = angles + hinges[index].carries * ((before[index].value + after[index].value) / 2.0)
    return angles


def steady_commands(angles: Angles, step: float) -> NDArray[np.float64]:
    """A ring for `after_dead_time`, in which these commands have always held."""
    return np.tile(angles, (ring_length(LONGEST_DEAD_TIME / step + 2), 1))


@jitable
def after_dead_time(
    hinges: tuple[PlantHinge, ...], ring: NDArray[np.float64], steps: int, commands: Angles, step: float
) -> Angles:
    """Record the commands of step number `steps`, and return those that the servos follow now."""
    write_row(ring, ring_place(ring, steps), commands)
    for index in range(len(hinges)):
        late = round(hinges[index].servo.delay / step)
        commands = replaced(commands, index, float(ring[ring_place(ring, steps - late), index]))
    return commands
