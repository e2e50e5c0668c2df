"""The tilts to command, for a direction of the whole thrust and a torque about it.

Servos are slow, so these are only where the hinges are to go. Meanwhile `share_wrench` sets the
rotors at the tilts that the hinges have reached.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from gacore._compiler import Slots, jitable, outlined, scratch
from gacore.airframe_model import AirframeModel
from gacore.algebra import ZERO_BIVECTOR, Bivector, Vector, dot, dual
from gacore.control_allocation import Allocation, add_reaction, exact_thrusts, share_wrench
from gacore.desired_attitude import Turning, as_jet
from gacore.geometry import (
    FIXED,
    UNTURNED,
    Geometry,
    Wrench,
    axis_of,
    load_at,
    tilts_only_forward,
    torque_per_thrust,
    turns_at,
)
from gacore.jets import Jet
from gacore.limits import clamp
from gacore.net_thrust import net_axis, net_tilts
from gacore.per_rotor import PerRotor, per_rotor
from gacore.servo import servo_lag
from gacore.tilts import Tilts, tilts_of

PLANNED_TRAVEL = 0.9
"""The share of a hinge's travel that a sideways force may take, where the yaw needs the rest."""
WIDEST_PLANNED = math.radians(50.0)
"""rad. Beyond it, rotors that tilt against one another lose a third of their lift, and leaning is better."""
_MOST_STEPS = 8
_NUDGE = 1e-4
"""rad, of the forward differences that give the Jacobian."""
_CLOSE_ENOUGH = 1e-9
"""rad."""
_DAMPING = 1e-9
"""Levenberg's, which leaves alone a pattern that the vehicle does not have."""
_LEAST_TWIST = 1e-9
"""N m for each radian. Rotors that give no thrust cannot yaw by tilting."""


class Trim(NamedTuple):
    """The thrusts (N) and the tilts that give a thrust without any torque."""

    thrusts: PerRotor
    tilts: Tilts


@jitable
def within_travel(airframe: AirframeModel, tilts: Tilts) -> Tilts:
    """The nearest tilts that every hinge reaches. The sideways ones keep their ratio and yield to twist."""
    geometry = airframe.geometry
    twist = tilts.twist * geometry.served.twist
    for index in range(len(geometry.hinges)):
        hinge = geometry.hinges[index]
        if hinge.share.twist != 0.0:
            twist = clamp(twist * hinge.share.twist, hinge.servo.min_angle, hinge.servo.max_angle)
            twist /= hinge.share.twist
    return _shortened(airframe, Tilts(tilts.forward, tilts.right, twist), 1.0, geometry.widest_sideways)


@jitable
def within_plan(airframe: AirframeModel, tilts: Tilts) -> Tilts:
    """The nearest sideways tilts that a controller may plan with."""
    geometry = airframe.geometry
    share = PLANNED_TRAVEL if geometry.served.twist else 1.0
    widest = min(math.pi if tilts_only_forward(geometry) else WIDEST_PLANNED, geometry.widest_sideways)
    return _shortened(airframe, Tilts(tilts.forward, tilts.right, 0.0), share, widest)


@jitable
def _shortened(airframe: AirframeModel, tilts: Tilts, share: float, widest: float) -> Tilts:
    """With as much of the sideways tilts as keeps each hinge within a `share` of its travel.

    They turn none by more than `widest`.
    """
    geometry = airframe.geometry
    sideways = Tilts(tilts.forward * geometry.served.forward, tilts.right * geometry.served.right, 0.0)
    kept = 1.0
    for index in range(len(geometry.hinges)):
        hinge = geometry.hinges[index]
        angle = dot(hinge.share, sideways)
        if angle != 0.0:
            end = share * (hinge.servo.max_angle if angle > 0.0 else hinge.servo.min_angle)
            room = clamp(end - tilts.twist * hinge.share.twist, -widest, widest)
            kept = clamp(room / angle, 0.0, kept)
    forward = sideways.forward * kept
    if tilts_only_forward(geometry):  # exactly, and also where the travel leaves zero out
        forward = clamp(forward, airframe.servo.min_angle, airframe.servo.max_angle)
    return Tilts(forward, sideways.right * kept, tilts.twist)


