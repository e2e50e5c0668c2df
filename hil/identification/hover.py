"""The throttle at which a vehicle hovers, from a log of any rate."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.identification.airborne import airborne
from hil.identification.streams import LogStreams
from hil.telemetry.report.ulog_reader import Array

_GROUND_MARGIN = 2.0
"""Seconds after a take-off and before a landing that are left out."""
_LEAST_TIME = 3.0
"""Seconds."""
_STEADY_CLIMB, _STEADY_SPEED = 0.5, 2.5
"""m/s."""
_STEADY_ACCELERATION = 1.0
"""m/s2."""
_SATURATED = 0.98
_BATTERY_DRIFT = 0.04
"""The share by which the hover moves as a battery drains."""
_UNSEEN_MOTION = 0.1
"""The share by which it may be off where the log does not show that the vehicle is still."""


class Hover(NamedTuple):
    """What a log shows of a steady hover."""

    throttle: float
    """0 to 1, as the speed controllers get it."""
    half_width: float
    """Of the 95 % interval, as a share of the throttle."""
    seconds: float


def hover_in(flight: LogStreams) -> Hover | None:
    """From the motors, or failing those from PX4's own estimate. None if the vehicle never hovers."""
    signal = flight.throttles or flight.estimated_hover
    if signal is None or len(signal.time) < 10:
        return None
    each = np.abs(np.nan_to_num(signal.values))
    time, throttles = signal.time, each.mean(axis=1)
    # On the ground or on a tether PX4's integrators wind up until a motor saturates.
    steady = _clear_of_the_ground(flight, time, throttles > 0.02) & (each.max(axis=1) < _SATURATED)
    if flight.velocity and len(flight.velocity.time) > 1:
        velocity = flight.velocity.at(time)
        acceleration = flight.velocity.at(time + 0.5) - flight.velocity.at(time - 0.5)
        steady &= (np.abs(velocity[:, 2]) < _STEADY_CLIMB) & (np.hypot(*velocity[:, :2].T) < _STEADY_SPEED)
        steady &= np.linalg.norm(acceleration, axis=1) < _STEADY_ACCELERATION
    seconds = float(steady.sum() * np.median(np.diff(time)))
    if seconds < _LEAST_TIME:
        return None
    low, middle, high = np.quantile(throttles[steady], [0.16, 0.5, 0.84]).tolist()
    # Samples that lie a second apart count as independent.
    scatter = (high - low) / middle / math.sqrt(seconds)
    return Hover(
        middle, math.hypot(scatter, _BATTERY_DRIFT, 0.0 if flight.velocity else _UNSEEN_MOTION), seconds
    )


def _clear_of_the_ground(flight: LogStreams, time: Array, driven: NDArray[np.bool_]) -> NDArray[np.bool_]:
    grounded = time[~airborne(flight, time, driven)]
    return np.asarray(
        np.searchsorted(grounded, time - _GROUND_MARGIN) == np.searchsorted(grounded, time + _GROUND_MARGIN)
    )
