"""The plant and PX4's rate loop, linearised in a hover.

They meet at the allocator's input: roll, pitch, yaw and thrust in PX4's normalised units. Two more inputs
push forward and right: the hinges' tilts (rad), or the thrust's x and y for canted rotors. The last is the
hinges' twist (rad).
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gacore import (
    Bivector,
    Jet,
    Order,
    Servo,
    State,
    Tilts,
    Vector,
    dot,
    dual,
    rotation,
)
from gacore.airframe_model import AirframeModel
from gacore.control.drive import ordered_angles
from gacore.control.gyro_loop import GyroLoop, GyroMemory, filter_gyro
from gacore.geometry import with_servos
from gacore.jit import Slots, from_row, packed, row_of
from gacore.motors import throttle_at, throttle_for, thrust_share
from hil.controllers.setup import ControllerSetup
from hil.plant.dynamics import PlantModel, PlantState, first_state
from hil.plant.effects import Linkage
from hil.plant.plant import plant_step_for
from hil.plant.sensors import STEP
from hil.plant.wind import NO_NOISE, Gusts, air_for
from hil.px4.firmware import RateAndMixerGains
from hil.routes.motor_commands import throttles_for
from hil.safety.poses import HeldPose, Pose, hover_in
from hil.scenario.world import Wind
from hil.stability.linear import Array, LinearBlock, StepFunction, jacobian, linearised
from hil.standin.rate_loop import RateLoop, RateLoopState, step_rate_loop

STATE_SIZE = len(row_of(State()))
RATES = slice(STATE_SIZE - 3, STATE_SIZE)
"""Where the body rates stand among a state's numbers."""
_NO_GUSTS = Gusts(0.0, (0.0, 0.0), (0.0, 0.0))
_TRIM_STEPS = 4
_STILL = Jet(0.0, 0.0, 0.0)


def with_free_servos(airframe: AirframeModel) -> AirframeModel:
    """The same without the servos' stops, at which there would be no slope."""
    geometry = with_servos(airframe.geometry, _without_stops)
    return airframe._replace(geometry=geometry, servo=_without_stops(airframe.servo))


def _without_stops(servo: Servo) -> Servo:
    if servo.min_angle == servo.max_angle:
        return servo
    widest = math.pi / 2.0 if servo.max_angle - servo.min_angle < math.pi else math.tau
    return servo._replace(min_angle=-widest, max_angle=widest)


def rate_loop_block(loop: RateLoop) -> LinearBlock:
    """From the gyro, and then the setpoint's rates and thrust, to the allocator's input."""

    def step(memory: list[float], inputs: list[float]) -> list[float]:
        gyro, setpoint, thrust = Bivector(*inputs[:3]), Bivector(*inputs[3:6]), inputs[6]
        before, room = from_row(memory, RateLoopState()), Slots([0.0] * len(loop.firmware.motors))
        after, throttles = step_rate_loop(loop, before, gyro, setpoint, thrust, STEP, (0.0, 0.0), room)
        roll, pitch, _, lift, _, _ = _unmixed(loop.firmware, throttles)
        return [*row_of(after), roll, pitch, after.yaw, lift]

    return linearised(step, row_of(RateLoopState()), [0.0] * 6 + [0.5], STEP)


def gyro_loop_block(
    setup: ControllerSetup,
    loop: GyroLoop,
    period: float,
    trim: Order,
    as_inputs: Callable[[Sequence[float]], list[float]],
) -> LinearBlock:
    """From the gyro, and then the order's rate and acceleration, to what it adds to the plant's inputs.

    `as_inputs` gives those for the throttles.
    """

    def step(memory: list[float], inputs: list[float]) -> list[float]:
        gyro, rate, acceleration = (Bivector(*inputs[first : first + 3]) for first in (0, 3, 6))
        after = filter_gyro(setup.gyro_filters, from_row(memory, GyroMemory()), gyro, period)
        order = trim._replace(rate=rate, acceleration=acceleration)
        throttles = throttles_for(setup.airframe, loop, order, after.rate, Slots(trim.thrusts))
        return [*row_of(after), *as_inputs(throttles)]

    return linearised(step, row_of(GyroMemory()), [0.0] * 9, period)


def allocator_inputs(
    firmware: RateAndMixerGains, hinges_yaw: bool, throttles: Sequence[float]
) -> list[float]:
    """The first six inputs for these throttles."""
    roll, pitch, yaw, *thrust = _unmixed(firmware, throttles)
    return [roll, pitch, 0.0 if hinges_yaw else yaw, *thrust]


