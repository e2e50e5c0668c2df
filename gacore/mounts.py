"""A `Geometry` as a tuple with an entry for each rotor, which is how `Rotors` hold it."""

import math
from typing import NamedTuple

from gacore.algebra import Bivector, Vector
from gacore.geometry import ANY_HINGE, FIXED, Geometry
from gacore.per_rotor import PerRotor, per_rotor
from gacore.tilts import Tilts

__all__ = ["Mounts", "Tilts"]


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
    patterns: tuple[PerRotor, PerRotor, PerRotor, PerRotor]
    """Ways to share thrust, for the lift and three torques. PX4's allocator makes only sums of them."""
    side_patterns: tuple[PerRotor, PerRotor]
    """The thrusts for a newton forward and for one to the right, where fixed rotors can give just that."""
    side_reach: float
    """With those, the force can point this far (rad) from the body's vertical, in any direction."""
    hinges_twist: float
    """1 if the hinges give the torque about the thrust axis, and 0 if the rotors' thrusts do."""
    widest_sideways: float = math.pi
    """The most (rad) that a hinge may turn for a sideways force. The twist has its whole travel."""


def mounts_of(geometry: Geometry) -> Mounts:
    rotors = geometry.rotors
    hinges = [ANY_HINGE if rotor.hinge == FIXED else geometry.hinges[rotor.hinge] for rotor in rotors]
    lift, roll, pitch, yaw = map(per_rotor, zip(*(rotor.shares for rotor in rotors), strict=True))
    forward, right, _ = map(per_rotor, zip(*(rotor.side_share for rotor in rotors), strict=True))
    return Mounts(
        axes=tuple(rotor.axis for rotor in rotors),
        hinges=tuple(hinge.plane for hinge in hinges),
        shares=tuple(hinge.share for hinge in hinges),
        least_angle=per_rotor(hinge.servo.min_angle for hinge in hinges),
        most_angle=per_rotor(hinge.servo.max_angle for hinge in hinges),
        strength=per_rotor(geometry.strengths),
        reversible=per_rotor(rotor.least_thrust < 0.0 for rotor in rotors),
        patterns=(lift, roll, pitch, yaw),
        side_patterns=(forward, right),
        side_reach=geometry.side_reach,
        hinges_twist=geometry.served.twist,
        widest_sideways=geometry.widest_sideways,
    )
