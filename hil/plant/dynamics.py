"""One step of the true vehicle."""

import math
from typing import Any, NamedTuple

from gacore import (
    E23,
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Airframe,
    Bivector,
    Jet,
    PerRotor,
    State,
    Vector,
    constant,
    drag_force,
    step_body,
    step_servo,
    thrust_axis,
    torque_for,
)
from gacore.airframe import rotor_force, rotor_torque, step_rotors
from gacore.jit import is_none, jitable, outlined, replaced, specialised
from hil.plant.effects import (
    Battery,
    Effects,
    EffectState,
    Linkage,
    rotor_loads,
    step_linkage,
    step_motors,
    step_vibration,
)
from hil.plant.ground import LONGEST_STEP, ground_reaction, within_reach
from hil.plant.wind import Air, Gusts, Noise, step_wind

_LONGEST_STEP_IN_AIR = 0.002

Commanded = tuple[PerRotor, float]
"""The commanded thrusts and tilt."""
Flow = tuple[State, Vector]
"""The vehicle and the wind."""


class Pulse(NamedTuple):
    """A 1 - cosine shape in time."""

    start: float = 0.0
    duration: float = 0.0


class PlantFaults(NamedTuple):
    """What faults do to the vehicle. The default is nothing."""

    rotor_health: PerRotor
    torque: Bivector = ZERO_BIVECTOR
    gust: Vector = ZERO_VECTOR
    gust_time: Pulse = Pulse()
    upset_angle: float = 0.0
    """A roll (rad) that is forced on the vehicle, from rest to rest, whatever its rotors do."""
    upset_time: Pulse = Pulse()
    servo_direction: float = 1.0


class PlantModel(NamedTuple):
    """All that the plant's step needs besides its state."""

    airframe: Airframe
    air: Air
    has_ground: bool
    faults: PlantFaults
    effects: Effects | None = None
    """Compiled code leaves out what it does not need if there are none."""


class PlantState(NamedTuple):
    """The true vehicle and its wind at one moment."""

    state: State
    thrusts: PerRotor
    tilt: Jet[float]
    gusts: Gusts
    wind: Vector
    specific_force: Vector
    """What a perfect accelerometer reads, in body axes."""
    on_ground: bool
    rough: EffectState | None = None


class Drive(NamedTuple):
    """The rotors and the servo after a moment, and what they did to the fuselage meanwhile, in its axes."""

    thrusts: PerRotor
    tilt: Jet[float]
    rough: EffectState | None
    force: Vector
    torque: Bivector


def first_state(world: PlantModel, state: State, thrusts: PerRotor, tilt: float, gusts: Gusts) -> PlantState:
    """A vehicle in the air whose rotors and servo have long been so."""
    rough = world.effects and EffectState(Linkage(constant(tilt), tilt), Battery(), thrusts * 0.0)
    return PlantState(state, thrusts, constant(tilt), gusts, world.air.steady, ZERO_VECTOR, False, rough)


@outlined
def step_world(
    world: PlantModel,
    truth: PlantState,
    thrusts: PerRotor,
    tilt: float,
    noise: Noise,
    time: float,
    step: float,
) -> PlantState:
    """Advance from `time` by `step` seconds, with these rotor thrusts (N) and this tilt commanded."""
    airframe, faults, body = world.airframe, world.faults, world.airframe.body
    gusts, wind = step_air(world, truth.gusts, truth.state, noise, time, step)
    low = world.has_ground and within_reach(airframe, truth.state, step)
    count = math.ceil(step / (LONGEST_STEP if low else _LONGEST_STEP_IN_AIR) - 1e-9)
    span = step / count

    state, support, tipping = truth.state, ZERO_VECTOR, ZERO_BIVECTOR
    drive = Drive(truth.thrusts, truth.tilt, truth.rough, ZERO_VECTOR, ZERO_BIVECTOR)
    for index in range(count):
        command = thrusts, tilt * faults.servo_direction
        drive = _step_drive(world.effects, world, drive, command, (state, wind), time + index * span, span)
        if low:
            support, tipping = ground_reaction(airframe, state)
        torque = drive.torque + tipping + faults.torque
        upset, now = faults.upset_time, time + (index + 0.5) * span
        if upset.start < now < upset.start + upset.duration:
            forced = E23 * (2.0 * faults.upset_angle / upset.duration * _pulse(upset, now + span / 2.0))
            torque = torque_for(body.inertia, state.rate, (forced - state.rate) / span)
        outside = support + drag_force(airframe.drag, state.velocity - wind)
        state = step_body(body, state, drive.force, outside, torque, span)

    force, rough = _felt(world.effects, world, drive, step)
    outside = support + drag_force(airframe.drag, state.velocity - wind)
    felt = ((~state.attitude).rotate(outside) + force) / body.mass
    return PlantState(state, drive.thrusts, drive.tilt, gusts, wind, felt, support.z < 0.0, rough)


