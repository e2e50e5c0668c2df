"""Watches PX4's take-off for an oscillation, to say what to change if it fails."""

import math
from collections import deque

import numpy as np

from gacore import Bivector

_WINDOW = 4.0
"""Seconds at the end of the take-off that are judged."""
_SAMPLES_KEPT = 2000
"""More than the window holds at 250 Hz."""
_FEWEST_SAMPLES = 20
_AXIS_WEIGHTS = (1.0, 1.0, 0.3)
"""Yaw counts less, since a tumble in roll or pitch spins about it as well."""
_AXES = ("ROLL", "PITCH", "YAW")
_LEAST_RATE = 0.5
"""rad/s RMS. A calm take-off stays far below this."""
_LEAST_SWINGS = 4
"""Changes of sign: two whole periods."""
_RATE_LOOP_FREQUENCY = 2.0
"""Hz. PX4's rate loop rings above this, and the attitude loop around it below."""


class RateWatch:
    """The body rates of the last seconds."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, ...]] = deque(maxlen=_SAMPLES_KEPT)

    def add(self, time: float, rate: Bivector) -> None:
        self._samples.append((time, *rate))

    def finding(self) -> str | None:
        """The strongest oscillation and its remedy, if there was one."""
        samples = np.array(self._samples).reshape(-1, 4)
        if len(samples) < _FEWEST_SAMPLES:
            return None
        recent = samples[samples[:, 0] > samples[-1, 0] - _WINDOW]
        time = recent[:, 0]
        rates = recent[:, 1:]
        axis = int(np.argmax(rates.std(axis=0) * _AXIS_WEIGHTS))
        size = math.sqrt(float(np.mean(rates[:, axis] ** 2)))
        large = np.abs(rates[:, axis]) > size / 2.0
        swings = time[large][1:][np.diff(np.sign(rates[large, axis])) != 0]
        if size < _LEAST_RATE or len(swings) < _LEAST_SWINGS:
            return None
        frequency = 0.5 / float(np.median(np.diff(swings)))
        name = _AXES[axis]
        gains = f"MC_{name}RATE_P and MC_{name}RATE_D" if frequency > _RATE_LOOP_FREQUENCY else f"MC_{name}_P"
        return (
            f"under PX4's own control it oscillated in {name.lower()} at {frequency:.1f} Hz, by {size:.1f} "
            f"rad/s RMS: lower {gains}, and check the vehicle's inertia and rotors.lag. "
            "`hil params generate --target flight --gains` gives gains that suit the vehicle file"
        )
