"""Rotor thrusts for a wrench, at the tilts that the hinges really have."""

from typing import Any, NamedTuple

from gacore._compiler import Slots, jitable, outlined, scratch
from gacore.algebra import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector, dot, dual
from gacore.geometry import Geometry, MountedRotor, Patterns, Wrench, load_at
from gacore.limits import clamp
from gacore.motors import within_range
from gacore.net_thrust import coordinates, net_axis, pattern_loads
from gacore.per_rotor import PerRotor
from gacore.tilts import Tilts

_NO_EFFECT = 1e-12
"""N of a rotor. A pattern that moves it less than this is not limited by its range."""


class Allocation(NamedTuple):
    """A wrench shared among the rotors."""

    thrusts: PerRotor
    """N, each within the rotors' range."""
    achieved: Wrench
    twist_kept: float
    """The share of the torque about the thrust axis that is delivered."""
    swing_kept: float
    """The share of the torque that swings the thrust axis that is delivered."""


class _Effectiveness(NamedTuple):
    """What the patterns do at some tilts, with the thrust of the last three taken out by the first."""

    axis: Vector
    """The whole thrust's."""
    thrusts: Patterns
    """N along it, for a unit of each pattern."""
    torques: tuple[Bivector, Bivector, Bivector, Bivector]
    """That of a newton of the first pattern, and those of the others."""
    yaw_by_rotors: float
    """1, or 0 where the hinges yaw."""


class _Parts(NamedTuple):
    """One rotor's thrust (N) for a newton of the collective, for the swing and for the twist."""

    lift: float
    swing: float
    twist: float


_NO_PARTS = _Parts(0.0, 0.0, 0.0)


@outlined
def _effectiveness(geometry: Geometry, tilts: Tilts) -> _Effectiveness:
    axis = net_axis(geometry, tilts)
    forces, torques = pattern_loads(geometry, tilts)
    thrusts = Patterns(
        -dot(forces[0], axis), -dot(forces[1], axis), -dot(forces[2], axis), -dot(forces[3], axis)
    )
    of_lift = torques[0] / thrusts.lift
    roll = torques[1] - of_lift * thrusts.roll
    pitch = torques[2] - of_lift * thrusts.pitch
    yaw = torques[3] - of_lift * thrusts.yaw
    return _Effectiveness(axis, thrusts, (of_lift, roll, pitch, yaw), 1.0 - geometry.served.twist)


@jitable
def _patterns_for(effectiveness: _Effectiveness, wrench: Wrench) -> Patterns:
    _, thrusts, torques, _ = effectiveness
    torque = wrench.torque - torques[0] * wrench.thrust
    roll, pitch, yaw = coordinates(torque, torques[1], torques[2], torques[3])
    lacking = wrench.thrust - thrusts.roll * roll - thrusts.pitch * pitch - thrusts.yaw * yaw
    return Patterns(lacking / thrusts.lift, roll, pitch, yaw * effectiveness.yaw_by_rotors)


@jitable
def exact_thrusts(geometry: Geometry, wrench: Wrench, tilts: Tilts, thrusts: Slots[float]) -> Slots[float]:
    """Fill `thrusts` with those that give exactly this wrench, whether or not the rotors can make them."""
    patterns = _patterns_for(_effectiveness(geometry, tilts), wrench)
    for index in range(len(geometry.rotors)):
        thrusts[index] = dot(geometry.rotors[index].shares, patterns)
    return thrusts


@jitable
def force_with_torque(geometry: Geometry, torque: Bivector, tilts: Tilts) -> Vector:
    """The force across the thrust (N, body axes) that comes with a torque. Parallel rotors give none."""
    if geometry.is_parallel:
        return ZERO_VECTOR
    thrusts = exact_thrusts(geometry, Wrench(0.0, torque), tilts, scratch(0.0, len(geometry.rotors)))
    return load_at(geometry, thrusts, tilts).force


@outlined
def share_wrench(geometry: Geometry, wrench: Wrench, tilts: Tilts, thrusts: Any) -> Allocation:
    """Share a wrench among the rotors, into the `Slots` that are given as `thrusts`.

    Under saturation the twist about the thrust axis gives way first: it is the weak axis, and the
    position does not depend on it. The collective thrust gives way next, up or down. The swing, which
    points the thrust, gives way last and keeps its direction.
    """
    count = len(geometry.rotors)
    effectiveness = _effectiveness(geometry, tilts)
    plane: Bivector = dual(effectiveness.axis)
    twist_torque = plane * dot(wrench.torque, plane)
    lift = _patterns_for(effectiveness, Wrench(1.0, ZERO_BIVECTOR))
    swing = _patterns_for(effectiveness, Wrench(0.0, wrench.torque - twist_torque))
    twist = _patterns_for(effectiveness, Wrench(0.0, twist_torque))

    parts = scratch(_NO_PARTS, count)
    fits = True
    for index in range(count):
        rotor = geometry.rotors[index]
        own = _Parts(dot(rotor.shares, lift), dot(rotor.shares, swing), dot(rotor.shares, twist))
        parts[index] = own
        thrusts[index] = own.lift * wrench.thrust + own.swing + own.twist
        fits = fits & (rotor.least_thrust <= thrusts[index]) & (thrusts[index] <= rotor.most_thrust)

    if fits and not geometry.served.twist:
        return Allocation(thrusts, wrench, 1.0, 1.0)
    twist_kept, swing_kept = (1.0, 1.0) if fits else _desaturate(geometry, wrench.thrust, parts, thrusts)
    force, torque = load_at(geometry, thrusts, tilts)
    return Allocation(thrusts, Wrench(-dot(force, effectiveness.axis), torque), twist_kept, swing_kept)


