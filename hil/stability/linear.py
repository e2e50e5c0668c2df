"""Linear models in discrete time, made from a step function by finite differences."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Complex = NDArray[Any]
"""Of complex numbers."""
StepFunction = Callable[[list[float], list[float]], list[float]]
"""From a state and an input to the next state, followed by the output."""

_WELL_DAMPED = 0.9
"""A pole's distance from the origin of the z plane."""
NUDGE = 1e-6
"""Of each number, in SI units. The smallest vehicles' torques are still a thousand times as large."""
SINGLE_PRECISION_NUDGE = 1e-3
"""The same for a function that rounds to seven digits, as a neural network does."""


class LinearBlock(NamedTuple):
    """x[k+1] = a x[k] + b u[k], and y[k] = c x[k] + d u[k]."""

    a: Array
    b: Array
    c: Array
    d: Array
    period: float
    """s."""

    def response(self, s: Complex) -> Complex:
        """The transfer matrix at each value of the Laplace variable."""
        z = np.exp(s * self.period)[:, None, None]
        seen = np.linalg.solve(z * np.eye(len(self.a)) - self.a.T, self.c.T)
        return np.asarray(seen.transpose(0, 2, 1) @ self.b + self.d)

    def modes(self, s: Complex) -> Complex:
        """The factors of the characteristic polynomial, in a row for each value of `s`.

        Each is divided by that of a well damped pole, so that its phase comes to rest at high frequencies.
        """
        poles, z = np.linalg.eigvals(self.a), np.exp(s * self.period)[:, None]
        damped = poles * (_WELL_DAMPED / np.maximum(np.abs(poles), _WELL_DAMPED))
        return np.asarray((z - poles) / (z - damped))


def jacobian(
    function: Callable[[list[float]], list[float]], point: list[float], central: bool, nudge: float = NUDGE
) -> Array:
    """`central` differences cost twice as much, and at a kink they give the mean of its two slopes."""

    def nudged(by: float) -> Array:
        return np.array([function([*point[:i], x + by, *point[i + 1 :]]) for i, x in enumerate(point)]).T

    if central:
        return (nudged(nudge) - nudged(-nudge)) / (2.0 * nudge)
    return np.asarray((nudged(nudge) - np.array(function(point))[:, None]) / nudge)


def linearised(
    step: StepFunction,
    state: list[float],
    inputs: list[float],
    period: float,
    central: bool = False,
    nudge: float = NUDGE,
) -> LinearBlock:
    """The block that `step` is near this state and these inputs."""
    size = len(state)
    slopes = jacobian(lambda point: step(point[:size], point[size:]), state + inputs, central, nudge)
    a, b, c, d = slopes[:size, :size], slopes[:size, size:], slopes[size:, :size], slopes[size:, size:]
    kept = _reached(a, b.any(axis=1)) & _reached(a.T, c.any(axis=0))
    return LinearBlock(a[np.ix_(kept, kept)], b[kept], c[:, kept], d, period)


def _reached(coupling: Array, start: NDArray[np.bool_] | np.bool_) -> NDArray[np.bool_]:
    """The states to which a signal can get from those in `start`. The others play no part in a loop."""
    reached = np.asarray(start)
    for _ in range(len(coupling)):
        reached = reached | coupling[:, reached].any(axis=1)
    return reached
