"""The plant and PX4's rate loop, linearised in a hover.

They meet at the allocator's input: roll, pitch, yaw and thrust in PX4's normalised units.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from gacore import (
    ZERO_BIVECTOR,
    Airframe,
    Bivector,
    Jet,
    PerRotor,
    State,
    Vector,
    Wrench,
    dot,
    dual,
    net_tilt,
    rotation,
)
from gacore.airframe import throttles_for, thrust_frame, thrust_shares
from gacore.allocation import solve_thrusts
from gacore.jit import from_row, packed, row_of
from gacore.per_rotor import clamp_each
from hil.plant.dynamics import PlantModel, first_state
from hil.plant.plant import STEP_PLANT
from hil.plant.sensors import STEP
from hil.plant.wind import NO_NOISE, Gusts, air_for
from hil.px4.firmware import RateAndMixerGains
from hil.scenario.world import Wind
from hil.stability.linear import Array, LinearBlock, StepFunction, jacobian, linearised
from hil.standin.rate_loop import RateLoop, RateLoopState, step_rate_loop

STATE_SIZE = len(row_of(State()))
RATES = slice(STATE_SIZE - 3, STATE_SIZE)
"""Where the body rates stand among a state's numbers."""
_OUT_OF_GROUND_EFFECT = State(Vector(0.0, 0.0, -20.0))
_NO_GUSTS = Gusts(0.0, (0.0, 0.0), (0.0, 0.0))
_TRIM_STEPS = 4


def hovering(airframe: Airframe, tilt: float) -> State:
    """The state in which the thrust points up, with the servo at `tilt`."""
    return _OUT_OF_GROUND_EFFECT._replace(attitude=~thrust_frame(net_tilt(airframe.rotors, tilt)))


def hover_thrusts(airframe: Airframe, tilt: float) -> PerRotor:
    """Each rotor's thrust (N) in that hover, as far as it can give it."""
    rotors, weight = airframe.rotors, Wrench(airframe.body.mass * airframe.body.gravity, ZERO_BIVECTOR)
    return clamp_each(solve_thrusts(rotors, weight, tilt), 1e-3 * rotors.max_thrust, rotors.max_thrust)


def with_free_servo(airframe: Airframe) -> Airframe:
    """The same without the servo's stops, at which there would be no slope."""
    servo = airframe.servo
    if servo.min_angle == servo.max_angle:
        return airframe
    return airframe._replace(servo=servo._replace(min_angle=-math.pi / 2.0, max_angle=math.pi / 2.0))


def rate_loop_block(loop: RateLoop) -> LinearBlock:
    """From the gyro, and then the setpoint's rates and thrust, to the allocator's input."""

    def step(memory: list[float], inputs: list[float]) -> list[float]:
        gyro, setpoint, thrust = Bivector(*inputs[:3]), Bivector(*inputs[3:6]), inputs[6]
        after, throttles = step_rate_loop(
            loop, from_row(memory, RateLoopState()), gyro, setpoint, thrust, STEP
        )
        return row_of(after) + _unmixed(loop.firmware, throttles)

    return linearised(step, row_of(RateLoopState()), [0.0] * 6 + [0.5], STEP)


def _unmixed(firmware: RateAndMixerGains, throttles: PerRotor) -> list[float]:
    motors = thrust_shares(throttles, firmware.thrust_model)
    return [dot(row, motors) for row in firmware.unmix]


@lru_cache(maxsize=64)  # a search asks for the same plants with one controller after another
def plant_block(world: PlantModel, firmware: RateAndMixerGains, tilt: float) -> LinearBlock:
    """From the allocator's input, and then the tilt's command, to the state."""
    world = _smooth(world)
    airframe, rotors = world.airframe, world.airframe.rotors
    thrusts = hover_thrusts(airframe, tilt)
    start = first_state(world, hovering(airframe, tilt), thrusts, tilt, _NO_GUSTS)
    constants, mix = packed(world), np.array(firmware.mix)
    step_plant = STEP_PLANT.bind(constants, start, thrusts, 0.0, NO_NOISE, 0.0, 0.0)

    def moving_parts(truth: Any) -> tuple[Any, ...]:
        shaft = truth.rough.linkage.shaft if truth.rough else truth.tilt
        return (
            truth.state,
            truth.thrusts,
            shaft.value,
            shaft.rate,
            truth.rough.battery.load if truth.rough else 0.0,
        )

    shape = moving_parts(start)

    def step(numbers: list[float], inputs: list[float]) -> list[float]:
        state, thrusts, angle, rate, load = from_row(numbers, shape)
        shaft, rough = Jet(angle, rate, 0.0), start.rough
        if rough:
            rough = rough._replace(
                linkage=rough.linkage._replace(shaft=shaft), battery=rough.battery._replace(load=load)
            )
        throttles = throttles_for(from_row((inputs[:4] @ mix).tolist(), thrusts), firmware.thrust_model)
        truth = start._replace(state=state, thrusts=thrusts, tilt=shaft, rough=rough)
        after = step_plant(constants, truth, throttles, inputs[4], NO_NOISE, 0.0, STEP)
        return row_of(moving_parts(after)) + numbers[:STATE_SIZE]

    throttles = throttles_for(thrusts / rotors.max_thrust, rotors.curve)
    numbers, inputs = _trimmed(step, row_of(shape), [*_unmixed(firmware, throttles), tilt])
    return linearised(step, numbers, inputs, STEP, central=world.effects is not None)


def _smooth(world: PlantModel) -> PlantModel:
    """The plant in still air, without what has no slope or what the controller learns as an offset."""
    effects = world.effects
    if effects:
        servo = effects.servo._replace(backlash=0.0, gain_error=0.0, offset=0.0, pulse_period=0.0)
        effects = effects._replace(servo=servo)
    still = air_for(Wind())
    return world._replace(
        airframe=with_free_servo(world.airframe), air=still, has_ground=False, effects=effects
    )


def _trimmed(
    step: StepFunction, numbers: list[float], inputs: list[float]
) -> tuple[list[float], list[float]]:
    """The state and inputs of a steady hover near these, by Newton's method.

    It is free to choose the attitude, the state of the rotors and what they are told.
    """
    size, start = len(numbers), from_row(numbers, State())

    def point(change: Array) -> tuple[list[float], list[float]]:
        attitude = rotation(dual(Vector(change[0], change[1], 0.0))) * start.attitude
        rest = (np.array(numbers[STATE_SIZE:] + inputs[:4]) + change[2:]).tolist()
        return [*map(float, row_of(start._replace(attitude=attitude))), *rest[:-4]], rest[-4:] + inputs[4:]

    def drift(change: list[float]) -> list[float]:
        state, told = point(np.array(change))
        return [after - before for after, before in zip(step(state, told), state, strict=False)]

    change = np.zeros(size - STATE_SIZE + 6)
    missed = np.array(drift(change.tolist()))
    for _ in range(_TRIM_STEPS):
        if np.abs(missed).max() < 1e-10:
            break
        slopes = np.nan_to_num(jacobian(drift, change.tolist(), True))
        nearer = change - np.linalg.lstsq(slopes, missed)[0]
        left = np.array(drift(nearer.tolist()))
        if not left @ left < missed @ missed:  # this plant cannot hover
            break
        change, missed = nearer, left
    return point(change)
