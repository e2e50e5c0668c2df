"""The whole flown loop as a transfer matrix, broken where the motors and the servo get their commands.

    state --link--> our controller --link--> PX4's rate loop --X--> allocator, rotors, body --> state

Where we command the motors, our loop on the gyro stands in the place of PX4's.

So a margin is that of all feedback together, ours and PX4's, against an error in the vehicle.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gacore.control.gyro_loop import GyroTiming
from hil.parameters.derivation import twist_per_yaw
from hil.plant.dynamics import PlantModel
from hil.plant.sensors import STEP
from hil.px4.firmware import require_rotor_count
from hil.px4.parameters import Value
from hil.routes.thrust import USUAL_THRUST_ROUTE, ThrustRoute
from hil.safety.poses import Pose
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.stability.airframe_blocks import RATES, gyro_loop_block, plant_block, rate_loop_block
from hil.stability.controller_block import ControllerBlock, OpenControlLoop
from hil.stability.linear import Array, Complex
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


class Feedback:
    """All of the loop but the plant, in one pose: from the true state to the plant's inputs."""

    def __init__(self, loop: FlownLoop, pose: Pose) -> None:
        airframe, timing, rate_loop = (
            loop.vehicle.airframe_model(),
            loop.timing,
            rate_loop_for(loop.parameters),
        )
        require_rotor_count(loop.parameters, len(airframe.geometry.positions))
        self.pose, self.firmware = pose, rate_loop.firmware
        period = max(timing.period, 1.0 / (loop.controller.step_rate() or math.inf))
        self._twist_per_yaw = twist_per_yaw(loop.vehicle, loop.parameters)
        servo_delay = timing.tilt_delay + loop.vehicle.pulse_wait()
        known_delay = servo_delay if timing.has_real_servo else timing.tilt_delay
        setup = loop.controller.resolved(airframe, loop.vehicle)
        gyro_loop = setup.gyro_loop(timing.gyro)
        inner = loop.route.inner_loop(self.firmware, airframe, known_delay, gyro_loop)
        opened = OpenControlLoop(
            loop.vehicle, loop.controller, inner, pose, loop.coordination, period, timing.delay
        )

        # Stability is judged on a line just right of the imaginary axis, which passes the integrators.
        self.frequencies = np.geomspace(_LOWEST_FREQUENCY, math.pi / period, _FREQUENCIES)
        past_integrators = np.linspace(0.0, _LOWEST_FREQUENCY, 16, endpoint=False)
        line = _SLOWEST_GROWTH + 1j * np.concatenate([past_integrators, self.frequencies[1::2]])
        self.s = s = np.concatenate([1j * self.frequencies, line])

        ours = ControllerBlock(opened, self.firmware, self._twist_per_yaw).at(s)
        sent = ours.gains * _held_and_late(s, period, timing.delay)[:, None, None]
        sent[:, :, RATES] *= np.exp(-s * timing.rate_lag)[:, None, None]
        rates_and_thrust, torque_and_thrust = sent[:, :4], sent[:, [4, 5, 6, 3]]
        through_servo = np.exp(-s * (servo_delay + airframe.servo.delay))[:, None]
        sideways = sent[:, 7:9] * (through_servo[:, None] if loop.vehicle.servos() else 1.0)
        self._modes, self._own_loop, to_allocator = ours.modes, ours.own_loop, torque_and_thrust
        if loop.route.has_rate_loop:
            block = rate_loop_block(rate_loop)
            theirs = block.response(s)
            to_allocator = theirs[:, :, 3:] @ rates_and_thrust
            to_allocator[:, :, RATES] += theirs[:, :, :3]
            self._modes = np.hstack([ours.modes, block.modes(s)])
        self._gains = np.concatenate([to_allocator, sideways], axis=1)
        if loop.route.has_gyro_loop and gyro_loop.gain:
            block = gyro_loop_block(setup, gyro_loop, timing.gyro.period, self.firmware, opened.trim_order)
            theirs = block.response(s)
            late = _held_and_late(s, timing.gyro.period, timing.gyro.delay + STEP / 2.0)
            self._gains += theirs[:, :, 3:] @ sent[:, 9:]
            self._gains[:, :, RATES] += theirs[:, :, :3] * late[:, None, None]
            self._modes = np.hstack([ours.modes, block.modes(s)])
        # The plant's seventh input is the hinges' twist: the yaw again, but as late as a servo gets it.
        self._to_plant = np.tile(np.eye(len(AXES) + 1, len(AXES), dtype=complex), (len(s), 1, 1))
        self._to_plant[:, -1, AXES.index("yaw")] = self._twist_per_yaw * through_servo[:, 0]

    def around(self, world: PlantModel) -> LoopResponse:
        """The loop with this plant in it."""
        plant = plant_block(world, self.firmware, self._twist_per_yaw, self.pose)
        matrix, line = -self._gains @ plant.response(self.s) @ self._to_plant, slice(_FREQUENCIES, None)
        closing = np.linalg.det(np.eye(len(AXES)) + matrix[line]) * self._own_loop[line]
        modes = np.hstack([self._modes[line], plant.modes(self.s[line])])
        return LoopResponse(self.frequencies, matrix[:_FREQUENCIES], _unstable_poles(closing, modes) == 0)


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
