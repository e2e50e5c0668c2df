"""Makes the governor's aim of a stream of setpoints.

A smooth stream is carried on between its setpoints, with the derivatives that it leaves out fitted to its
recent past. One that moves in steps gets none.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgels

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
_POWERS = np.arange(5.0)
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
        self._times: Array = np.zeros(0)
        self._past: Array = np.zeros((0, 4, 6))
        """The tables that came at those times, with their angles unwrapped to meet the newest."""
        self._last = b""
        self._moving = Aim()
        self._resting = Aim()
        self._carried_for = 0.0

    def take(self, time: float, table: Array) -> None:
        """A setpoint without a flaw, meant for this time. A repeat only shows that the sender lives."""
        was_silent = time - self.heard_at > self._timeout
        self.heard_at = time
        if not was_silent and table.tobytes() == self._last:
            return
        self._last = table.tobytes()
        table = table.clip(-_LARGEST, _LARGEST)
        period = time - float(self._times[-1]) if len(self._times) else math.inf
        self._carried_for = min(max(_PERIODS_CARRIED * period, _LEAST_CARRIED), self._timeout)
        self._remember(time, table)
        position, *derivatives = table.tolist()
        has_position = [not math.isnan(part) for part in position]
        has_velocity = [
            has or not math.isnan(part) for has, part in zip(has_position, derivatives[0], strict=True)
        ]
        self._moving = _aim(self._with_derivatives(table).tolist(), has_position, has_velocity)
        still = [
            [0.0 if has else part for has, part in zip(has_position, row, strict=True)]
            for row in derivatives[:2]
        ]
        self._resting = _aim([position, *still, [0.0] * 6], has_position, has_velocity)

    def aim_at(self, time: float) -> tuple[Aim, float]:
        """The aim, and the seconds by which it is to be carried on."""
        silence = time - self.heard_at
        if silence > self._timeout:
            return Aim(), 0.0
        if (age := time - float(self._times[-1])) <= self._carried_for:
            return self._moving, age
        was_moving = math.dist(self._moving.motion.velocity, self._resting.motion.velocity) > _AT_REST
        # A moving stream that breaks off is braked at once, rather than pulled back to its last point.
        return Aim() if was_moving and silence > self._carried_for else self._resting, 0.0

    def _remember(self, time: float, table: Array) -> None:
        times = self._times
        is_crowded = len(times) > 1 and times[-1] - times[-2] < _CLOSEST
        kept = slice(times.searchsorted(time - _LONG_FIT_TIME), len(times) - is_crowded)
        self._times = np.concatenate([times[kept], [time]])
        self._past = past = np.concatenate([self._past[kept], table[None]])
        if len(past) > 1:
            for column, change in enumerate((table[0, 3:] - past[-2, 0, 3:]).tolist(), 3):
                if abs(change) > math.pi:
                    past[:-1, 0, column] += math.tau * round(change / math.tau)

    def _with_derivatives(self, table: Array) -> Array:
        """Where the table has a position, a smooth past fills in what it lacks."""
        full = table.copy()
        times = self._times - self._times[-1]
        first = times.searchsorted(-max(_FIT_TIMES))
        if len(times) - first < _FEWEST_FITTED:
            return full
        is_lacking = np.isnan(self._past[first:].sum(axis=0)).T.tolist()
        highest = [(*rows, True).index(True) - 1 for rows in is_lacking]
        for order in set(highest) & {0, 1, 2}:
            columns = [column for column, own in enumerate(highest) if own == order]
            values = self._past[:, order, columns]
            recent = min(times.searchsorted(-_FIT_TIMES[order]), len(times) - _FEWEST_FITTED)
            fitted, miss = _fit(times[recent:], values[recent:], 3 if order else 4)
            if not miss < _ROUGHEST[order] + _JITTER * math.hypot(*fitted[1].tolist()):
                continue
            if order == 0 and times[0] < -0.9 * _LONG_FIT_TIME:
                longer, its_miss = _fit(times, values, 5)
                # It misses by more where the path had a kink before the recent past.
                fitted = longer if its_miss < 1.5 * miss + 0.001 else fitted
            full[order : order + len(fitted), columns] = fitted[: len(full) - order]
        return full


def _fit(times: Array, values: Array, terms: int) -> tuple[Array, float]:
    """A polynomial for each column: its derivatives at time zero. Also the largest of their RMS misses.

    NumPy's `lstsq` takes several times as long, which a control loop would feel.
    """
    _, solved, is_singular = dgels(times[:, None] ** _POWERS[:terms] / _FACTORIALS[:terms], values)
    squares = np.square(solved[terms:]).sum(axis=0).max()
    return solved[:terms], math.inf if is_singular else math.sqrt(squares / len(times))


def _aim(table: list[list[float]], has_position: list[bool], has_velocity: list[bool]) -> Aim:
    rows = [[0.0 if math.isnan(part) else part for part in row] for row in table]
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
