"""Gives each hinge an angle of its own, so that a vehicle can push any way that their travel reaches.

Each step allocates twice. First the hinges are aimed: at the angles in which the rotors would best give the
wrench. They get there slowly. Then the thrusts are chosen for the angles that the hinges really have.

    cant        The rotors are wished to lean against one another. Then the thrusts, which are quick and have
                no backlash, give some of every force and torque, and few attitudes leave a rotor idle.
    unwinding   A hinge whose force goes on round past its stop must turn back the long way. Its rotor stops
                meanwhile, so it waits until the others can carry the vehicle.
"""

import math
from typing import NamedTuple

from gacore._compiler import Slots, jitable, outlined, scratch
from gacore.airframe_model import AirframeModel
from gacore.algebra import ZERO_BIVECTOR, Bivector, Vector, dot, norm
from gacore.elementary import atan2, cos, expm1, sin
from gacore.geometry import FIXED, Geometry, Load, MountedRotor, torque_per_thrust
from gacore.limits import cap, clamp
from gacore.rotations import rotation
from gacore.sector_allocation import (
    NO_EFFECT,
    NO_PUSH,
    NO_SECTOR,
    Effect,
    Push,
    Sector,
    Slack,
    allocate,
    effect_of,
    force_in,
    multiplier_for,
    torque_in,
)
from gacore.servo import Servo, servo_lag

_USED_TRAVEL = 0.95
"""A servo's gain may be a little off, and must not stall it at a stop."""
_CANT = 0.5
"""Of a rotor's share of the force: what it is wished to push sideways, against its neighbours."""
_STEEP_CANT = 0.48
"""Likewise up or down, where the whole force is horizontal."""
_KNEE = 0.65
"""Of a rotor's full thrust. Beyond it the hinges shift its load to the others."""
_AIMING_SLACK = Slack(1e-3, 1e-4)
_THRUST_SLACK = Slack(0.065, 3.5e-3)
"""What the thrusts could give only by large changes is left to the hinges."""
_SMOOTHING = 0.012
"""Seconds: the time constant with which a hinge's order follows its aim."""
_WIDEST_AIM = 0.55
"""rad from its last order. The others are aimed as if it went no further."""
_WEAK = 0.03
"""Of a rotor's full thrust. A smaller force has no direction worth turning to."""

_UNWINDING_SPEED = 0.7
"""Of the servo's. A slower one than the file's must still be there when its rotor starts again."""
_FADING_RATE = 1.7
"""Full thrusts a second, by which that rotor's range shrinks before, and grows after."""
_WIDEST_FORESIGHT = math.radians(25.0)
"""By which the fuselage is expected to turn on while a hinge unwinds."""
_WORTH_UNWINDING = math.radians(10.0)
"""By which the other end of the travel must be nearer to the force."""
_TOLERATED_LACK = 0.02
"""Of the force: how much more of it may be lacking without that rotor."""


class HingePlan(NamedTuple):
    """Where one hinge is sent. Angles are in radians."""

    angle: float = 0.0
    presence: float = 1.0
    """The share of its range that its rotor may use."""
    is_unwinding: bool = False
    goal: float = 0.0
    """Where it unwinds to."""


class RotorAim(NamedTuple):
    """One rotor's force once its hinge has arrived."""

    thrust: float
    angle: float


NO_AIM = RotorAim(0.0, 0.0)


def unwinding_time(servo: Servo) -> float:
    """Seconds for which a rotor is missing."""
    return math.tau / (_UNWINDING_SPEED * servo.max_rate) + 1.0 / _FADING_RATE


