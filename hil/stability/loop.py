"""The whole flown loop as a transfer matrix, broken where the motors and the servo get their commands.

    state --link--> our controller --link--> PX4's rate loop --X--> allocator, rotors, body --> state

Where we command the motors, our loop on the gyro stands in the place of PX4's.

So a margin is that of all feedback together, ours and PX4's, against an error in the vehicle.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gacore.control.gyro_loop import GyroLoop, GyroTiming
from hil.parameters.derivation import twist_per_yaw
from hil.plant.dynamics import PlantModel
from hil.plant.sensors import STEP
from hil.px4.firmware import require_rotor_count
from hil.px4.parameters import Value
from hil.routes.thrust import USUAL_THRUST_ROUTE, ThrustRoute
from hil.safety.poses import Pose
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.stability.airframe_blocks import (
    RATES,
    STATE_SIZE,
    allocator_inputs,
    gyro_loop_block,
    plant_block,
    rate_loop_block,
)
from hil.stability.controller_block import ControllerBlock, OpenControlLoop
from hil.stability.linear import Array, Complex, LinearBlock
from hil.standin.rate_loop import rate_loop_for

AXES = ("roll", "pitch", "yaw", "thrust", "tilt", "side")
"""The first four are the allocator's patterns of thrust, so they turn with rotors that tilt.

The last two push forward and right, by the hinges or by canted rotors.
"""
_LOWEST_FREQUENCY = 0.2
"""rad/s."""
_FREQUENCIES = 200
_SLOWEST_GROWTH = 0.05
"""1/s. A mode that grows more slowly counts as an integrator."""


class LoopTiming(NamedTuple):
    """When things happen around the loop, in seconds."""

    period: float = 0.008
    """Between two states."""
    delay: float = 0.008
    """From a state's sampling until PX4's rate loop has its setpoint. The controller is told this."""
    rate_lag: float = 0.002
    """By which the state's rates are older than it says, since they are a mean over the time before."""
    tilt_delay: float = 0.012
    """By which the tilt reaches the output later than the setpoint."""
    has_real_servo: bool = False
    """The controller then allows for the wait until the servo's next pulse."""
    gyro: GyroTiming = GyroTiming()
    """Of the link to the motors, where we command them."""

    def delayed(self, delay: float) -> "LoopTiming":
        """With so many more seconds on each link."""
        return self._replace(delay=self.delay + delay, gyro=self.gyro._replace(delay=self.gyro.delay + delay))


class FlownLoop(NamedTuple):
    """A vehicle and a controller, around a PX4 with these parameters."""

    vehicle: Vehicle
    controller: ControllerTable
    parameters: Mapping[str, Value]
    timing: LoopTiming = LoopTiming()
    route: ThrustRoute = USUAL_THRUST_ROUTE
    coordination: float = 0.0
    """The share of the tilt that the controller chooses."""


class LoopResponse(NamedTuple):
    """The broken loop L. Closed, it is u = -L u."""

    frequencies: Array
    """rad/s."""
    matrix: Complex
    """A square matrix for each frequency, in the order of `AXES`."""
    is_stable: bool


