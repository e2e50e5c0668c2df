"""One step of the true vehicle."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gacore import (
    E23,
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Bivector,
    Jet,
    State,
    Vector,
    constant,
    drag_force,
    step_body,
    torque_for,
)
from gacore.airframe_model import AirframeModel
from gacore.elementary import cos
from gacore.geometry import UNTURNED, Load, Turn, rotor_load, turn_by
from gacore.jit import Items, Slots, copied, jitable, outlined, scratch
from gacore.motors import Settling, settling, step_rotor
from hil.plant.effects import (
    Battery,
    Effects,
    EffectState,
    Linkage,
    RotorMotion,
    rough_load,
    step_linkage,
    step_motors,
    step_vibration,
)
from hil.plant.ground import LONGEST_STEP, ground_reaction, within_reach
from hil.plant.hinges import Angles
from hil.plant.wind import Air, Gusts, Noise, step_wind

_LONGEST_STEP_IN_AIR = 0.002
_STILL = constant(0.0)


class Pulse(NamedTuple):
    """A 1 - cosine shape in time."""

    start: float = 0.0
    duration: float = 0.0


class PlantFaults(NamedTuple):
    """What faults do to the vehicle."""

    rotor_health: Items[float]
    """The share of its thrust that each rotor gives."""
    servo_directions: Items[float]
    """For each hinge: 1, or -1 if its servo is reversed."""
    torque: Bivector = ZERO_BIVECTOR
    gust: Vector = ZERO_VECTOR
    gust_time: Pulse = Pulse()
    upset_angle: float = 0.0
    """A roll (rad) that is forced on the vehicle, from rest to rest, whatever its rotors do."""
    upset_time: Pulse = Pulse()


class PlantModel(NamedTuple):
    """All that the plant's step needs besides its state."""

    airframe: AirframeModel
    air: Air
    has_ground: bool
    faults: PlantFaults
    effects: Effects


class PlantState(NamedTuple):
    """The true vehicle and its wind at one moment."""

    state: State
    thrusts: Slots[float]
    hinges: Slots[Jet[float]]
    gusts: Gusts
    wind: Vector
    specific_force: Vector
    """What a perfect accelerometer reads, in body axes."""
    on_ground: bool
    rough: EffectState


def first_state(
    world: PlantModel, state: State, thrusts: Sequence[float], angles: Angles, gusts: Gusts
) -> PlantState:
    """A vehicle in the air whose rotors and hinges have long been so."""
    hinges = Slots.of(map(constant, angles), _STILL)
    linkages = Slots.of((Linkage(angle, angle.value) for angle in hinges), Linkage(_STILL, 0.0))
    rough = EffectState(linkages, Battery(), Slots([0.0] * len(thrusts)))
    return PlantState(state, Slots(thrusts), hinges, gusts, world.air.steady, ZERO_VECTOR, False, rough)


