"""The law's rate term, taken again at each sample of the gyro, where we command the motors ourselves.

A control step gives thrusts for the body rate W_o that it has predicted, and for the angular acceleration a_o
of the desired attitude. With the filtered gyro W_f,

    excess  = W_f + lag a_o - W_o
    thrusts = the order's + those for the torque -gain J excess

At the law's own gain the predicted rate cancels, and the measured one takes its place. Only the part that
swings the thrust axis counts: the heading's loop is slow, and the control step keeps it.
"""

from typing import NamedTuple

from gacore._compiler import Slots, jitable, outlined
from gacore.airframe_model import AirframeModel
from gacore.algebra import ZERO_BIVECTOR, Bivector
from gacore.control_allocation import exact_thrusts
from gacore.filters import BUTTERWORTH, Integrators, filter_lag, step_filter
from gacore.geometry import Wrench
from gacore.net_thrust import net_axis
from gacore.rigid_body import momentum
from gacore.tilts import Tilts, scale_twist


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


@outlined
def correction(
    airframe: AirframeModel, gain: float, tilts: Tilts, excess: Bivector, thrusts: Slots[float]
) -> Slots[float]:
    """Fill `thrusts` with what to add to each rotor's (N) for this `excess` of the body rate."""
    axis = net_axis(airframe.geometry, tilts)
    torque = momentum(airframe.body.inertia, scale_twist(excess, axis, 0.0)) * -gain
    return exact_thrusts(airframe.geometry, Wrench(0.0, scale_twist(torque, axis, 0.0)), tilts, thrusts)
