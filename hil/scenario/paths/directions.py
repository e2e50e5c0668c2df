"""Headings that follow from a trajectory: along its way, or toward a point."""

import math

import numpy as np

import gacore
from hil.scenario.paths.curves import SmoothedAngle

_STEP, _SMOOTHING = 0.1, 0.7
_LEAST_SPEED, _LEAST_DISTANCE = 0.2, 0.2
"""Below these (m/s, m) there is no direction, and the heading moves on to the next one."""


def heading_along(
    trajectory: gacore.Trajectory, duration: float, point: gacore.Vector | None
) -> SmoothedAngle:
    """Toward `point`, which is measured from the trajectory's start, or else in the direction of travel."""
    times = np.linspace(0.0, duration, math.ceil(duration / _STEP) + 1)
    positions, velocities = np.array([trajectory(time)[:2] for time in times.tolist()]).transpose(1, 0, 2)
    north, east, _ = (velocities if point is None else positions[0] + np.array(point) - positions).T
    known = np.hypot(north, east) > (_LEAST_SPEED if point is None else _LEAST_DISTANCE)
    if not known.any():
        raise ValueError(
            f"it gives no heading, since it {'never travels' if point is None else 'stays at the point'}"
        )
    return SmoothedAngle(
        times, np.interp(times, times[known], np.unwrap(np.arctan2(east, north)[known])), _SMOOTHING
    )