@outlined
def aim_hinges(
    airframe: AirframeModel,
    load: Load,
    turning: Bivector,
    step: float,
    plans: Slots[HingePlan],
    aims: Slots[RotorAim],
) -> None:
    """Move the `plans` on by `step` seconds toward a load, and fill `aims`.

    `turning` is the rate (rad/s) at which the fuselage is to turn under the force.
    """
    geometry = airframe.geometry
    lead = _SMOOTHING + servo_lag(airframe.servo) - geometry.lag
    force = _turned(load.force, turning * lead)
    wanted = effect_of(force, load.torque, _arm(geometry))
    guess = _unbounded_multiplier(geometry, force, wanted)
    lacking = _aim(geometry, plans, force, wanted, guess, lead, aims)

    foresight = math.tau / (_UNWINDING_SPEED * airframe.servo.max_rate)
    later = _turned(load.force, cap(turning * foresight, _WIDEST_FORESIGHT))
    multiplier = _unbounded_multiplier(geometry, later, effect_of(later, ZERO_BIVECTOR, 1.0))
    for index in range(len(geometry.rotors)):
        rotor = geometry.rotors[index]
        if rotor.hinge == FIXED:
            continue
        plan = plans[rotor.hinge]
        goal = _goal_the_long_way(geometry, rotor, plan.angle, later, multiplier)
        if goal != plan.angle and not plan.is_unwinding:
            plans[rotor.hinge] = HingePlan(plan.angle, 0.0, True, goal)
            others = scratch(NO_AIM, len(aims))
            without = _aim(geometry, plans, force, wanted, guess, 1.0 / _FADING_RATE, others)
            if without <= lacking + _TOLERATED_LACK * norm(force):
                in_use = aims[index].thrust / rotor.most_thrust + _FADING_RATE * lead
                plan = HingePlan(plan.angle, min(in_use, plan.presence), True, goal)
        plans[rotor.hinge] = _moved(plan, aims[index], rotor, geometry.hinges[rotor.hinge].servo, step)


@outlined
def thrusts_at(
    geometry: Geometry,
    load: Load,
    angles: Slots[float],
    plans: Slots[HingePlan],
    aims: Slots[RotorAim],
    thrusts: Slots[float],
) -> Load:
    """Fill `thrusts` for a load, with the hinges at these `angles`. Returns what they lack of it."""
    arm = _arm(geometry)
    sectors = scratch(NO_SECTOR, len(thrusts))
    for index in range(len(thrusts)):
        rotor = geometry.rotors[index]
        angle = 0.0 if rotor.hinge == FIXED else angles[rotor.hinge]
        most = rotor.most_thrust * (1.0 if rotor.hinge == FIXED else plans[rotor.hinge].presence)
        wished = aims[index].thrust * cos(aims[index].angle - angle)
        sectors[index] = Sector(_effect_at(rotor, angle, arm), NO_EFFECT, wished, 0.0, 0.0, math.inf, most)
    pushes = scratch(NO_PUSH, len(thrusts))
    lacking = allocate(sectors, effect_of(load.force, load.torque, arm), _THRUST_SLACK, NO_EFFECT, pushes)
    for index in range(len(thrusts)):
        thrusts[index] = pushes[index].thrust
    return Load(force_in(lacking), torque_in(lacking, arm))


@jitable
def _turned(force: Vector, turn: Bivector) -> Vector:
    """A force that stays as it is in the world, seen from the body after a `turn` (rad)."""
    seen: Vector = (~rotation(turn)).rotate(force)
    return seen


@jitable
def _arm(geometry: Geometry) -> float:
    total = 0.0
    for index in range(len(geometry.rotors)):
        total += norm(geometry.rotors[index].position)
    return total / len(geometry.rotors)


@outlined
def _effect_at(rotor: MountedRotor, angle: float, arm: float) -> Effect:
    """Of a newton. The rotor is square to its hinge, so a right angle more gives the derivative."""
    axis = rotor.axis * cos(angle) + rotor.onward * sin(angle)
    effect: Effect = effect_of(-axis, torque_per_thrust(rotor, axis), arm)
    return effect


@outlined
def _sector(geometry: Geometry, rotor: MountedRotor, force: Vector, middle: float, half: float) -> Sector:
    """With the cant that is wished for under this whole force. Neighbours spin opposite ways."""
    size = norm(force)
    each = math.copysign(size / len(geometry.rotors), rotor.reaction)
    steep = _STEEP_CANT * each * (1.0 - (force.z / max(size, 1e-9)) ** 2)
    yawing = torque_per_thrust(rotor, rotor.onward).e12
    sideways = 0.0 if rotor.hinge == FIXED else _CANT * each * math.copysign(1.0, yawing)
    arm = _arm(geometry)
    return Sector(
        _effect_at(rotor, middle, arm),
        NO_EFFECT if rotor.hinge == FIXED else _effect_at(rotor, middle + math.pi / 2.0, arm),
        steep * cos(middle) + sideways * sin(middle),
        sideways * cos(middle) - steep * sin(middle),
        half,
        _KNEE * rotor.most_thrust,
        rotor.most_thrust,
    )


