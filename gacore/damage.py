"""What has failed on a vehicle, and the geometry that is left."""

from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import NamedTuple

from gacore._compiler import Items
from gacore.algebra import ZERO_VECTOR
from gacore.geometry import Geometry, MountedRotor, turn_by


class Damage(NamedTuple):
    """Rotors and hinges count from 0."""

    losses: Mapping[int, float] = MappingProxyType({})
    """The share of its thrust that a rotor lacks."""
    stuck: Mapping[int, float] = MappingProxyType({})
    """The angle (rad) at which a hinge stays."""
    reversed: Collection[int] = ()
    """Hinges that turn the wrong way."""


def damaged(geometry: Geometry, damage: Damage) -> Geometry:
    """The geometry in which the thrusts and angles that are ordered do what they really do.

    A weak rotor's axis is that much shorter than a unit, and a stuck one's is as its hinge has left it.
    """

    def as_it_is(index: int, rotor: MountedRotor) -> MountedRotor:
        axis, onward, inward = rotor.axis, rotor.onward, rotor.inward
        if rotor.hinge in damage.stuck:
            turn = turn_by(damage.stuck[rotor.hinge])
            axis, onward, inward = axis + onward * turn.sine + inward * turn.versine, ZERO_VECTOR, ZERO_VECTOR
        elif rotor.hinge in damage.reversed:
            onward = -onward
        left = 1.0 - damage.losses.get(index, 0.0)
        return rotor._replace(axis=axis * left, onward=onward * left, inward=inward * left)

    return geometry._replace(rotors=Items(as_it_is(*numbered) for numbered in enumerate(geometry.rotors)))
