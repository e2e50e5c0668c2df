"""The direction of the whole thrust, when it is shared among the rotors so that it gives no torque."""

from collections.abc import Sequence
from typing import NamedTuple

from gacore._compiler import jitable, outlined, scratch
from gacore.algebra import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector, commutator, dot, dual, norm
from gacore.geometry import UNTURNED, Geometry, Wrench, axis_of, load_at, torque_per_thrust, turns_at
from gacore.jets import Jet
from gacore.tilts import Tilts, thrust_axis, tilts_of

_MOMENT = 2.5e-4
"""Seconds, of the central differences that give the whole thrust's rate of tilt."""


class PatternLoads(NamedTuple):
    """What a unit of each of the four `Patterns` does, in body axes."""

    forces: tuple[Vector, Vector, Vector, Vector]
    torques: tuple[Bivector, Bivector, Bivector, Bivector]
    """Where the hinges yaw the vehicle, the plane of their torque stands in for the last pattern."""


@outlined
def pattern_loads(geometry: Geometry, tilts: Tilts) -> PatternLoads:
    turns = turns_at(geometry, tilts, scratch(UNTURNED, len(geometry.hinges)))
    lift_force = roll_force = pitch_force = yaw_force = ZERO_VECTOR
    lift_torque = roll_torque = pitch_torque = yaw_torque = ZERO_BIVECTOR
    for index in range(len(geometry.rotors)):
        rotor = geometry.rotors[index]
        axis = axis_of(rotor, turns)
        torque = torque_per_thrust(rotor, axis)
        lift, roll, pitch, yaw = rotor.shares
        lift_force = lift_force - axis * lift
        roll_force = roll_force - axis * roll
        pitch_force = pitch_force - axis * pitch
        yaw_force = yaw_force - axis * yaw
        lift_torque = lift_torque + torque * lift
        roll_torque = roll_torque + torque * roll
        pitch_torque = pitch_torque + torque * pitch
        yaw_torque = yaw_torque + torque * yaw
    if geometry.served.twist:
        yaw_force, yaw_torque = ZERO_VECTOR, dual(lift_force)
    return PatternLoads(
        (lift_force, roll_force, pitch_force, yaw_force), (lift_torque, roll_torque, pitch_torque, yaw_torque)
    )


@jitable
def coordinates(torque: Bivector, a: Bivector, b: Bivector, c: Bivector) -> tuple[float, float, float]:
    """The amounts of `a`, `b` and `c` that add up to a torque."""
    scaled = torque / dot(a, commutator(b, c))
    return dot(scaled, commutator(b, c)), dot(scaled, commutator(c, a)), dot(scaled, commutator(a, b))


@outlined
def net_axis(geometry: Geometry, tilts: Tilts) -> Vector:
    """The whole thrust's axis, with the hinges so. Their twist does not count."""
    if geometry.is_parallel:
        return thrust_axis(tilts.forward * geometry.served.forward)
    forces, torques = pattern_loads(geometry, Tilts(tilts.forward, tilts.right, 0.0))
    roll, pitch, yaw = coordinates(-torques[0], torques[1], torques[2], torques[3])
    force = forces[0] + forces[1] * roll + forces[2] * pitch + forces[3] * yaw
    return force / -norm(force)


@outlined
def net_tilts(geometry: Geometry, tilts: Tilts) -> Tilts:
    """The same as the angles (rad) by which it leans."""
    if geometry.is_parallel:
        return Tilts(tilts.forward * geometry.served.forward, 0.0, 0.0)
    return tilts_of(net_axis(geometry, tilts))


@outlined
def net_tilts_jet(geometry: Geometry, tilts: Jet[Tilts]) -> Jet[Tilts]:
    """`net_tilts` with its time derivatives."""
    if geometry.is_parallel:
        return tilts * geometry.served.forward
    bend = tilts.acceleration * (_MOMENT * _MOMENT / 2.0)
    before = net_tilts(geometry, tilts.value - tilts.rate * _MOMENT + bend)
    now = net_tilts(geometry, tilts.value)
    after = net_tilts(geometry, tilts.value + tilts.rate * _MOMENT + bend)
    return Jet(now, (after - before) / (2.0 * _MOMENT), (after - now * 2.0 + before) / (_MOMENT * _MOMENT))


@jitable
def wrench_at(geometry: Geometry, thrusts: Sequence[float], tilts: Tilts) -> Wrench:
    """The wrench that these thrusts (N) give, with the hinges so."""
    force, torque = load_at(geometry, thrusts, tilts)
    return Wrench(-dot(force, net_axis(geometry, tilts)), torque)