def _unmixed(firmware: RateAndMixerGains, throttles: Sequence[float]) -> list[float]:
    motors = [thrust_share(throttle, firmware.thrust_model) for throttle in throttles]
    inputs: list[float] = (firmware.unmix @ motors).tolist()
    return inputs


class HoveringPlant:
    """The plant near a hover, as a function of the numbers that move."""

    def __init__(self, world: PlantModel, held: HeldPose) -> None:
        self._world = world = _smooth(world)
        angles = ordered_angles(world.airframe.geometry, held.order)
        self._start = first_state(world, held.state, held.order.thrusts, angles, _NO_GUSTS)
        self._constants = packed(world)
        self._step = plant_step_for(self._constants, self._start)
        self._shape = self._moving_parts(self._start)
        self.numbers = row_of(self._shape)

    def _moving_parts(self, truth: PlantState) -> tuple[Any, ...]:
        shafts = tuple(linkage.shaft[:2] for linkage in truth.rough.linkages)
        load = truth.rough.battery.load if self._world.effects.are_on else 0.0
        return truth.state, tuple(truth.thrusts), shafts, load

    def step(self, numbers: list[float], throttles: list[float], angles: list[float]) -> list[float]:
        """The numbers a step later, and then the state before it."""
        start = self._start
        state, thrusts, turning, load = from_row(numbers, self._shape)
        shafts = [Jet(angle, rate, 0.0) for angle, rate in turning]
        rough = start.rough._replace(
            linkages=Slots.of((Linkage(shaft, 0.0) for shaft in shafts), Linkage(_STILL, 0.0)),
            battery=start.rough.battery._replace(load=load),
        )
        truth = start._replace(
            state=state, thrusts=Slots(thrusts), hinges=Slots.of(shafts, _STILL), rough=rough
        )
        after = self._step(self._constants, truth, throttles, angles, NO_NOISE, 0.0, STEP)
        return row_of(self._moving_parts(after)) + numbers[:STATE_SIZE]


@lru_cache(maxsize=64)  # a search asks for the same plants with one controller after another
def plant_block(
    world: PlantModel, firmware: RateAndMixerGains, twist_per_yaw: float, pose: Pose
) -> LinearBlock:
    """From the inputs to the state. `twist_per_yaw` (rad) is for hinges that yaw."""
    geometry, mix = world.airframe.geometry, firmware.mix
    held = hover_in(world.airframe, pose)
    plant = HoveringPlant(world, held)

    def step(numbers: list[float], inputs: list[float]) -> list[float]:
        throttles = [throttle_for(motor, firmware.thrust_model) for motor in (inputs[:-1] @ mix).tolist()]
        tilts = Tilts(*inputs[4:])
        return plant.step(numbers, throttles, [dot(hinge.share, tilts) for hinge in geometry.hinges])

    order = held.order
    throttles = [
        throttle_at(*pair, geometry.curve) for pair in zip(geometry.rotors, order.thrusts, strict=True)
    ]
    told = _unmixed(firmware, throttles)
    if geometry.hinges:
        told[4:6] = order.tilt, order.right_tilt
    if twist_per_yaw:
        told[2] = order.twist_tilt / twist_per_yaw
    numbers, inputs = _trimmed(step, plant.numbers, told, twist_per_yaw)
    return linearised(step, numbers, inputs, STEP, central=world.effects.are_on)


def _smooth(world: PlantModel) -> PlantModel:
    """The plant in still air, without what has no slope or what the controller learns as an offset."""
    servo = world.effects.servo._replace(backlash=0.0, gain_error=0.0, offset=0.0, pulse_period=0.0)
    return world._replace(
        airframe=with_free_servos(world.airframe),
        air=air_for(Wind()),
        has_ground=False,
        effects=world.effects._replace(servo=servo),
    )


def _trimmed(
    step: StepFunction, numbers: list[float], inputs: list[float], twist_per_yaw: float
) -> tuple[list[float], list[float]]:
    """The state and inputs of a steady hover near these, by Newton's method.

    It is free to choose the attitude, the state of the rotors and what they are told.
    """
    size, start = len(numbers), from_row(numbers, State())

    def point(change: Array) -> tuple[list[float], list[float]]:
        attitude = rotation(dual(Vector(change[0], change[1], 0.0))) * start.attitude
        rest = (np.array(numbers[STATE_SIZE:] + inputs[:4]) + change[2:]).tolist()
        told = [*rest[-4:], *inputs[4:6], rest[-2] * twist_per_yaw]
        return [*map(float, row_of(start._replace(attitude=attitude))), *rest[:-4]], told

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
