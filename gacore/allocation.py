"""Rotor thrusts for a wrench, at the tilts that the hinges really have."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gacore._compiled import jitable, outlined, specialised
from gacore.airframe import (
    PerRotor,
    Rotors,
    ThrustRange,
    Wrench,
    as_tilts,
    coordinates,
    has_no_mounts,
    net_axis,
    patterns,
    rotor_axes,
    rotor_force,
    rotor_torque,
    rotor_wrench,
    thrust_axis,
    thrust_range,
    tilt_together,
    torque_per_thrust,
    twist_of_hinges,
    within_range,
)
from gacore.algebra import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector, dot, dual
from gacore.limits import clamp
from gacore.mounts import Tilts

__all__ = ["Allocation", "allocate", "solve_thrusts"]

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


def _solve_for_quad(rotors: Rotors, wrench: Wrench, tilts: Tilts) -> PerRotor:
    axis = thrust_axis(tilts.forward)
    last = torque_per_thrust(rotors, 3, axis)
    # With the fourth thrust eliminated, the others are coordinates in a frame of three torques.
    first, second, third = coordinates(
        wrench.torque - last * wrench.thrust,
        torque_per_thrust(rotors, 0, axis) - last,
        torque_per_thrust(rotors, 1, axis) - last,
        torque_per_thrust(rotors, 2, axis) - last,
    )
    return PerRotor(first, second, third, wrench.thrust - first - second - third)


def _solve_for_any(rotors: Rotors, wrench: Wrench, tilts: Tilts) -> PerRotor:
    axes = rotor_axes(rotors, tilts)
    up = -net_axis(rotors, tilts)
    even, a, b, c = patterns(rotors)
    # Likewise, with one pattern that gives a newton and three that give no thrust.
    even = even / dot(rotor_force(even, axes), up)
    a = a - even * dot(rotor_force(a, axes), up)
    b = b - even * dot(rotor_force(b, axes), up)
    c = c - even * dot(rotor_force(c, axes), up)
    x, y, z = coordinates(
        wrench.torque - rotor_torque(rotors, even, axes) * wrench.thrust,
        rotor_torque(rotors, a, axes),
        rotor_torque(rotors, b, axes),
        rotor_torque(rotors, c, axes) + twist_of_hinges(rotors, axes),
    )
    return even * wrench.thrust + a * x + b * y + c * z


_solve = specialised(
    _solve_for_any, _solve_for_quad, lambda rotors: len(rotors[0]) == 4 and tilt_together(rotors)
)


@outlined
def _solved(rotors: Rotors, wrench: Wrench, tilts: Tilts) -> PerRotor:
    return _solve(rotors, wrench, tilts)


@jitable
def solve_thrusts(rotors: Rotors, wrench: Wrench, tilt: float | Tilts) -> PerRotor:
    """The thrusts that give exactly this wrench, whether or not the rotors can make them.

    Of the many that do with more than four rotors, they are those that PX4's allocator can reach. Where the
    hinges give the torque about the thrust axis, that is left to them.
    """
    return _solved(rotors, wrench, as_tilts(tilt))


def _force_with_torque(rotors: Rotors, torque: Bivector, tilts: Tilts) -> Vector:
    return rotor_force(_solved(rotors, Wrench(0.0, torque), tilts), rotor_axes(rotors, tilts))


force_with_torque = specialised(_force_with_torque, lambda rotors, torque, tilts: ZERO_VECTOR, tilt_together)
"""The force across the thrust (N, body axes) that comes with a torque. Parallel rotors give none."""


@jitable
def allocate(rotors: Rotors, wrench: Wrench, tilt: float | Tilts) -> Allocation:
    """Share a wrench among the rotors.

    Under saturation the twist about the thrust axis gives way first: it is the weak axis, and the
    position does not depend on it. The collective thrust gives way next, up or down. The swing, which
    points the thrust, gives way last and keeps its direction.
    """
    tilts = as_tilts(tilt)
    limits = thrust_range(rotors)
    plane: Bivector = dual(net_axis(rotors, tilts))
    twist_torque = plane * dot(wrench.torque, plane)
    lift = _solved(rotors, Wrench(1.0, ZERO_BIVECTOR), tilts)
    swing = _solved(rotors, Wrench(0.0, wrench.torque - twist_torque), tilts)
    twist = _solved(rotors, Wrench(0.0, twist_torque), tilts)

    thrust = wrench.thrust
    swing_kept = 1.0
    least, twist_kept = _share_range(lift * thrust + swing, twist, limits)
    if least > twist_kept:
        swing_kept = _largest_swing(lift, swing, limits)
        swing = swing * swing_kept
        for index in range(len(lift)):
            if abs(lift[index]) > _NO_EFFECT:
                lowest, highest = _collective_range(lift, limits, index)
                taken = swing[index] / lift[index]
                thrust = clamp(thrust, lowest - taken, highest - taken)
        twist_kept = max(_share_range(lift * thrust + swing, twist, limits)[1], 0.0)
    thrusts = within_range(rotors, lift * thrust + swing + twist * twist_kept)
    return Allocation(thrusts, rotor_wrench(rotors, thrusts, tilts), twist_kept, swing_kept)


def _with_side_force(rotors: Any, allocation: Allocation, force: Vector) -> Allocation:
    forward, right = rotors.mounts.side_patterns
    change = forward * force.x + right * force.y
    kept = max(_share_range(allocation.thrusts, change, thrust_range(rotors))[1], 0.0)
    thrusts = within_range(rotors, allocation.thrusts + change * kept)
    return Allocation(thrusts, allocation.achieved, allocation.twist_kept, allocation.swing_kept)


with_side_force: Callable[[Rotors, Allocation, Vector], Allocation] = specialised(
    _with_side_force, lambda rotors, allocation, force: allocation, has_no_mounts
)
"""Add as much of a force across the thrust axis (N) as the rotors have left, in its own direction.

It gives way before all else, since the vehicle can lean for it.
"""


@jitable
def _share_range(base: PerRotor, change: PerRotor, limits: ThrustRange) -> tuple[float, float]:
    """The least and the most share of a change that keep every rotor in range. They cross if none does."""
    least = 0.0
    most = 1.0
    for index in range(len(base)):
        if abs(change[index]) > _NO_EFFECT:
            to_low = (limits.least[index] - base[index]) / change[index]
            to_high = (limits.most[index] - base[index]) / change[index]
            least = max(least, min(to_low, to_high))
            most = min(most, max(to_low, to_high))
        elif not limits.least[index] <= base[index] <= limits.most[index]:
            least = 2.0
    return least, most


@jitable
def _collective_range(lift: PerRotor, limits: ThrustRange, index: int) -> tuple[float, float]:
    """The collective thrusts at which one rotor reaches the ends of its range, the lower one first."""
    at_least = limits.least[index] / lift[index]
    at_most = limits.most[index] / lift[index]
    return min(at_least, at_most), max(at_least, at_most)


@jitable
def _largest_swing(lift: PerRotor, swing: PerRotor, limits: ThrustRange) -> float:
    """The largest share of the swing for which some collective thrust keeps every rotor in range."""
    share = 1.0
    for upper in range(len(lift)):
        for lower in range(len(lift)):
            if min(abs(lift[upper]), abs(lift[lower])) > _NO_EFFECT:
                spread = swing[upper] / lift[upper] - swing[lower] / lift[lower]
                room = _collective_range(lift, limits, upper)[1] - _collective_range(lift, limits, lower)[0]
                if spread * share > room:
                    share = room / spread
    return share
