"""Rotor thrusts for a wrench, at the tilt that the rotors really have."""

from typing import NamedTuple

from gacore._compiled import is_none, jitable, outlined, specialised
from gacore.airframe import (
    PerRotor,
    Rotors,
    Wrench,
    coordinates,
    net_tilt,
    patterns,
    rotor_force,
    rotor_torque,
    rotor_wrench,
    thrust_axis,
    torque_per_thrust,
)
from gacore.algebra import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector, dot, dual
from gacore.limits import clamp
from gacore.per_rotor import clamp_each

__all__ = ["Allocation", "allocate", "solve_thrusts"]


class Allocation(NamedTuple):
    """A wrench shared among the rotors."""

    thrusts: PerRotor
    """N, each within the rotors' range."""
    achieved: Wrench
    twist_kept: float
    """The share of the torque about the thrust axis that is delivered."""
    swing_kept: float
    """The share of the torque that swings the thrust axis that is delivered."""


def _solve_for_quad(rotors: Rotors, wrench: Wrench, tilt: float) -> PerRotor:
    axis = thrust_axis(tilt)
    last = torque_per_thrust(rotors, 3, axis)
    # With the fourth thrust eliminated, the others are coordinates in a frame of three torques.
    first, second, third = coordinates(
        wrench.torque - last * wrench.thrust,
        torque_per_thrust(rotors, 0, axis) - last,
        torque_per_thrust(rotors, 1, axis) - last,
        torque_per_thrust(rotors, 2, axis) - last,
    )
    return PerRotor(first, second, third, wrench.thrust - first - second - third)


def _solve_for_any(rotors: Rotors, wrench: Wrench, tilt: float) -> PerRotor:
    tilted, up = thrust_axis(tilt), -thrust_axis(net_tilt(rotors, tilt))
    even, a, b, c = patterns(rotors)
    # Likewise, with one pattern that gives a newton and three that give no thrust.
    even = even / dot(rotor_force(rotors, even, tilted), up)
    a = a - even * dot(rotor_force(rotors, a, tilted), up)
    b = b - even * dot(rotor_force(rotors, b, tilted), up)
    c = c - even * dot(rotor_force(rotors, c, tilted), up)
    x, y, z = coordinates(
        wrench.torque - rotor_torque(rotors, even, tilted) * wrench.thrust,
        rotor_torque(rotors, a, tilted),
        rotor_torque(rotors, b, tilted),
        rotor_torque(rotors, c, tilted),
    )
    return even * wrench.thrust + a * x + b * y + c * z


_solve = specialised(
    _solve_for_any, _solve_for_quad, lambda rotors: len(rotors[0]) == 4 and is_none(rotors[-1])
)


@outlined
def solve_thrusts(rotors: Rotors, wrench: Wrench, tilt: float) -> PerRotor:
    """The thrusts that give exactly this wrench, whether or not the rotors can make them.

    Of the many that do with more than four rotors, they are those that PX4's allocator can reach.
    """
    return _solve(rotors, wrench, tilt)


def _side_force(rotors: Rotors, torque: Bivector, tilt: float) -> Vector:
    return rotor_force(rotors, solve_thrusts(rotors, Wrench(0.0, torque), tilt), thrust_axis(tilt))


side_force = specialised(
    _side_force, lambda rotors, torque, tilt: ZERO_VECTOR, lambda rotors: is_none(rotors[-1])
)
"""The force across the thrust (N, body axes) that comes with a torque. Parallel rotors give none."""


@jitable
def allocate(rotors: Rotors, wrench: Wrench, tilt: float) -> Allocation:
    """Share a wrench among the rotors.

    Under saturation the twist about the thrust axis gives way first: it is the weak axis, and the
    position does not depend on it. The collective thrust gives way next, up or down. The swing, which
    points the thrust, gives way last and keeps its direction.
    """
    low, high = rotors.min_thrust, rotors.max_thrust
    plane: Bivector = dual(thrust_axis(net_tilt(rotors, tilt)))
    twist_torque = plane * dot(wrench.torque, plane)
    lift = solve_thrusts(rotors, Wrench(1.0, ZERO_BIVECTOR), tilt)
    swing = solve_thrusts(rotors, Wrench(0.0, wrench.torque - twist_torque), tilt)
    twist = solve_thrusts(rotors, Wrench(0.0, twist_torque), tilt)

    thrust, swing_kept = wrench.thrust, 1.0
    least, twist_kept = _twist_range(lift * thrust + swing, twist, low, high)
    if least > twist_kept:
        swing_kept = _largest_swing(lift, swing, low, high)
        swing = swing * swing_kept
        for index in range(len(lift)):
            thrust = clamp(thrust, (low - swing[index]) / lift[index], (high - swing[index]) / lift[index])
        twist_kept = max(_twist_range(lift * thrust + swing, twist, low, high)[1], 0.0)
    thrusts = clamp_each(lift * thrust + swing + twist * twist_kept, low, high)
    return Allocation(thrusts, rotor_wrench(rotors, thrusts, tilt), twist_kept, swing_kept)


@jitable
def _twist_range(base: PerRotor, twist: PerRotor, low: float, high: float) -> tuple[float, float]:
    """The least and the most share of the twist that keep every rotor in range. They cross if none does."""
    least, most = 0.0, 1.0
    for index in range(len(base)):
        if abs(twist[index]) > 1e-12:
            to_low, to_high = (low - base[index]) / twist[index], (high - base[index]) / twist[index]
            least, most = max(least, min(to_low, to_high)), min(most, max(to_low, to_high))
        elif not low <= base[index] <= high:
            least = 2.0
    return least, most


@jitable
def _largest_swing(lift: PerRotor, swing: PerRotor, low: float, high: float) -> float:
    """The largest share of the swing for which some collective thrust keeps every rotor in range."""
    share = 1.0
    for upper in range(len(lift)):
        for lower in range(len(lift)):
            spread = swing[upper] / lift[upper] - swing[lower] / lift[lower]
            room = high / lift[upper] - low / lift[lower]
            if spread * share > room:
                share = room / spread
    return share
