"""How rotors sit on the fuselage: each is a line through its hub, which its hinge may turn.

The hinges move together, in three patterns, as PX4's allocator has three inputs to move them with. A vehicle
whose rotors all tilt forward on one servo has only the first.
"""

import math
from typing import NamedTuple

from gacore._compiled import jitable
from gacore._dispatch import Linear, define_linear_operators
from gacore.algebra import Bivector, Vector
from gacore.elementary import atan2, cos, sin
from gacore.per_rotor import PerRotor

__all__ = ["Mounts", "Tilts"]


class _TiltParts(NamedTuple):
    forward: float = 0.0
    right: float = 0.0
    twist: float = 0.0


class Tilts(Linear, _TiltParts):  # type: ignore[misc]
    """How far the hinges are turned to push forward, to push right and to yaw right.

    Each is the angle (rad) of the hinge that turns most for it.
    """

    __slots__ = ()


define_linear_operators(Tilts)
UPRIGHT = Tilts(0.0, 0.0, 0.0)

Patterns = tuple[PerRotor, PerRotor, PerRotor, PerRotor]


class Mounts(NamedTuple):
    """Each rotor's direction, hinge and range. Build it with `make_mounts`."""

    axes: tuple[Vector, ...]
    """Unit vectors against the force, at zero tilt."""
    hinges: tuple[Bivector, ...]
    """The unit plane in which a rotor's hinge turns it. Zero for a fixed rotor."""
    shares: tuple[Tilts, ...]
    """How far that hinge turns for a radian of each pattern."""
    least_angle: PerRotor
    most_angle: PerRotor
    """These two are that hinge's travel (rad)."""
    strength: PerRotor
    """A rotor's full thrust, as a share of the strongest one's."""
    reversible: PerRotor
    """1 for a rotor that pushes both ways, and otherwise 0."""
    patterns: Patterns
    """Ways to share thrust, for the lift and three torques. PX4's allocator makes only sums of them."""
    side_patterns: tuple[PerRotor, PerRotor]
    """The thrusts for a newton forward and for one to the right, where fixed rotors can give just that."""
    side_reach: float
    """With those, the force can point this far (rad) from the body's vertical, in any direction."""
    hinges_twist: float
    """1 if the hinges give the torque about the thrust axis, and 0 if the rotors' thrusts do."""
    widest_sideways: float = math.pi
    """The most (rad) that a hinge may turn for a sideways force. The twist has its whole travel."""


@jitable
def tilted_axis(tilts: Tilts) -> Vector:
    """The unit vector against a force that leans from the body's vertical by these two angles."""
    axis = Vector(-sin(tilts.forward), 0.0, cos(tilts.forward))
    if tilts.right == 0.0:
        return axis
    return axis * cos(tilts.right) - Vector(0.0, sin(tilts.right), 0.0)


@jitable
def tilts_of(axis: Vector) -> Tilts:
    """The inverse of `tilted_axis`, for a vector of any length."""
    return Tilts(atan2(-axis.x, axis.z), atan2(-axis.y, math.hypot(axis.x, axis.z)), 0.0)
