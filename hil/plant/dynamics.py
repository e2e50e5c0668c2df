"""One step of the true vehicle."""

import math
from typing import Any, NamedTuple

from gacore import (
    E23,
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Airframe,
    Bivector,
    PerRotor,
    State,
    Tilts,
    Vector,
    constant,
    dot,
    drag_force,
    step_body,
    step_servo,
    torque_for,
)
from gacore.airframe import axes_at, rotor_force, rotor_torque, step_rotors
from gacore.elementary import cos
from gacore.jit import is_none, jitable, outlined, replaced, specialised
from gacore.per_rotor import each_times
from hil.plant.effects import (
    Battery,
    Effects,
    EffectState,
    Linkage,
    TurningMounts,
    rotor_loads,
    step_linkage,
    step_motors,
    step_vibration,
)
from hil.plant.ground import LONGEST_STEP, ground_reaction, within_reach
from hil.plant.hinges import Angles, HingeMotion, PlantHinge, rotor_angles
from hil.plant.wind import Air, Gusts, Noise, step_wind

_LONGEST_STEP_IN_AIR = 0.002

Commanded = tuple[PerRotor, Angles]
"""The commanded thrusts, and angles of the hinges."""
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


class PlantModel(NamedTuple):
    """All that the plant's step needs besides its state."""

    airframe: Airframe
    hinges: tuple[PlantHinge, ...]
    """At least one. They take the place of the airframe's servo."""
    air: Air
    has_ground: bool
    faults: PlantFaults
    effects: Effects | None = None
    """Compiled code leaves out what it does not need if there are none."""


class PlantState(NamedTuple):
    """The true vehicle and its wind at one moment."""

    state: State
    thrusts: PerRotor
    hinges: HingeMotion
    gusts: Gusts
    wind: Vector
    specific_force: Vector
    """What a perfect accelerometer reads, in body axes."""
    on_ground: bool
    rough: EffectState | None = None


class Drive(NamedTuple):
    """The rotors and the hinges after a moment, and what they did to the fuselage meanwhile, in its axes."""

    thrusts: PerRotor
    hinges: HingeMotion
    rough: EffectState | None
    force: Vector
    torque: Bivector


def first_state(world: PlantModel, state: State, thrusts: PerRotor, tilts: Tilts, gusts: Gusts) -> PlantState:
    """A vehicle in the air whose rotors and hinges have long been so."""
    hinges = tuple(constant(dot(hinge.share, tilts)) for hinge in world.hinges)
    linkages = tuple(Linkage(angle, angle.value) for angle in hinges)
    rough = world.effects and EffectState(linkages, Battery(), thrusts * 0.0)
    return PlantState(state, thrusts, hinges, gusts, world.air.steady, ZERO_VECTOR, False, rough)


@outlined
def step_world(
    world: PlantModel,
    truth: PlantState,
    thrusts: PerRotor,
    angles: Angles,
    noise: Noise,
    time: float,
    step: float,
) -> PlantState:
    """Advance from `time` by `step` seconds, with these rotor thrusts (N) and hinges' angles commanded."""
    airframe, faults, body = world.airframe, world.faults, world.airframe.body
    gusts, wind = step_air(world, truth.gusts, truth.state, noise, time, step)
    low = world.has_ground and within_reach(airframe, truth.state, step)
    count = math.ceil(step / (LONGEST_STEP if low else _LONGEST_STEP_IN_AIR) - 1e-9)
    span = step / count

    state, support, tipping = truth.state, ZERO_VECTOR, ZERO_BIVECTOR
    drive = Drive(truth.thrusts, truth.hinges, truth.rough, ZERO_VECTOR, ZERO_BIVECTOR)
    for index in range(count):
        drive = _step_drive(
            world.effects, world, drive, (thrusts, angles), (state, wind), time + index * span, span
        )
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
    return PlantState(state, drive.thrusts, drive.hinges, gusts, wind, felt, support.z < 0.0, rough)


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
    rotors = world.airframe.rotors
    thrusts, mean = step_rotors(rotors, drive.thrusts, command[0], span)
    motion = drive.hinges
    for index in range(len(motion)):
        hinge = world.hinges[index]
        motion = replaced(
            motion, index, step_servo(hinge.servo, motion[index], command[1][index] * hinge.direction, span)
        )
    axes = axes_at(rotors, rotor_angles(world.hinges, drive.hinges, motion))
    mean = each_times(mean, world.faults.rotor_health)
    return Drive(thrusts, motion, None, rotor_force(mean, axes), rotor_torque(rotors, mean, axes))


def _step_rough_drive(
    effects: Any, world: PlantModel, drive: Drive, command: Commanded, flow: Flow, time: float, span: float
) -> Drive:
    rotors = world.airframe.rotors
    health = world.faults.rotor_health
    rough: Any = drive.rough
    battery, thrusts = step_motors(effects.rotors, rotors, rough.battery, drive.thrusts, command[0], span)
    linkages = rough.linkages
    motion = drive.hinges
    for index in range(len(motion)):
        hinge = world.hinges[index]
        told = command[1][index] * hinge.direction
        linkage, angle = step_linkage(
            effects.servo, hinge.servo, linkages[index], motion[index].value, told, time, span
        )
        linkages = replaced(linkages, index, linkage)
        motion = replaced(motion, index, angle)
    axes = axes_at(rotors, rotor_angles(world.hinges, drive.hinges, motion))
    force, torque = rotor_loads(
        effects,
        rotors,
        flow[0],
        flow[1],
        each_times(drive.thrusts, health),
        each_times(thrusts, health),
        TurningMounts(axes, world.hinges, motion),
        span,
    )
    rough = EffectState(linkages, battery, rough.angles, rough.shake, rough.gyro_shake)
    return Drive(thrusts, motion, rough, force, torque)


def _felt_clean(_: None, world: PlantModel, drive: Drive, step: float) -> tuple[Vector, None]:
    thrusts = each_times(drive.thrusts, world.faults.rotor_health)
    axes = axes_at(world.airframe.rotors, rotor_angles(world.hinges, drive.hinges, drive.hinges))
    return rotor_force(thrusts, axes), None


def _felt_rough(effects: Any, world: PlantModel, drive: Drive, step: float) -> tuple[Vector, EffectState]:
    """The rotors' force at the end of a step, and the effects' state with the vibration then."""
    rough: Any = drive.rough
    angles, shake, gyro_shake = step_vibration(effects.rotors, rough.angles, drive.thrusts, step)
    return drive.force, EffectState(rough.linkages, rough.battery, angles, shake, gyro_shake)


_step_drive, _felt = (
    specialised(_step_rough_drive, _step_clean_drive, is_none),
    specialised(_felt_rough, _felt_clean, is_none),
)


@jitable
def _pulse(pulse: Pulse, time: float) -> float:
    if not pulse.start < time < pulse.start + pulse.duration:
        return 0.0
    return 0.5 - 0.5 * cos(math.tau * (time - pulse.start) / pulse.duration)
