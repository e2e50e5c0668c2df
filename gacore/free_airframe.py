"""The model of a vehicle whose hinges are free: which qualify, how they hover, and how far they reach.

To the laws and the observers it is as if its rotors were canted: no tilt, and a force that turns in a cone.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gacore._compiler import Items, Kernel, Slots, jitable, packed, scratch
from gacore.airframe_model import AirframeModel
from gacore.algebra import E3, ZERO_BIVECTOR, Bivector, Vector, norm
from gacore.free_hinges import NO_AIM, HingePlan, aim_hinges, thrusts_at, unwinding_time
from gacore.geometry import FIXED, Geometry, Load, torque_per_thrust, with_rotors
from gacore.rotations import angle_of, rotation, rotor_between
from gacore.tilts import UPRIGHT

_SQUARE = 0.999
"""The sine of the angle between a rotor and its hinge, from which that counts as a right one."""
_WEAKEST_AXIS = 0.02
"""Of the strongest, among the singular values of all that the rotors can give."""
_WAYS = 12
_SLOW_TURN = math.radians(12.0)
"""By which a fuselage that explores the reach turns while a hinge unwinds."""
_TURN_STEP = math.radians(1.0)
_SETTLING_STEPS = 40
_SETTLING_STEP = 0.5
"""Seconds."""
_RESERVE = 0.9
"""Of the rotors' full thrust: what a hover within the reach may need."""
_MOST_LACKING = 0.03
"""Of the weight."""
_ANY_DIRECTION = math.tau


class Stance(NamedTuple):
    """The hinges, and the thrusts (N) that give a load with them."""

    plans: Slots[HingePlan]
    thrusts: Slots[float]
    lacking: float = 0.0
    """Of the force (N)."""

    @property
    def angles(self) -> tuple[float, ...]:
        return tuple(plan.angle for plan in self.plans)


def freedom_obstacle(geometry: Geometry) -> str | None:
    """Why its hinges cannot be free, if they cannot."""
    carried = [rotor for rotor in geometry.rotors if rotor.hinge != FIXED]
    if len(carried) > len(geometry.hinges):
        return "a hinge carries more than one rotor"
    if any(norm(rotor.onward) < _SQUARE for rotor in carried):
        return "a rotor is not square to its hinge"
    effects = [
        [*axis, *torque_per_thrust(rotor, axis)]
        for rotor in geometry.rotors
        for axis in (rotor.axis, rotor.onward)
    ]
    arm = np.mean([norm(position) for position in geometry.positions])
    values = np.linalg.svd(np.array(effects) / ([1.0] * 3 + [arm] * 3), compute_uv=False)
    if not carried or values[-1] < _WEAKEST_AXIS * values[0]:
        return "the hinges cannot push the vehicle every way without turning it"
    return None


@lru_cache(maxsize=16)
def with_free_hinges(airframe: AirframeModel) -> AirframeModel:
    """For one that has no `freedom_obstacle`. It compiles."""
    hinges = Items(hinge._replace(share=UPRIGHT, weight=UPRIGHT) for hinge in airframe.geometry.hinges)
    geometry = airframe.geometry._replace(hinges=hinges, served=UPRIGHT, is_parallel=True)
    geometry = with_rotors(geometry, lambda rotor: rotor._replace(least_thrust=0.0))
    free = airframe._replace(geometry=geometry, servo=airframe.servo._replace(min_angle=0.0, max_angle=0.0))
    return free._replace(geometry=geometry._replace(side_reach=_reach(free)))


@jitable
def follow_load(
    airframe: AirframeModel, stance: Stance, load: Load, turning: Bivector, step: float
) -> Stance:
    """The stance `step` seconds later, of servos that do just as they are told. It changes in place."""
    plans, thrusts, _ = stance
    aims = scratch(NO_AIM, len(thrusts))
    aim_hinges(airframe, load, turning, step, plans, aims)
    angles = scratch(0.0, len(plans))
    for index in range(len(plans)):
        angles[index] = plans[index].angle
    return Stance(
        plans, thrusts, norm(thrusts_at(airframe.geometry, load, angles, plans, aims, thrusts).force)
    )


FOLLOW_LOAD = Kernel(follow_load)


@lru_cache(maxsize=64)
def hovering_stance(airframe: AirframeModel, down: Vector) -> Stance:
    """That of a long hover with gravity along this body vector, after a slow turn from level."""
    stances = _turning(airframe, angle_of(rotor_between(E3, down)))
    return _settled(airframe, stances[-1], down * -airframe.weight)


def _settled(airframe: AirframeModel, stance: Stance, force: Vector) -> Stance:
    constants, load = packed(airframe), Load(force, ZERO_BIVECTOR)
    follow = FOLLOW_LOAD.bind(constants, stance, load, ZERO_BIVECTOR, 0.0)
    for _ in range(_SETTLING_STEPS):
        stance = follow(constants, stance, load, ZERO_BIVECTOR, _SETTLING_STEP)
    return stance


def _turning(airframe: AirframeModel, turn: Bivector) -> list[Stance]:
    """The stances, a `_TURN_STEP` or less apart, while the force of a hover turns slowly from upright."""
    geometry = airframe.geometry
    upright = E3 * -airframe.weight
    level = Stance(Slots(HingePlan() for _ in geometry.hinges), Slots(0.0 for _ in geometry.rotors))
    stances = [_settled(airframe, level, upright)]
    count = math.ceil(norm(turn) / _TURN_STEP - 1e-9)
    step = unwinding_time(airframe.servo) * _TURN_STEP / _SLOW_TURN
    constants = packed(airframe)
    follow = FOLLOW_LOAD.bind(constants, level, Load(upright, ZERO_BIVECTOR), turn, step)
    for done in range(1, count + 1):
        load = Load(rotation(turn * (done / count)).rotate(upright), ZERO_BIVECTOR)
        stances.append(follow(constants, stances[-1], load, turn / (-count * step), step))
    return stances


def _reach(airframe: AirframeModel) -> float:
    """The widest lean (rad) at which the rotors carry the weight, whichever way the fuselage leans."""
    weaker = with_rotors(airframe.geometry, lambda one: one._replace(most_thrust=_RESERVE * one.most_thrust))
    leans = [math.inf]
    for way in np.linspace(0.0, math.tau, _WAYS, endpoint=False).tolist():
        turn = Bivector(math.cos(way), math.sin(way), 0.0) * math.pi
        stances = _turning(airframe._replace(geometry=weaker), turn)
        # Whether a course leaves the hinges time to unwind is for `demands` to say.
        short = [
            lacking > _MOST_LACKING * airframe.weight and all(plan.presence == 1.0 for plan in plans)
            for plans, _, lacking in stances
        ]
        leans += [max(short.index(True) - 2, 1) * _TURN_STEP] if any(short) else []
    return min(min(leans), _ANY_DIRECTION)
