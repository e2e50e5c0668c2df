"""The tilts to command, for a direction of the whole thrust and a torque about it.

Servos are slow, so these are only where the hinges are to go. Meanwhile `allocate` shares the wrench among
the rotors at the tilts that the hinges have reached.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gacore._compiled import jitable, outlined, specialised
from gacore.airframe import (
    Airframe,
    PerRotor,
    Rotors,
    Servo,
    Wrench,
    axis_of,
    has_no_mounts,
    net_axis,
    net_tilts,
    rotor_axes,
    tilt_together,
    torque_per_thrust,
)
from gacore.algebra import ZERO_BIVECTOR, Bivector, Vector, dot, dual
from gacore.allocation import Allocation, allocate
from gacore.desired_attitude import Turning, as_jet
from gacore.jets import Jet
from gacore.limits import clamp
from gacore.mounts import Mounts, Tilts, tilts_of

PLANNED_TRAVEL = 0.9
"""The share of a hinge's travel that a sideways force may take, where the yaw needs the rest."""
WIDEST_PLANNED = math.radians(50.0)
"""rad. Beyond it a rotor loses more than a third of its lift, and leaning serves better."""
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


def _within_own_travel(airframe: Any, tilts: Tilts) -> Tilts:
    mounts = airframe.rotors.mounts
    twist = tilts.twist * mounts.hinges_twist
    for index in range(len(mounts.shares)):
        if mounts.shares[index].twist:
            angle = clamp(
                twist * mounts.shares[index].twist, mounts.least_angle[index], mounts.most_angle[index]
            )
            twist = angle / mounts.shares[index].twist
    sideways = Tilts(tilts.forward, tilts.right, 0.0)
    kept = _share_within(mounts, sideways, twist, 1.0, mounts.widest_sideways)
    return Tilts(sideways.forward * kept, sideways.right * kept, twist)


@jitable
def _share_within(mounts: Mounts, sideways: Tilts, twist: float, share: float, widest: float) -> float:
    """How much of the sideways tilts keeps each hinge within a `share` of its travel.

    They turn none by more than `widest`.
    """
    kept = 1.0
    for index in range(len(mounts.shares)):
        angle = dot(mounts.shares[index], sideways)
        if angle != 0.0:
            end = share * (mounts.most_angle[index] if angle > 0.0 else mounts.least_angle[index])
            room = clamp(end - twist * mounts.shares[index].twist, -widest, widest)
            kept = clamp(room / angle, 0.0, kept)
    return kept


def _within_planned_travel(airframe: Any, tilts: Tilts) -> Tilts:
    mounts = airframe.rotors.mounts
    share = PLANNED_TRAVEL if mounts.hinges_twist else 1.0
    return tilts * _share_within(mounts, tilts, 0.0, share, min(WIDEST_PLANNED, mounts.widest_sideways))


def _within_servo_travel(airframe: Airframe, tilts: Tilts) -> Tilts:
    return Tilts(clamp(tilts.forward, airframe.servo.min_angle, airframe.servo.max_angle), 0.0, 0.0)


within_travel: Callable[[Airframe, Tilts], Tilts] = specialised(
    _within_own_travel, _within_servo_travel, lambda airframe: has_no_mounts(airframe[1])
)
"""The nearest tilts that every hinge reaches. The sideways ones keep their ratio, and yield to the twist."""


within_plan: Callable[[Airframe, Tilts], Tilts] = specialised(
    _within_planned_travel, _within_servo_travel, lambda airframe: has_no_mounts(airframe[1])
)
"""The nearest sideways tilts that a controller may plan with."""


@outlined
def _search_tilts(airframe: Airframe, net: Tilts) -> Tilts:
    """Gauss-Newton steps on the two angles of the whole thrust, each kept within the travel."""
    rotors = airframe.rotors
    tilts = Tilts(0.0, 0.0, 0.0)
    for _ in range(_MOST_STEPS):
        reached = net_tilts(rotors, tilts)
        by_forward = (net_tilts(rotors, tilts + Tilts(_NUDGE, 0.0, 0.0)) - reached) / _NUDGE
        by_right = (net_tilts(rotors, tilts + Tilts(0.0, _NUDGE, 0.0)) - reached) / _NUDGE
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


tilts_for: Callable[[Airframe, Tilts], Tilts] = specialised(
    lambda airframe, net: _search_tilts(airframe, net),
    _within_servo_travel,
    lambda airframe: tilt_together(airframe[1]),
)
"""The inverse of `net_tilts`, or the nearest that the hinges have to spare."""


@jitable
def servo_lag(servo: Servo) -> float:
    """Seconds by which it trails a command that moves steadily."""
    return 2.0 * servo.damping / servo.frequency + servo.delay


@jitable
def tilts_ahead(airframe: Airframe, demand: Jet[Vector], preferred: Turning) -> Tilts:
    """The tilts to order now, so that the thrust axis meets a moving `demand` at the preferred attitude."""
    seen = (~as_jet(preferred)).rotate(demand)
    return tilts_for(airframe, tilts_of(seen.value + seen.rate * servo_lag(airframe.servo)))


@outlined
def twist_per_tilt(rotors: Any, thrusts: PerRotor, tilts: Tilts) -> float:
    """The torque about the thrust axis (N m) for each radian of the hinges' twist, at these thrusts."""
    axes = rotor_axes(rotors, tilts)
    torque = ZERO_BIVECTOR
    for index in range(len(thrusts)):
        turning: Vector = axis_of(axes, index) | rotors.mounts.hinges[index]
        moved = thrusts[index] * rotors.mounts.shares[index].twist
        torque = torque + torque_per_thrust(rotors, index, turning) * moved
    return dot(torque, dual(net_axis(rotors, tilts)))


def _twist_tilt(rotors: Rotors, allocation: Allocation, tilts: Tilts, torque: Bivector) -> float:
    slope = twist_per_tilt(rotors, allocation.thrusts, tilts)
    if abs(slope) < _LEAST_TWIST:
        return 0.0
    lacking = dot(torque - allocation.achieved.torque, dual(net_axis(rotors, tilts)))
    return clamp(tilts.twist + lacking / slope, -math.pi / 2.0, math.pi / 2.0)


twist_tilt_for: Callable[[Rotors, Allocation, Tilts, Bivector], float] = specialised(
    _twist_tilt, lambda rotors, allocation, tilts, torque: 0.0, has_no_mounts
)
"""The hinges' twist that makes up what an allocation at these tilts lacks of a torque: one Newton step."""


def trim(rotors: Rotors, thrust: float, tilt: float = 0.0) -> Trim:
    """For a thrust (N), at a forward tilt (rad)."""
    tilts = Tilts(tilt, 0.0, 0.0)
    allocation = allocate(rotors, Wrench(thrust), tilts)
    for _ in range(3 if rotors.mounts and rotors.mounts.hinges_twist else 0):
        tilts = tilts._replace(twist=twist_tilt_for(rotors, allocation, tilts, ZERO_BIVECTOR))
        allocation = allocate(rotors, Wrench(thrust), tilts)
    return Trim(allocation.thrusts, tilts)
