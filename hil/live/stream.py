"""Makes the governor's aim of a stream of setpoints.

A smooth stream is carried on between its setpoints, with the derivatives that it leaves out fitted to its
recent past. One that moves in steps gets none.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore import ZERO_VECTOR, Jet, Motion, Vector
from hil.live.governor import Aim
from hil.setpoints import LiveSetpoint

Array = NDArray[np.float64]

_LARGEST = np.array([[1e6], [100.0], [100.0], [1000.0]])
"""m, m/s, m/s2 and m/s3. Anything beyond is as good as these, and its square might overflow."""
_FIT_TIMES = (0.9, 0.5, 0.5)
"""Seconds of the past that a fit takes: of positions, of velocities and of accelerations."""
_LONG_FIT_TIME = 1.4
"""Of positions alone, to a quartic. It lags half as much as the cubic does, with no more noise."""
_FEWEST_FITTED = 6
_CLOSEST = 0.015
"""Seconds between the setpoints that are kept for a fit, so that a fast stream costs no more."""
_FACTORIALS = np.array([1.0, 1.0, 2.0, 6.0, 24.0])
_ROUGHEST = (0.01, 0.05, 0.3)
"""The RMS miss of a fit to a smooth stream: of positions, of velocities and of accelerations."""
_JITTER = 0.005
"""Seconds by which the arrivals may scatter, which adds to that miss."""
_PERIODS_CARRIED = 2.5
"""A moving aim is carried on for this many of its stream's periods, and so across one lost setpoint."""
_LEAST_CARRIED = 0.15
"""Seconds: a hiccup of the sender's computer."""
_AT_REST = 0.1
"""m/s."""


class _Change(NamedTuple):
    time: float
    values: Array


def as_table(setpoint: LiveSetpoint) -> Array:
    """Rows of position, velocity, acceleration and jerk; columns of north, east, down, heading, roll, pitch.

    What is not given is NaN. Raises `ValueError` or `TypeError` for another shape.
    """
    table = np.full((4, 6), math.nan)
    for row, vector in enumerate((*setpoint[:3], setpoint.jerk)):
        if vector is not None:
            table[row, :3] = np.reshape(vector, 3)
    table[:2, 3] = np.array([setpoint.heading, setpoint.heading_rate], float)
    table[0, 4:] = np.array([setpoint.roll, setpoint.pitch], float)
    return table


def flaw_of(table: Array) -> str | None:
    """Why such a table cannot be flown, if it cannot."""
    if np.isinf(table).any():
        return "it has an infinite number"
    if np.isnan(table[:3, :3]).all(axis=0).any():
        return "an axis has no finite position, velocity or acceleration"
    return None


class SetpointStream:
    """Takes setpoints as they come, and gives the aim at any moment."""

    def __init__(self, timeout: float) -> None:
        """After `timeout` seconds without a setpoint, the aim is to brake."""
        self.heard_at = -math.inf
        self._timeout = timeout
        self._changes: deque[_Change] = deque()
        self._last = np.zeros(0)
        self._moving = Aim()
        self._resting = Aim()
        self._carried_for = 0.0

    def take(self, time: float, table: Array) -> None:
        """A setpoint without a flaw, meant for this time. A repeat only shows that the sender lives."""
        was_silent = time - self.heard_at > self._timeout
        self.heard_at = time
        if not was_silent and np.array_equal(table, self._last, equal_nan=True):
            return
        self._last = table
        table = np.clip(table, -_LARGEST, _LARGEST)
        changes = self._changes
        period = time - changes[-1].time if changes else math.inf
        self._carried_for = min(max(_PERIODS_CARRIED * period, _LEAST_CARRIED), self._timeout)
        if len(changes) > 1 and changes[-1].time - changes[-2].time < _CLOSEST:
            changes.pop()
        changes.append(_Change(time, table))
        while changes[0].time < time - _LONG_FIT_TIME:
            changes.popleft()
        has_position = ~np.isnan(table[0])
        has_velocity = has_position | ~np.isnan(table[1])
        self._moving = _aim(self._with_derivatives(table), has_position, has_velocity)
        at_rest = np.vstack([table[0], np.where(has_position, 0.0, table[1:3]), np.zeros(6)])
        self._resting = _aim(at_rest, has_position, has_velocity)

    def aim_at(self, time: float) -> tuple[Aim, float]:
        """The aim, and the seconds by which it is to be carried on."""
        silence = time - self.heard_at
        if silence > self._timeout:
            return Aim(), 0.0
        if (age := time - self._changes[-1].time) <= self._carried_for:
            return self._moving, age
        was_moving = math.dist(self._moving.motion.velocity, self._resting.motion.velocity) > _AT_REST
        # A moving stream that breaks off is braked at once, rather than pulled back to its last point.
        return Aim() if was_moving and silence > self._carried_for else self._resting, 0.0

    def _with_derivatives(self, table: Array) -> Array:
        """Where the table has a position, a smooth past fills in what it lacks."""
        full = table.copy()
        times = np.array([change.time for change in self._changes]) - self._changes[-1].time
        if np.count_nonzero(times >= -max(_FIT_TIMES)) < _FEWEST_FITTED:
            return full
        past = np.array([change.values for change in self._changes])
        past[:, 0, 3:] = np.unwrap(past[:, 0, 3:], axis=0)
        given = np.cumprod(~np.isnan(past[times >= -max(_FIT_TIMES)]).any(axis=0), axis=0).sum(axis=0)
        for order in set((given - 1).tolist()) & {0, 1, 2}:
            columns = given - 1 == order
            values = past[:, order][:, columns]
            recent = times >= min(-_FIT_TIMES[order], times[-_FEWEST_FITTED])
            fitted, miss = _fit(times[recent], values[recent], 3 if order else 4)
            if not (miss < _ROUGHEST[order] + _JITTER * np.linalg.norm(fitted[1])).all():
                continue
            if order == 0 and times[0] < -0.9 * _LONG_FIT_TIME and not np.isnan(values).any():
                longer, its_miss = _fit(times, values, 5)
                # It misses by more where the path had a kink before the recent past.
                fitted = longer if its_miss.max() < 1.5 * miss.max() + 0.001 else fitted
            full[order : order + len(fitted), columns] = fitted[: len(full) - order]
        return full


def _fit(times: Array, values: Array, terms: int) -> tuple[Array, Array]:
    """A polynomial for each column: its derivatives at time zero, and its RMS miss."""
    basis = times[:, None] ** np.arange(terms) / _FACTORIALS[:terms]
    fitted = np.linalg.lstsq(basis, values)[0]
    return fitted, np.sqrt(np.mean((basis @ fitted - values) ** 2, axis=0))


def _aim(table: Array, has_position: NDArray[np.bool_], has_velocity: NDArray[np.bool_]) -> Aim:
    rows = np.nan_to_num(table).tolist()
    position, velocity, acceleration, jerk = (Vector(*row[:3]) for row in rows)
    heading, roll, pitch = (Jet(*(row[column] for row in rows[:3])) for column in (3, 4, 5))
    return Aim(
        Motion(position, velocity, acceleration, jerk, ZERO_VECTOR),
        Vector(*map(float, has_position[:3])),
        Vector(*map(float, has_velocity[:3])),
        heading,
        float(has_position[3]),
        roll,
        pitch,
    )
