"""When a log's vehicle is in the air. PX4's land detector says so of any whose throttle is up."""

import numpy as np
from numpy.typing import NDArray

from hil.identification.streams import LogStreams
from hil.telemetry.report.ulog_reader import Array, Signal

_TAKE_OFF_HEIGHT = 0.3
"""m."""
_DRIFT = 0.1
"""m/s over a second. The propellers' wash moves the estimate of a vehicle that stands by less."""
_FIRST_ORDER = 0.05
"""Seconds. A flight in direct mode begins in the air, and its motors have no order until then."""


def airborne(flight: LogStreams, time: Array, driven: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """At each time: the motors are `driven`, and the vehicle has climbed since it last stood.

    A log that begins in the air, or has no velocity, is taken at its word.
    """
    landed = np.zeros(len(time), bool)
    if flight.landed:
        latest = np.maximum(np.searchsorted(flight.landed.time, time, "right") - 1, 0)
        landed = flight.landed.values[latest, 0] != 0.0
    running = driven & ~landed
    if not (flight.velocity and len(flight.velocity.time) > 1):
        return running
    height = np.interp(time, flight.velocity.time, _height(flight.velocity))
    stood = _latest(landed | (~driven & (time > time[0] + _FIRST_ORDER)))
    # A vehicle may also drop from a hand or a roof.
    has_left = _latest(np.abs(height - height[stood]) > _TAKE_OFF_HEIGHT) > stood
    return np.asarray(running & (has_left | (stood < 0)))


def _latest(holds: NDArray[np.bool_]) -> NDArray[np.int64]:
    """For each index the last one up to it that `holds`, or -1."""
    return np.maximum.accumulate(np.where(holds, np.arange(len(holds)), -1))


def _height(velocity: Signal) -> Array:
    """The sum of the climbs and descents that are no drift."""
    time = velocity.time
    steps = np.diff(time, prepend=time[0])
    whole = np.cumsum(-np.nan_to_num(velocity.values[:, 2]) * steps)
    climb = np.interp(time + 0.5, time, whole) - np.interp(time - 0.5, time, whole)
    return np.cumsum(np.where(np.abs(climb) > _DRIFT, climb, 0.0) * steps)