@outlined
def step_world(
    world: PlantModel,
    truth: PlantState,
    thrusts: Sequence[float],
    angles: Angles,
    noise: Noise,
    time: float,
    step: float,
) -> PlantState:
    """Advance from `time` by `step` seconds, with these rotor thrusts (N) and hinges' angles commanded.

    The `Slots` of `truth` change in place.
    """
    airframe, faults, body = world.airframe, world.faults, world.airframe.body
    effects = world.effects
    gusts, wind = step_air(world, truth.gusts, truth.state, noise, time, step)
    low = world.has_ground and within_reach(airframe, truth.state, step)
    count = math.ceil(step / (LONGEST_STEP if low else _LONGEST_STEP_IN_AIR) - 1e-9)
    span = step / count

    state, support, tipping = truth.state, ZERO_VECTOR, ZERO_BIVECTOR
    linkages, battery, shaft_angles, shake, gyro_shake = truth.rough
    load = Load(ZERO_VECTOR, ZERO_BIVECTOR)
    turns = scratch(UNTURNED, len(truth.hinges))
    left = settling(airframe.geometry.lag, span)
    for index in range(count):
        _turn_hinges(world, truth, angles, time + index * span, span, turns)
        if effects.are_on:
            motion = RotorMotion(copied(truth.thrusts), truth.thrusts, truth.hinges, turns)
            battery = step_motors(effects.rotors, airframe.geometry, battery, truth.thrusts, thrusts, span)
            load = rough_load(effects, airframe.geometry, faults.rotor_health, motion, state, wind, span)
        else:
            load = _step_clean_rotors(world, truth.thrusts, thrusts, turns, left)
        if low:
            support, tipping = ground_reaction(airframe, state)
        torque = load.torque + tipping + faults.torque
        upset, now = faults.upset_time, time + (index + 0.5) * span
        if upset.start < now < upset.start + upset.duration:
            forced = E23 * (2.0 * faults.upset_angle / upset.duration * _pulse(upset, now + span / 2.0))
            torque = torque_for(body.inertia, state.rate, (forced - state.rate) / span)
        outside = support + drag_force(airframe.drag, state.velocity - wind)
        state = step_body(body, state, load.force, outside, torque, span)

    force = load.force
    if effects.are_on:
        shake, gyro_shake = step_vibration(effects.rotors, shaft_angles, truth.thrusts, step)
    else:
        force = _present_force(world, truth, turns)
    outside = support + drag_force(airframe.drag, state.velocity - wind)
    felt = ((~state.attitude).rotate(outside) + force) / body.mass
    rough = EffectState(linkages, battery, shaft_angles, shake, gyro_shake)
    return PlantState(state, truth.thrusts, truth.hinges, gusts, wind, felt, support.z < 0.0, rough)


@jitable
def step_air(
    world: PlantModel, gusts: Gusts, state: State, noise: Noise, time: float, step: float
) -> tuple[Gusts, Vector]:
    """The turbulence after a step from `time`, and the wind meanwhile with any fault's gust."""
    gusts, wind = step_wind(world.air, gusts, state, noise, step)
    return gusts, wind + world.faults.gust * _pulse(world.faults.gust_time, time + step / 2.0)


@jitable
def _turn_hinges(
    world: PlantModel, truth: PlantState, angles: Angles, time: float, span: float, turns: Slots[Turn]
) -> None:
    """Step the servos and the hinges in place, and fill `turns` with where those are midway."""
    linkages = truth.rough.linkages
    for index in range(len(truth.hinges)):
        servo = world.airframe.geometry.hinges[index].servo
        told = angles[index] * world.faults.servo_directions[index]
        before = truth.hinges[index].value
        linkages[index], after = step_linkage(
            world.effects.servo, servo, linkages[index], before, told, time, span
        )
        truth.hinges[index] = after
        turns[index] = turn_by((before + after.value) / 2.0)


@jitable
def _step_clean_rotors(
    world: PlantModel, thrusts: Slots[float], command: Sequence[float], turns: Slots[Turn], left: Settling
) -> Load:
    """Step the thrusts in place, and return their mean load."""
    geometry = world.airframe.geometry
    given = scratch(0.0, len(thrusts))
    for index in range(len(thrusts)):
        thrusts[index], mean = step_rotor(geometry.rotors[index], thrusts[index], command[index], left)
        given[index] = mean * world.faults.rotor_health[index]
    return rotor_load(geometry, given, turns)


@jitable
def _present_force(world: PlantModel, truth: PlantState, turns: Slots[Turn]) -> Vector:
    """That of clean rotors. It overwrites `turns`."""
    for index in range(len(truth.hinges)):
        turns[index] = turn_by(truth.hinges[index].value)
    given = scratch(0.0, len(truth.thrusts))
    for index in range(len(given)):
        given[index] = truth.thrusts[index] * world.faults.rotor_health[index]
    return rotor_load(world.airframe.geometry, given, turns).force


@jitable
def _pulse(pulse: Pulse, time: float) -> float:
    if not pulse.start < time < pulse.start + pulse.duration:
        return 0.0
    return 0.5 - 0.5 * cos(math.tau * (time - pulse.start) / pulse.duration)