@outlined
def tilts_for(airframe: AirframeModel, net: Tilts) -> Tilts:
    """The inverse of `net_tilts`, or the nearest that the hinges have to spare.

    It takes Gauss-Newton steps on the two angles of the whole thrust, each kept within the travel.
    """
    geometry = airframe.geometry
    if geometry.is_parallel:
        return within_plan(airframe, net)
    tilts = Tilts(0.0, 0.0, 0.0)
    for _ in range(_MOST_STEPS):
        reached = net_tilts(geometry, tilts)
        by_forward = (net_tilts(geometry, tilts + Tilts(_NUDGE, 0.0, 0.0)) - reached) / _NUDGE
        by_right = (net_tilts(geometry, tilts + Tilts(0.0, _NUDGE, 0.0)) - reached) / _NUDGE
        forward_squared = dot(by_forward, by_forward) + _DAMPING
        right_squared = dot(by_right, by_right) + _DAMPING
        both = dot(by_forward, by_right)
        along_forward = dot(by_forward, net - reached)
        along_right = dot(by_right, net - reached)
        step = Tilts(
            right_squared * along_forward - both * along_right,
            forward_squared * along_right - both * along_forward,
            0.0,
        )
        before = tilts
        tilts = within_plan(airframe, tilts + step / (forward_squared * right_squared - both * both))
        if abs(tilts.forward - before.forward) + abs(tilts.right - before.right) < _CLOSE_ENOUGH:
            break
    return tilts


@jitable
def tilts_ahead(airframe: AirframeModel, demand: Jet[Vector], preferred: Turning) -> Tilts:
    """The tilts to order now, so that the thrust axis meets a moving `demand` at the preferred attitude."""
    seen = (~as_jet(preferred)).rotate(demand)
    return tilts_for(airframe, tilts_of(seen.value + seen.rate * servo_lag(airframe.servo)))


@jitable
def twist_per_tilt(geometry: Geometry, thrusts: PerRotor, tilts: Tilts, axis: Vector) -> float:
    """The torque about the thrust `axis` (N m) for each radian of the hinges' twist, at these thrusts."""
    turns = turns_at(geometry, tilts, scratch(UNTURNED, len(geometry.hinges)))
    torque = ZERO_BIVECTOR
    for index in range(len(geometry.rotors)):
        rotor = geometry.rotors[index]
        if rotor.hinge != FIXED:
            hinge = geometry.hinges[rotor.hinge]
            turning: Vector = axis_of(rotor, turns) | hinge.plane
            torque = torque + torque_per_thrust(rotor, turning) * (thrusts[index] * hinge.share.twist)
    return dot(torque, dual(axis))


@jitable
def _reaction_per_tilt(geometry: Geometry, tilts: Tilts, axis: Vector) -> float:
    """Likewise for the rotors' part in that twist."""
    thrusts = scratch(0.0, len(geometry.rotors))
    for index in range(len(thrusts)):
        thrusts[index] = geometry.rotors[index].shares.yaw
    return dot(load_at(geometry, thrusts, tilts).torque, dual(axis))


@outlined
def twist_tilt_for(geometry: Geometry, allocation: Allocation, tilts: Tilts, torque: Bivector) -> float:
    """The twist that makes up what `share_wrench` at these tilts lacks of a torque: one Newton step."""
    if not geometry.served.twist:
        return 0.0
    axis = net_axis(geometry, tilts)
    slope = twist_per_tilt(geometry, allocation.thrusts, tilts, axis)
    if abs(slope) < _LEAST_TWIST:
        return 0.0
    lacking = dot(torque - allocation.achieved.torque, dual(axis))
    twist = (tilts.twist * slope + lacking) / (slope + _reaction_per_tilt(geometry, tilts, axis))
    return clamp(twist, -math.pi / 2.0, math.pi / 2.0)


@lru_cache(maxsize=64)  # each flight of a campaign starts in trim
def trim(geometry: Geometry, thrust: float, tilt: float = 0.0, right_tilt: float = 0.0) -> Trim:
    """For a thrust (N), at a forward and a right tilt (rad)."""
    tilts = Tilts(tilt, right_tilt, 0.0)
    thrusts = Slots([0.0] * len(geometry.rotors))
    allocation = share_wrench(geometry, Wrench(thrust), tilts, thrusts)
    for _ in range(3 if geometry.served.twist else 0):
        tilts = tilts._replace(twist=twist_tilt_for(geometry, allocation, tilts, ZERO_BIVECTOR))
        allocation = share_wrench(geometry, Wrench(thrust), tilts, thrusts)
    if geometry.served.twist:
        add_reaction(geometry, allocation, tilts, tilts.twist)
    return Trim(per_rotor(thrusts), tilts)


@lru_cache(maxsize=64)
def exact_hover(airframe: AirframeModel, tilt: float = 0.0) -> tuple[float, ...]:
    """The thrusts (N) that carry the weight at a forward tilt, whether or not the rotors can make them."""
    geometry = airframe.geometry
    thrusts = Slots([0.0] * len(geometry.rotors))
    return tuple(exact_thrusts(geometry, Wrench(airframe.weight), Tilts(tilt, 0.0, 0.0), thrusts))
