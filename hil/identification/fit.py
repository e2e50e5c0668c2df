"""Least squares over the windows, and how far its result can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from hil.identification.model import Values, VehicleDynamics
from hil.identification.windows import FlightWindows
from hil.telemetry.report.ulog_reader import Array

ROUNDS = 3
_HELD_EVERY = 4
_SAMPLES_ALIKE = 6.0
"""So many neighbouring residuals carry the news of one."""
_LEAST_NOISE = np.array([0.01, 0.01, 0.01, 0.02, 0.02, 0.01])
"""No model is better than this (m/s2, rad/s2), however clean the log."""


class DynamicsFit(NamedTuple):
    """The fitted unknowns, and how they predict."""

    model: VehicleDynamics
    values: dict[str, float]
    covariance: Array
    fitted: FlightWindows
    held: FlightWindows
    """Windows that the fit did not see."""
    predicted: Array
    """For `held`."""
    explained: Array
    """On each axis, the share of the held windows' variance that is predicted."""
    trust: Array
    """The lesser of that and the same for the fitted windows."""

    def strained(self) -> list[str]:
        """The unknowns that came out far beyond belief."""
        return [
            name.replace("_", " ")
            for name, unknown in self.model.unknowns().items()
            if abs(self.values[name] - unknown.start) > 4.0 * unknown.spread
        ]

    def deviation(self, quantity: Callable[[Values], float]) -> float:
        """The standard deviation of a function of the unknowns."""
        base, steps = quantity(self.values), np.sqrt(np.diag(self.covariance)) * 1e-3
        slopes = np.array(
            [
                (quantity(self.values | {name: value + step}) - base) / step
                for (name, value), step in zip(self.values.items(), steps, strict=True)
            ]
        )
        return float(np.sqrt(slopes @ self.covariance @ slopes))


def fit_dynamics(
    model: VehicleDynamics, windows: FlightWindows, progress: Callable[[int], None]
) -> DynamicsFit:
    unknowns = model.unknowns()
    start, spread, least, most = np.array(list(unknowns.values())).T
    is_held = np.arange(len(windows.start)) % _HELD_EVERY == 2
    fitted, held = windows.take(~is_held), windows.take(is_held)

    def values_at(point: Array) -> dict[str, float]:
        return dict(zip(unknowns, (start + point * spread).tolist(), strict=True))

    def errors(point: Array, part: FlightWindows) -> Array:
        return model.predict(values_at(point), part) - part.measured

    def residuals(point: Array, part: FlightWindows, persistence: Array, weights: Array) -> Array:
        return np.concatenate([(_split(errors(point, part), persistence) * weights).ravel(), point])

    point, left = np.zeros(len(start)), fitted.measured
    for done in range(ROUNDS):
        persistence = _persistence(left) * (done > 0)
        result = least_squares(
            residuals,
            point,
            bounds=((least - start) / spread, (most - start) / spread),
            args=(fitted, persistence, _weights(left, persistence)),
            ftol=1e-3 if done == ROUNDS - 1 else 1e-2,
            max_nfev=12,
        )
        point = result.x
        progress(done + 1)
        if done < ROUNDS - 1:
            left = errors(point, fitted)
            ordinary = _ordinary(left)
            fitted, left = fitted.take(ordinary), left[ordinary]

    covariance = _jackknife(np.asarray(result.jac), result.fun, len(fitted.start)) * np.outer(spread, spread)
    held = held.take(_ordinary(errors(point, held)))
    missed = errors(point, held)
    explained = _explained(missed, held.measured)
    trust = np.minimum(explained, _explained(errors(point, fitted), fitted.measured))
    return DynamicsFit(
        model, values_at(point), covariance, fitted, held, held.measured + missed, explained, trust
    )


def _persistence(errors: Array) -> Array:
    """On each axis, the share of an error that is still there one sample later."""
    swings = errors - errors.mean(axis=2, keepdims=True)
    kept = (swings[..., 1:] * swings[..., :-1]).sum(axis=(0, 2)) / np.square(swings).sum(axis=(0, 2)).clip(
        1e-12
    )
    return np.asarray(kept.clip(0.0, 0.95)[:, None])


def _split(errors: Array, persistence: Array) -> Array:
    """What is new in each sample of a window, and then the window's mean.

    Gusts last, and feedback answers them, so the commands are correlated with the errors. Only their
    new part is free of that. The mean is moved mostly by wind and a draining battery.
    """
    mean = errors.mean(axis=2, keepdims=True)
    swings = errors - mean
    return np.concatenate([swings[..., 1:] - persistence * swings[..., :-1], mean], axis=2)


def _weights(errors: Array, persistence: Array) -> Array:
    news = _split(errors, persistence)[..., :-1]
    swings = np.maximum(np.sqrt(np.median(news.var(axis=2), axis=0)), _LEAST_NOISE)
    means = np.maximum(errors.mean(axis=2).std(axis=0), swings / 2.0)
    noise: Array = np.column_stack([*[swings * np.sqrt(_SAMPLES_ALIKE)] * news.shape[2], means])
    return 1.0 / noise


def _ordinary(errors: Array) -> NDArray[np.int64]:
    """Which windows to keep: all but the few that a knock or the ground has spoilt."""
    sizes = np.maximum(errors.std(axis=2), _LEAST_NOISE)
    oddness = (sizes / np.median(sizes, axis=0)).max(axis=1)
    return np.flatnonzero(oddness <= max(6.0, np.quantile(oddness, 0.8, method="higher")))


def _explained(errors: Array, measured: Array) -> Array:
    share: Array = 1.0 - errors.var(axis=2).sum(axis=0) / np.maximum(measured.var(axis=2).sum(axis=0), 1e-12)
    return share


def _jackknife(jacobian: Array, residuals: Array, count: int) -> Array:
    """The fit's own covariance, plus the scatter from leaving each window out.

    The scatter needs neither white noise nor a right model, and shows a value that rests on one window.
    """
    size = jacobian.shape[1]
    information = jacobian.T @ jacobian
    blocks = zip(jacobian[:-size].reshape(count, -1, size), residuals[:-size].reshape(count, -1), strict=True)
    moves = np.array([np.linalg.solve(information - rows.T @ rows, rows.T @ left) for rows, left in blocks])
    moves -= moves.mean(axis=0)
    covariance: Array = np.linalg.inv(information) + moves.T @ moves
    return covariance