@outlined
def _unbounded_multiplier(geometry: Geometry, force: Vector, wanted: Effect) -> Effect:
    """That of `allocate`, if the hinges had no stops and the rotors no limit."""
    pushes = scratch(NO_PUSH, len(geometry.rotors))
    for index in range(len(pushes)):
        sector = _sector(geometry, geometry.rotors[index], force, 0.0, 0.0)
        wanted = wanted - sector.ahead * sector.wished_ahead - sector.aside * sector.wished_aside
        pushes[index] = Push(0.0, 0.0, sector.ahead, sector.aside, 1.0, 1.0)
    return multiplier_for(pushes, _AIMING_SLACK, wanted)


@jitable
def _travel(geometry: Geometry, rotor: MountedRotor) -> tuple[float, float]:
    if rotor.hinge == FIXED:
        return 0.0, 0.0
    servo = geometry.hinges[rotor.hinge].servo
    widest = geometry.widest_sideways
    return max(_USED_TRAVEL * servo.min_angle, -widest), min(_USED_TRAVEL * servo.max_angle, widest)


@outlined
def _aim(
    geometry: Geometry,
    plans: Slots[HingePlan],
    force: Vector,
    wanted: Effect,
    guess: Effect,
    notice: float,
    aims: Slots[RotorAim],
) -> float:
    """Fill `aims`, within the range that the rotors will have in `notice` seconds.

    Returns the size of what they lack (N).
    """
    sectors = scratch(NO_SECTOR, len(aims))
    for index in range(len(aims)):
        rotor = geometry.rotors[index]
        plan = HingePlan(0.0, 1.0, False, 0.0) if rotor.hinge == FIXED else plans[rotor.hinge]
        least, most = _travel(geometry, rotor)
        least, most = (
            clamp(plan.angle - _WIDEST_AIM, least, most),
            clamp(plan.angle + _WIDEST_AIM, least, most),
        )
        middle = (least + most) / 2.0
        ahead, aside, wished_ahead, wished_aside, half, knee, full = _sector(
            geometry, rotor, force, middle, most - middle
        )
        # The others' hinges must be ready before a rotor has gone.
        full *= max(plan.presence - (_FADING_RATE * notice if plan.is_unwinding else 0.0), 0.0)
        sectors[index] = Sector(ahead, aside, wished_ahead, wished_aside, half, knee, full)
        aims[index] = RotorAim(0.0, middle)
    pushes = scratch(NO_PUSH, len(aims))
    lacking = allocate(sectors, wanted, _AIMING_SLACK, guess, pushes)
    for index in range(len(aims)):
        aims[index] = RotorAim(pushes[index].thrust, aims[index].angle + pushes[index].angle)
    return norm(lacking)


@jitable
def _goal_the_long_way(
    geometry: Geometry, rotor: MountedRotor, angle: float, force: Vector, multiplier: Effect
) -> float:
    """Where a hinge should unwind to for this force, or its `angle` if the short way serves as well."""
    sector = _sector(geometry, rotor, force, angle, 0.0)
    ahead = sector.wished_ahead + dot(sector.ahead, multiplier)
    aside = sector.wished_aside + dot(sector.aside, multiplier)
    near = angle + atan2(aside, ahead)
    far = near - math.copysign(math.tau, near)
    least, most = _travel(geometry, rotor)
    goal = clamp(far, least, most)
    is_nearer = abs(far - goal) + _WORTH_UNWINDING < abs(near - clamp(near, least, most))
    return goal if is_nearer and norm((ahead, aside)) > _WEAK * rotor.most_thrust else angle


@jitable
def _moved(plan: HingePlan, aim: RotorAim, rotor: MountedRotor, servo: Servo, step: float) -> HingePlan:
    if plan.is_unwinding:
        way = plan.goal - plan.angle
        most = 0.0 if plan.presence > 0.0 else _UNWINDING_SPEED * servo.max_rate * step
        presence = max(plan.presence - step * _FADING_RATE, 0.0)
        return HingePlan(plan.angle + clamp(way, -most, most), presence, abs(way) > most, plan.goal)
    weak = _WEAK * rotor.most_thrust
    followed = -expm1(-step / _SMOOTHING) * (aim.thrust + 0.2 * weak) / (aim.thrust + weak)
    most = servo.max_rate * step
    angle = plan.angle + clamp((aim.angle - plan.angle) * followed, -most, most)
    return HingePlan(angle, min(plan.presence + step * _FADING_RATE, 1.0), False, 0.0)
