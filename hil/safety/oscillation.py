"""Finds an oscillation of the body rates while it grows.

What the reference asks for is taken off the rates, and what is left passes a high-pass filter. An axis
oscillates when that keeps swinging from beyond one threshold to beyond the other. A knock or a recovery
gives a few such swings, which die away. So fewer swings are enough if each is larger than the last.
"""

import math
from typing import NamedTuple

from gacore import Bivector, Motion, State
from gacore.elementary import expm1
from gacore.jit import Slots, jitable
from hil.telemetry.shake import asked_rate

_CORNER = math.tau * 1.2
"""rad/s, of each of the filter's two stages. Together they halve the power at about 2 Hz."""
_LONGEST_SWING = 0.5
"""Seconds: half a period at 1 Hz."""
_QUICK_SWING = 0.1
"""Seconds. A quicker swing counts at a smaller size, since it drives the motors as hard."""
_LEAST_SHARE = 0.5
"""Of the threshold: the size at which any swing begins."""
_LEAST_SWINGS = 7
"""A recovery from a tumble takes up to six."""
_LEAST_GROWING_SWINGS = 4
"""Two periods. After a knock at most the first two grow."""
_LEAST_GROWTH = 1.05
"""Of a swing's size over that of the one before. Less may be noise."""
_GROWN_SIZE = 2.0
"""Times the threshold. Below it, ringing may yet die away, as it does after a dropped payload."""
_LEAST_DURATION = 0.9
"""Seconds."""


class AxisSwings(NamedTuple):
    """One axis's filter, and its present run of swings."""

    slow: float = 0.0
    slow_again: float = 0.0
    """These two are what each stage takes out."""
    side: float = 0.0
    peak: float = 0.0
    """The sign of the present swing, and its size so far."""
    swings: float = 0.0
    first_at: float = 0.0
    last_at: float = -math.inf
    last_peak: float = 0.0
    """The size of the last whole swing, as a multiple of the threshold."""
    growing: float = 0.0
    """How many swings in a row have been larger than the one before."""


class Swings(NamedTuple):
    """What the watch remembers."""

    time: float
    axes: Slots[AxisSwings]


def no_swings() -> Swings:
    return Swings(-math.inf, Slots([AxisSwings()] * 3))


@jitable
def follow_swings(
    swings: Swings, time: float, state: State, motion: Motion, tilt_rate: float, threshold: float
) -> Swings:
    """Take in one state, with the reference's `motion`. `tilt_rate` and `threshold` are in rad/s."""
    unasked_rate: Bivector = state.rate - asked_rate(state.attitude, motion, tilt_rate)
    fresh = -expm1(-_CORNER * (time - swings.time))
    for index in range(len(swings.axes)):
        swings.axes[index] = _follow(swings.axes[index], time, unasked_rate[index], fresh, threshold)
    return Swings(time, swings.axes)


@jitable
def _follow(axis: AxisSwings, time: float, rate: float, fresh: float, threshold: float) -> AxisSwings:
    slow = axis.slow + (rate - axis.slow) * fresh
    slow_again = axis.slow_again + (rate - slow - axis.slow_again) * fresh
    quick = rate - slow - slow_again
    if not abs(quick) > _LEAST_SHARE * threshold or quick * axis.side > 0.0:
        peak = max(axis.peak, abs(quick))
        return AxisSwings(
            slow,
            slow_again,
            axis.side,
            peak,
            axis.swings,
            axis.first_at,
            axis.last_at,
            axis.last_peak,
            axis.growing,
        )
    side = math.copysign(1.0, quick)
    lasted = time - axis.last_at
    size = axis.peak / threshold
    if lasted > _LONGEST_SWING or axis.peak < threshold * min(lasted / _QUICK_SWING, 1.0):
        return AxisSwings(slow, slow_again, side, abs(quick), 0.0, time, time, size, 0.0)
    growing = axis.growing + 1.0 if size > _LEAST_GROWTH * axis.last_peak else 0.0
    return AxisSwings(
        slow, slow_again, side, abs(quick), axis.swings + 1.0, axis.first_at, time, size, growing
    )


@jitable
def oscillation_in(swings: Swings) -> tuple[int, float]:
    """The index of an axis that oscillates, and its frequency (Hz). The index is -1 if none does."""
    for index in range(len(swings.axes)):
        axis = swings.axes[index]
        duration = axis.last_at - axis.first_at
        has_grown = axis.growing >= _LEAST_GROWING_SWINGS and axis.last_peak >= _GROWN_SIZE
        if (axis.swings >= _LEAST_SWINGS or has_grown) and duration >= _LEAST_DURATION:
            return index, axis.swings / (2.0 * duration)
    return -1, 0.0
