"""The law's rate term, taken again at each sample of the gyro, where we command the motors ourselves.

A control step gives thrusts for the body rate W_o that it has predicted, and for the angular acceleration a_o
of the desired attitude. With the filtered gyro W_f,

    excess  = W_f + lag a_o - W_o
    thrusts = the order's + those for the torque -gain J excess

At the law's own gain the predicted rate cancels, and the measured one takes its place. Only the part that
swings the thrust axis counts: the heading's loop is slow, and the control step keeps it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gacore._compiler import Slots, jitable, scratch
from gacore.airframe_model import AirframeModel
from gacore.algebra import ZERO_BIVECTOR, Bivector, dot
from gacore.control_allocation import exact_thrusts
from gacore.filters import BUTTERWORTH, Integrators, filter_lag, step_filter
from gacore.geometry import UNTURNED, Wrench, axis_of, torque_per_thrust, turn_by
from gacore.limits import cap
from gacore.net_thrust import coordinates, net_axis
from gacore.rigid_body import momentum
from gacore.tilts import Tilts, scale_twist

_LEVER_SLACK = 1e-3
"""Of an arm's square. A torque that the thrusts have hardly a lever for is left to the hinges."""


class GyroFilters(NamedTuple):
    """A notch and then a low-pass. Frequencies are in rad/s, and a filter without one is off."""

    cutoff: float = 0.0
    notch: float = 0.0
    notch_width: float = 0.0
    """As a share of its frequency."""

    def lag(self, period: float) -> float:
        """Seconds, for samples that are `period` apart."""
        return filter_lag(self.cutoff, BUTTERWORTH, period) + filter_lag(self.notch, self.notch_width, period)


class GyroMemory(NamedTuple):
    """The filters after a sample."""

    notch: Integrators = Integrators()
    low_pass: Integrators = Integrators()
    rate: Bivector = ZERO_BIVECTOR


class GyroLoop(NamedTuple):
    """What stands in the place of an `InnerLoop`. The default does nothing."""

    gain: float = 0.0
    """1/s."""
    lag: float = 0.0
    """Seconds by which the filtered rate is old when its command acts."""
    tilt_delay: float = 0.0
    """As an `InnerLoop`'s."""
    most_acceleration: float = math.inf
    """rad/s2 of a_o. A recovery expects more than the rotors can give, and that would reverse its torque."""


class GyroTiming(NamedTuple):
    """When things happen on the link to the motors, in seconds. The default is SITL's on v1.18."""

    period: float = 0.004
    """Between two samples."""
    delay: float = 0.004
    """From a sample until PX4 has its command."""

    def lag(self, filters: GyroFilters) -> float:
        """A `GyroLoop`'s. A sample is a mean over a step, and a command is held until the next one."""
        return filters.lag(self.period) + self.delay + self.period / 2.0


def settled_at(rate: Bivector) -> GyroMemory:
    return GyroMemory(Integrators(rate), Integrators(rate), rate)


@jitable
def filter_gyro(filters: GyroFilters, memory: GyroMemory, gyro: Bivector, step: float) -> GyroMemory:
    notch = step_filter(memory.notch, gyro, filters.notch * step, filters.notch_width)
    low_pass = step_filter(memory.low_pass, notch.notched, filters.cutoff * step, BUTTERWORTH)
    return GyroMemory(notch.memory, low_pass.memory, low_pass.low_passed)


@jitable
def lead(loop: GyroLoop, acceleration: Bivector) -> Bivector:
    """The term `lag a_o` above."""
    expected: Bivector = cap(acceleration, loop.most_acceleration)
    return expected * loop.lag


@jitable
def correction(
    airframe: AirframeModel, gain: float, tilts: Tilts, excess: Bivector, thrusts: Slots[float]
) -> Slots[float]:
    """Fill `thrusts` with what to add to each rotor's (N) for this `excess` of the body rate."""
    axis = net_axis(airframe.geometry, tilts)
    torque = momentum(airframe.body.inertia, scale_twist(excess, axis, 0.0)) * -gain
    return exact_thrusts(airframe.geometry, Wrench(0.0, scale_twist(torque, axis, 0.0)), tilts, thrusts)


@jitable
def free_correction(
    airframe: AirframeModel,
    gain: float,
    ordered: Sequence[float],
    angles: Sequence[float],
    excess: Bivector,
    thrusts: Slots[float],
) -> Slots[float]:
    """The same for free hinges at these `angles`: the least change of the rotors that are `ordered` to run.

    Their thrust axis is the body's third.
    """
    geometry = airframe.geometry
    turns = scratch(UNTURNED, len(angles))
    for index in range(len(angles)):
        turns[index] = turn_by(angles[index])
    levers = scratch(ZERO_BIVECTOR, len(thrusts))
    roll = pitch = yaw = ZERO_BIVECTOR
    for index in range(len(thrusts)):
        rotor = geometry.rotors[index]
        lever = torque_per_thrust(rotor, axis_of(rotor, turns)) * (1.0 if ordered[index] > 0.0 else 0.0)
        levers[index] = lever
        slack = _LEVER_SLACK * dot(rotor.position, rotor.position)
        roll = roll + lever * lever.e23 + Bivector(slack, 0.0, 0.0)
        pitch = pitch + lever * lever.e31 + Bivector(0.0, slack, 0.0)
        yaw = yaw + lever * lever.e12 + Bivector(0.0, 0.0, slack)
    torque = momentum(airframe.body.inertia, Bivector(excess.e23, excess.e31, 0.0)) * -gain
    about_x, about_y, about_z = coordinates(torque, roll, pitch, yaw)
    for index in range(len(thrusts)):
        thrusts[index] = dot(levers[index], Bivector(about_x, about_y, about_z))
    return thrusts
