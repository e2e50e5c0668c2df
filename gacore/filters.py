"""Second-order filters for body rates, by the bilinear transform as in PX4."""

import math
from typing import NamedTuple

from gacore._compiler import jitable
from gacore.algebra import ZERO_BIVECTOR, Bivector
from gacore.elementary import cos, sin

BUTTERWORTH = math.sqrt(2.0)
"""Its width, which is twice its damping ratio."""


class Integrators(NamedTuple):
    """The two of a state-variable filter. At a steady rate `low` is that rate."""

    low: Bivector = ZERO_BIVECTOR
    band: Bivector = ZERO_BIVECTOR


class Filtered(NamedTuple):
    """A sample after such a filter."""

    memory: Integrators
    low_passed: Bivector
    notched: Bivector


@jitable
def step_filter(memory: Integrators, rate: Bivector, turn: float, width: float) -> Filtered:
    """`turn` is the filter's frequency times the step (rad), and `width` a notch's over its frequency.

    Without a frequency, or with one above half of the sampling rate, it lets all through.
    """
    if not 0.0 < turn < math.pi:
        return Filtered(Integrators(rate, ZERO_BIVECTOR), rate, rate)
    gain = sin(turn / 2.0) / cos(turn / 2.0)
    band = (memory.band + (rate - memory.low) * gain) / (1.0 + gain * (gain + width))
    low = memory.low + band * gain
    return Filtered(Integrators(low * 2.0 - memory.low, band * 2.0 - memory.band), low, rate - band * width)


def filter_lag(frequency: float, width: float, step: float) -> float:
    """Seconds by which either output trails a slow signal. The frequency is in rad/s."""
    turn = frequency * step
    return width * step / (2.0 * math.tan(turn / 2.0)) if 0.0 < turn < math.pi else 0.0
