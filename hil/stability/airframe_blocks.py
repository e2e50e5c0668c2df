"""The plant and PX4's rate loop, linearised in a hover.

They meet at the allocator's input: roll, pitch, yaw and thrust in PX4's normalised units. Two more inputs
push forward and right: the hinges' tilts (rad), or the thrust's x and y for canted rotors.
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
    Servo,
    State,
    Tilts,
    Vector,
    Wrench,
    dot,
    dual,
    rotation,
)
from gacore.airframe import (
    net_tilts,
    throttles_at,
    throttles_for,
    thrust_frame,
    thrust_range,
    thrust_shares,
)
from gacore.allocation import solve_thrusts
from gacore.hinge_allocation import trim
from gacore.jit import from_row, packed, row_of
from gacore.per_rotor import clamp_each, filled
from hil.plant.dynamics import PlantModel, first_state
from hil.plant.effects import Linkage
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
    return _OUT_OF_GROUND_EFFECT._replace(attitude=~thrust_frame(net_tilts(airframe.rotors, Tilts(tilt))))


def hover_thrusts(airframe: Airframe, tilt: float) -> PerRotor:
    """Each rotor's thrust (N) in that hover, as far as it can give it."""
    rotors, weight = airframe.rotors, Wrench(airframe.body.mass * airframe.body.gravity, ZERO_BIVECTOR)
    least, most = thrust_range(rotors)
    return clamp_each(solve_thrusts(rotors, weight, tilt), least + most * 1e-3, most)


def with_free_servo(airframe: Airframe) -> Airframe:
    """The same without the servo's stops, at which there would be no slope."""
    if mounts := airframe.rotors.mounts:
        widest = filled(mounts.most_angle, math.pi / 2.0)
        mounts = mounts._replace(least_angle=-widest, most_angle=widest)
    return airframe._replace(
        rotors=airframe.rotors._replace(mounts=mounts), servo=_without_stops(airframe.servo)
    )


def _without_stops(servo: Servo) -> Servo:
    if servo.min_angle == servo.max_angle:
        return servo
    return servo._replace(min_angle=-math.pi / 2.0, max_angle=math.pi / 2.0)


def rate_loop_block(loop: RateLoop) -> LinearBlock:
    """From the gyro, and then the setpoint's rates and thrust, to the allocator's input."""

    def step(memory: list[float], inputs: list[float]) -> list[float]:
        gyro, setpoint, thrust = Bivector(*inputs[:3]), Bivector(*inputs[3:6]), inputs[6]
        after, throttles = step_rate_loop(
            loop, from_row(memory, RateLoopState()), gyro, setpoint, thrust, STEP
        )
        roll, pitch, _, lift = _unmixed(loop.firmware, throttles)
        return [*row_of(after), roll, pitch, after.yaw, lift]

    return linearised(step, row_of(RateLoopState()), [0.0] * 6 + [0.5], STEP)


def _unmixed(firmware: RateAndMixerGains, throttles: PerRotor) -> list[float]:
    motors = thrust_shares(throttles, firmware.thrust_model)
    return [dot(row, motors) for row in firmware.unmix[:4]]


@lru_cache(maxsize=64)  # a search asks for the same plants with one controller after another
def plant_block(
    world: PlantModel, firmware: RateAndMixerGains, twist_per_yaw: float, tilt: float
) -> LinearBlock:
    """From the six inputs to the state. `twist_per_yaw` (rad) is for hinges that yaw."""
    world = _smooth(world)
    airframe, rotors = world.airframe, world.airframe.rotors
    thrusts = hover_thrusts(airframe, tilt)
    twist = trim(rotors, airframe.body.mass * airframe.body.gravity, tilt).tilts.twist
    start = first_state(world, hovering(airframe, tilt), thrusts, Tilts(tilt, 0.0, twist), _NO_GUSTS)
    constants, mix = packed(world), np.array(firmware.mix)
    level = (0.0,) * len(world.hinges)
    step_plant = STEP_PLANT.bind(constants, start, thrusts, level, NO_NOISE, 0.0, 0.0)

    def moving_parts(truth: Any) -> tuple[Any, ...]:
        shafts = [linkage.shaft for linkage in truth.rough.linkages] if truth.rough else truth.hinges
        return (
            truth.state,
            truth.thrusts,
            tuple((shaft.value, shaft.rate) for shaft in shafts),
            truth.rough.battery.load if truth.rough else 0.0,
        )

    shape = moving_parts(start)

    def step(numbers: list[float], inputs: list[float]) -> list[float]:
        state, thrusts, turning, load = from_row(numbers, shape)
        shafts = tuple(Jet(angle, rate, 0.0) for angle, rate in turning)
        if rough := start.rough:
            linkages = tuple(Linkage(shaft, 0.0) for shaft in shafts)
            rough = rough._replace(linkages=linkages, battery=rough.battery._replace(load=load))
        throttles = throttles_for(from_row((inputs @ mix).tolist(), thrusts), firmware.thrust_model)
        tilts = Tilts(inputs[4], inputs[5], inputs[2] * twist_per_yaw)
        angles = tuple(dot(hinge.share, tilts) for hinge in world.hinges)
        truth = start._replace(state=state, thrusts=thrusts, hinges=shafts, rough=rough)
        after = step_plant(constants, truth, throttles, angles, NO_NOISE, 0.0, STEP)
        return row_of(moving_parts(after)) + numbers[:STATE_SIZE]

    told = [*_unmixed(firmware, throttles_at(rotors, thrusts)), tilt, 0.0]
    told[2] += twist / twist_per_yaw if twist_per_yaw else 0.0
    numbers, inputs = _trimmed(step, row_of(shape), told)
    return linearised(step, numbers, inputs, STEP, central=world.effects is not None)


def _smooth(world: PlantModel) -> PlantModel:
    """The plant in still air, without what has no slope or what the controller learns as an offset."""
    effects = world.effects
    if effects:
        servo = effects.servo._replace(backlash=0.0, gain_error=0.0, offset=0.0, pulse_period=0.0)
        effects = effects._replace(servo=servo)
    still = air_for(Wind())
    hinges = tuple(hinge._replace(servo=_without_stops(hinge.servo)) for hinge in world.hinges)
    return world._replace(hinges=hinges, air=still, has_ground=False, effects=effects)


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