@jitable
def _desaturate(
    geometry: Geometry, thrust: float, parts: Slots[_Parts], thrusts: Slots[float]
) -> tuple[float, float]:
    """Bring `thrusts` within range. Returns the shares of the twist and of the swing that are kept."""
    swing_kept = 1.0
    least, twist_kept = _twist_range(geometry, thrust, swing_kept, parts)
    if least > twist_kept:
        swing_kept = _largest_swing(geometry, parts)
        for index in range(len(parts)):
            own = parts[index]
            if abs(own.lift) > _NO_EFFECT:
                lowest, highest = _collective_range(geometry.rotors[index], own.lift)
                taken = own.swing * swing_kept / own.lift
                thrust = clamp(thrust, lowest - taken, highest - taken)
        twist_kept = max(_twist_range(geometry, thrust, swing_kept, parts)[1], 0.0)
    for index in range(len(parts)):
        kept = dot(parts[index], _Parts(thrust, swing_kept, twist_kept))
        thrusts[index] = within_range(geometry.rotors[index], kept)
    return twist_kept, swing_kept


@jitable
def add_side_force(geometry: Geometry, thrusts: Slots[float], force: Vector) -> None:
    """Add as much of a force across the thrust axis (N) as the rotors have left, in its own direction.

    It gives way before all else, since the vehicle can lean for it.
    """
    if geometry.side_reach > 0.0:
        shares = 0.0, 1.0
        for index in range(len(geometry.rotors)):
            rotor = geometry.rotors[index]
            shares = _narrowed(shares, rotor, thrusts[index], dot(rotor.side_share, force))
        for index in range(len(geometry.rotors)):
            rotor = geometry.rotors[index]
            change = dot(rotor.side_share, force) * max(shares[1], 0.0)
            thrusts[index] = within_range(rotor, thrusts[index] + change)


@outlined
def add_reaction(geometry: Geometry, allocation: Allocation, tilts: Tilts, twist: float) -> Allocation:
    """Add, in place, the rotors' part in the hinges' `twist` (rad), as far as their range lets it.

    PX4 has one input for both, so the hinges too get only the share that is `twist_kept`.
    """
    count = len(geometry.rotors)
    thrusts: Any = allocation.thrusts
    changes = scratch(0.0, count)
    for index in range(count):
        changes[index] = geometry.rotors[index].shares.yaw * twist
    effectiveness = _effectiveness(geometry, tilts)
    force, torque = load_at(geometry, changes, tilts)
    unwanted = _patterns_for(effectiveness, Wrench(-dot(force, effectiveness.axis), torque))
    shares = 0.0, 1.0
    for index in range(count):
        rotor = geometry.rotors[index]
        changes[index] -= dot(rotor.shares, unwanted)
        shares = _narrowed(shares, rotor, thrusts[index], changes[index])
    kept = max(shares[1], 0.0)
    for index in range(count):
        thrusts[index] = within_range(geometry.rotors[index], thrusts[index] + changes[index] * kept)
    achieved = Wrench(allocation.achieved.thrust, load_at(geometry, thrusts, tilts).torque)
    return Allocation(thrusts, achieved, kept, allocation.swing_kept)


@jitable
def _twist_range(
    geometry: Geometry, thrust: float, swing_kept: float, parts: Slots[_Parts]
) -> tuple[float, float]:
    shares = 0.0, 1.0
    for index in range(len(parts)):
        own = parts[index]
        shares = _narrowed(
            shares, geometry.rotors[index], own.lift * thrust + own.swing * swing_kept, own.twist
        )
    return shares


@jitable
def _narrowed(
    shares: tuple[float, float], rotor: MountedRotor, base: float, change: float
) -> tuple[float, float]:
    """The least and the most share of a change that keep this rotor in range too. They cross if none does."""
    least, most = shares
    if abs(change) > _NO_EFFECT:
        to_low = (rotor.least_thrust - base) / change
        to_high = (rotor.most_thrust - base) / change
        return max(least, min(to_low, to_high)), min(most, max(to_low, to_high))
    return (least if rotor.least_thrust <= base <= rotor.most_thrust else 2.0), most


@jitable
def _collective_range(rotor: MountedRotor, lift: float) -> tuple[float, float]:
    """The collective thrusts at which one rotor reaches the ends of its range, the lower one first."""
    at_least = rotor.least_thrust / lift
    at_most = rotor.most_thrust / lift
    return min(at_least, at_most), max(at_least, at_most)


@jitable
def _largest_swing(geometry: Geometry, parts: Slots[_Parts]) -> float:
    """The largest share of the swing for which some collective thrust keeps every rotor in range."""
    share = 1.0
    for first in range(len(parts)):
        for second in range(len(parts)):
            upper = parts[first]
            lower = parts[second]
            if min(abs(upper.lift), abs(lower.lift)) > _NO_EFFECT:
                spread = upper.swing / upper.lift - lower.swing / lower.lift
                highest = _collective_range(geometry.rotors[first], upper.lift)[1]
                room = highest - _collective_range(geometry.rotors[second], lower.lift)[0]
                if spread * share > room:
                    share = room / spread
    return share