class Feedback(ABC):
    """All of the loop but the plant, in one pose: from the true state to the plant's inputs."""

    def __init__(self, loop: FlownLoop, pose: Pose) -> None:
        airframe = loop.vehicle.airframe_model()
        timing = loop.timing
        require_rotor_count(loop.parameters, len(airframe.geometry.positions))
        self.pose = pose
        self._rate_loop = rate_loop_for(loop.parameters)
        self.firmware = self._rate_loop.firmware
        self._timing = timing
        period = max(timing.period, 1.0 / (loop.controller.step_rate() or math.inf))
        self._twist_per_yaw = twist_per_yaw(loop.vehicle, loop.parameters)
        servo_delay = timing.tilt_delay + loop.vehicle.pulse_wait()
        known_delay = servo_delay if timing.has_real_servo else timing.tilt_delay
        self._setup = loop.controller.resolved(airframe, loop.vehicle)
        self._gyro_loop = self._setup.gyro_loop(timing.gyro) if loop.route.has_gyro_loop else GyroLoop()
        inner = loop.route.inner_loop(self.firmware, airframe, known_delay, self._gyro_loop)
        opened = OpenControlLoop(
            loop.vehicle, loop.controller, inner, pose, loop.coordination, period, timing.delay
        )
        self._trim_order = opened.trim_order

        # Stability is judged on a line just right of the imaginary axis, which passes the integrators.
        self.frequencies = np.geomspace(_LOWEST_FREQUENCY, math.pi / period, _FREQUENCIES)
        past_integrators = np.linspace(0.0, _LOWEST_FREQUENCY, 16, endpoint=False)
        line = _SLOWEST_GROWTH + 1j * np.concatenate([past_integrators, self.frequencies[1::2]])
        self.s = s = np.concatenate([1j * self.frequencies, line])

        self._ours = ControllerBlock(opened, self.firmware, self._twist_per_yaw).at(s)
        self._modes = self._ours.modes
        self._on_its_way = np.tile(_held_and_late(s, period, timing.delay)[:, None, None], (1, 1, STATE_SIZE))
        """What the links make of each of the state's numbers, until the order for it has arrived."""
        self._on_its_way[:, :, RATES] *= np.exp(-s * timing.rate_lag)[:, None, None]
        self._through_servo = np.exp(-s * (servo_delay + airframe.servo.delay))[:, None, None]

    @abstractmethod
    def around(self, world: PlantModel) -> LoopResponse:
        """The loop with this plant in it."""

    def _of_the_gyros_loop(self, as_inputs: Callable[[Sequence[float]], list[float]]) -> Complex:
        """From the state to what that adds to the inputs, which `as_inputs` gives for the throttles."""
        gyro, s = self._timing.gyro, self.s
        block = gyro_loop_block(self._setup, self._gyro_loop, gyro.period, self._trim_order, as_inputs)
        self._modes = np.hstack([self._modes, block.modes(s)])
        response = block.response(s)
        gains = response[:, :, 3:] @ (self._ours.orders.motion * self._on_its_way)
        late = _held_and_late(s, gyro.period, gyro.delay + STEP / 2.0)
        gains[:, :, RATES] += response[:, :, :3] * late[:, None, None]
        return np.asarray(gains)

    def _is_stable(self, plant: LinearBlock, matrix: Complex) -> bool:
        """`matrix` is the loop at each `s`, broken at all of the plant's inputs."""
        line = slice(_FREQUENCIES, None)
        closing = np.linalg.det(np.eye(matrix.shape[1]) + matrix[line]) * self._ours.own_loop[line]
        return _unstable_poles(closing, np.hstack([self._modes[line], plant.modes(self.s[line])])) == 0


class AllocatedFeedback(Feedback):
    """Where the rotors and the hinges move in the allocator's patterns."""

    def __init__(self, loop: FlownLoop, pose: Pose) -> None:
        super().__init__(loop, pose)
        sent = self._ours.setpoints * self._on_its_way
        sideways = sent[:, 7:9] + self._ours.orders.tilts[:, :2] * self._on_its_way
        if loop.vehicle.servos():
            sideways = sideways * self._through_servo
        to_allocator = sent[:, [4, 5, 6, 3]]
        if loop.route.has_rate_loop:
            block = rate_loop_block(self._rate_loop)
            theirs = block.response(self.s)
            to_allocator = theirs[:, :, 3:] @ sent[:, :4]
            to_allocator[:, :, RATES] += theirs[:, :, :3]
            self._modes = np.hstack([self._modes, block.modes(self.s)])
        self._gains = np.concatenate([to_allocator, sideways], axis=1)
        if self._gyro_loop.gain:
            hinges_yaw = bool(self._setup.airframe.geometry.served.twist)
            self._gains += self._of_the_gyros_loop(partial(allocator_inputs, self.firmware, hinges_yaw))
        # The plant's seventh input is the hinges' twist: the yaw again, but as late as a servo gets it.
        self._to_plant = np.tile(np.eye(len(AXES) + 1, len(AXES), dtype=complex), (len(self.s), 1, 1))
        self._to_plant[:, -1, AXES.index("yaw")] = self._twist_per_yaw * self._through_servo[:, 0, 0]

    def around(self, world: PlantModel) -> LoopResponse:
        plant = plant_block(world, self.firmware, self._twist_per_yaw, self.pose)
        matrix = -self._gains @ plant.response(self.s) @ self._to_plant
        return LoopResponse(self.frequencies, matrix[:_FREQUENCIES], self._is_stable(plant, matrix))


def _held_and_late(s: Complex, period: float, delay: float) -> Complex:
    """A value that changes once in a `period` and comes after a `delay`, as the plant's steps see it."""
    return np.asarray(STEP / period * np.expm1(-s * period) / np.expm1(-s * STEP) * np.exp(-s * delay))


def _unstable_poles(closing: Complex, modes: Complex) -> int:
    """Nyquist's criterion: each unstable pole turns the characteristic function back by half a turn.

    That function is the determinant that closes the loops, times the open loop's `modes`.
    """
    own_phase = np.angle(modes).sum(axis=1)
    phase = np.unwrap(np.angle(closing) + own_phase)
    return round(float(phase[0] + own_phase[-1] - phase[-1]) / math.pi)