@jitable
def step_air(
    world: PlantModel, gusts: Gusts, state: State, noise: Noise, time: float, step: float
) -> tuple[Gusts, Vector]:
    """The turbulence after a step from `time`, and the wind meanwhile with any fault's gust."""
    gusts, wind = step_wind(world.air, gusts, state, noise, step)
    return gusts, wind + world.faults.gust * _pulse(world.faults.gust_time, time + step / 2.0)


def _step_clean_drive(
    _: None, world: PlantModel, drive: Drive, command: Commanded, flow: Flow, time: float, span: float
) -> Drive:
    airframe = world.airframe
    thrusts, mean = step_rotors(airframe.rotors, drive.thrusts, command[0], span)
    tilt = step_servo(airframe.servo, drive.tilt, command[1], span)
    axis, mean = thrust_axis((drive.tilt.value + tilt.value) / 2.0), weakened(mean, world.faults.rotor_health)
    return Drive(
        thrusts,
        tilt,
        None,
        rotor_force(airframe.rotors, mean, axis),
        rotor_torque(airframe.rotors, mean, axis),
    )


def _step_rough_drive(
    effects: Any, world: PlantModel, drive: Drive, command: Commanded, flow: Flow, time: float, span: float
) -> Drive:
    airframe, health, before = world.airframe, world.faults.rotor_health, drive.tilt.value
    rough: Any = drive.rough
    battery, thrusts = step_motors(
        effects.rotors, airframe.rotors, rough.battery, drive.thrusts, command[0], span
    )
    linkage, tilt = step_linkage(effects.servo, airframe.servo, rough.linkage, before, command[1], time, span)
    midway = Jet((before + tilt.value) / 2.0, tilt.rate, tilt.acceleration)
    force, torque = rotor_loads(
        effects,
        airframe,
        flow[0],
        flow[1],
        weakened(drive.thrusts, health),
        weakened(thrusts, health),
        midway,
        span,
    )
    rough = EffectState(linkage, battery, rough.angles, rough.shake, rough.gyro_shake)
    return Drive(thrusts, tilt, rough, force, torque)


def _felt_clean(_: None, world: PlantModel, drive: Drive, step: float) -> tuple[Vector, None]:
    thrusts = weakened(drive.thrusts, world.faults.rotor_health)
    return rotor_force(world.airframe.rotors, thrusts, thrust_axis(drive.tilt.value)), None


def _felt_rough(effects: Any, world: PlantModel, drive: Drive, step: float) -> tuple[Vector, EffectState]:
    """The rotors' force at the end of a step, and the effects' state with the vibration then."""
    rough: Any = drive.rough
    angles, shake, gyro_shake = step_vibration(effects.rotors, rough.angles, drive.thrusts, step)
    return drive.force, EffectState(rough.linkage, rough.battery, angles, shake, gyro_shake)


_step_drive, _felt = (
    specialised(_step_rough_drive, _step_clean_drive, is_none),
    specialised(_felt_rough, _felt_clean, is_none),
)


@jitable
def _pulse(pulse: Pulse, time: float) -> float:
    if not pulse.start < time < pulse.start + pulse.duration:
        return 0.0
    return 0.5 - 0.5 * math.cos(math.tau * (time - pulse.start) / pulse.duration)


@jitable
def weakened(thrusts: PerRotor, health: PerRotor) -> PerRotor:
    for index in range(len(thrusts)):
        thrusts = replaced(thrusts, index, thrusts[index] * health[index])
    return thrusts
