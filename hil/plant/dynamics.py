"""One step of the true vehicle."""

import math
from typing import NamedTuple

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
    drag_force,
    rotor_wrench,
    step_body,
    step_servo,
    thrust_axis,
    torque_for,
)
from gacore.airframe import EACH, step_rotors
from gacore.jit import jitable
from hil.plant.ground import LONGEST_STEP, ground_reaction, within_reach
from hil.plant.wind import Air, Gusts, Noise, step_wind

_LONGEST_STEP_IN_AIR = 0.002


class Pulse(NamedTuple):
    """A 1 - cosine shape in time."""

    start: float = 0.0
    duration: float = 0.0


class PlantFaults(NamedTuple):
    """What faults do to the vehicle. The default is nothing."""

    rotor_health: PerRotor = EACH
    torque: Bivector = ZERO_BIVECTOR
    gust: Vector = ZERO_VECTOR
    gust_time: Pulse = Pulse()
    upset_angle: float = 0.0
    """A roll (rad) that is forced on the vehicle, from rest to rest, whatever its rotors do."""
    upset_time: Pulse = Pulse()


class PlantModel(NamedTuple):
    """All that the plant's step needs besides its state."""

    airframe: Airframe
    air: Air
    has_ground: bool
    faults: PlantFaults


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


@jitable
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
    gusts, wind = step_wind(world.air, truth.gusts, truth.state, noise, step)
    wind = wind + faults.gust * _pulse(faults.gust_time, time + step / 2.0)
    low = world.has_ground and within_reach(airframe, truth.state, step)
    count = math.ceil(step / (LONGEST_STEP if low else _LONGEST_STEP_IN_AIR) - 1e-9)
    span = step / count

    state, rotors, servo = truth.state, truth.thrusts, truth.tilt
    support, tipping = ZERO_VECTOR, ZERO_BIVECTOR
    for index in range(count):
        rotors, mean = step_rotors(airframe.rotors, rotors, thrusts, span)
        before, servo = servo.value, step_servo(airframe.servo, servo, tilt, span)
        angle = (before + servo.value) / 2.0
        wrench = rotor_wrench(airframe.rotors, _weakened(mean, faults.rotor_health), angle)
        if low:
            support, tipping = ground_reaction(airframe, state)
        torque = wrench.torque + tipping + faults.torque
        upset, now = faults.upset_time, time + (index + 0.5) * span
        if upset.start < now < upset.start + upset.duration:
            forced = E23 * (2.0 * faults.upset_angle / upset.duration * _pulse(upset, now + span / 2.0))
            torque = torque_for(body.inertia, state.rate, (forced - state.rate) / span)
        outside = support + drag_force(airframe.drag, state.velocity - wind)
        state = step_body(body, state, thrust_axis(angle) * -wrench.thrust, outside, torque, span)

    thrust = rotor_wrench(airframe.rotors, _weakened(rotors, faults.rotor_health), servo.value).thrust
    outside = support + drag_force(airframe.drag, state.velocity - wind)
    felt = ((~state.attitude).rotate(outside) - thrust_axis(servo.value) * thrust) / body.mass
    return PlantState(state, rotors, servo, gusts, wind, felt, support.z < 0.0)


@jitable
def _pulse(pulse: Pulse, time: float) -> float:
    if not pulse.start < time < pulse.start + pulse.duration:
        return 0.0
    return 0.5 - 0.5 * math.cos(math.tau * (time - pulse.start) / pulse.duration)


@jitable
def _weakened(thrusts: PerRotor, health: PerRotor) -> PerRotor:
    return PerRotor(
        thrusts[0] * health[0], thrusts[1] * health[1], thrusts[2] * health[2], thrusts[3] * health[3]
    )
