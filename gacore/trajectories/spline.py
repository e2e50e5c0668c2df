"""Piecewise polynomial trajectories."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gacore._compiler import Kernel
from gacore.algebra import ZERO_VECTOR, Vector
from gacore.trajectories.reference import Motion, Trajectory

__all__ = ["join", "minimum_snap", "piecewise", "through_samples"]

_ORDERS = np.arange(10)
_FACTORIALS = np.array([math.factorial(order) for order in _ORDERS], dtype=float)
# Takes the first five derivatives at both ends of the unit interval to all ten at its start.
HERMITE = np.linalg.inv(
    np.vstack(
        [np.eye(10)[:5], [np.r_[np.zeros(order), 1.0 / _FACTORIALS[: 10 - order]] for order in range(5)]]
    )
)


def minimum_snap(times: Sequence[float], points: ArrayLike) -> Trajectory:
    """From rest to rest through timed points (s; m, NED), with the least integral of squared snap."""
    from scipy.interpolate import make_interp_spline  # slow to import, and most flights never need it

    knots, positions = _checked(times, points, at_least=2)
    at_rest: Any = [(order, np.zeros(3)) for order in (1, 2, 3)]
    spline = make_interp_spline(knots, positions, k=7, bc_type=(at_rest, at_rest))
    return _Piecewise(knots, np.stack([spline(knots[:-1], nu=order) for order in range(8)], axis=1))


def through_samples(times: Sequence[float], points: ArrayLike, tolerance: float = 0.0) -> Trajectory:
    """The smoothest quintic spline that passes timed samples within `tolerance` metres RMS.

    Closely spaced samples need a tolerance: the snap of their rounding errors would swamp the rest.
    """
    from scipy.interpolate import make_splprep

    knots, positions = _checked(times, points, at_least=6)
    spline, _ = make_splprep(positions.T, u=knots, k=5, s=len(knots) * tolerance**2)
    breaks = np.unique(spline.t)
    return _Piecewise(breaks, np.stack([spline(breaks[:-1], nu=order).T for order in range(6)], axis=1))


def piecewise(breaks: ArrayLike, derivatives: ArrayLike) -> Trajectory:
    """Polynomials between rising times. `derivatives[piece, order]` holds at the piece's start."""
    times, pieces = np.asarray(breaks, dtype=float), np.asarray(derivatives, dtype=float)
    if times.ndim != 1 or pieces.ndim != 3 or pieces.shape[::2] != (len(times) - 1, 3) or not pieces.size:
        raise ValueError("each piece needs its derivatives, each with three coordinates, between two times")
    if not (np.isfinite(pieces).all() and np.isfinite(times).all() and (np.diff(times) > 0.0).all()):
        raise ValueError("the pieces must be finite, and their times must rise")
    return _Piecewise(times, pieces)


def join(start: Motion, end: Motion, duration: float) -> Trajectory:
    """The polynomial that matches two motions up to their snap."""
    return join_all([0.0, duration], [start, end])


def join_all(times: Sequence[float], motions: Sequence[Motion]) -> Trajectory:
    """The polynomials that match each of these motions at its time, up to the snap."""
    pieces = []
    for duration, (start, end) in zip(np.diff(times), pairwise(motions), strict=True):
        powers = (duration**_ORDERS)[:, None]
        # Counted from its start, so that a short piece far from the origin keeps its digits.
        ends = np.array([ZERO_VECTOR, *start[1:], end.position - start.position, *end[1:]])
        derivatives = HERMITE @ (ends * np.vstack([powers[:5], powers[:5]])) / powers
        derivatives[0] = start.position
        pieces.append(derivatives)
    return _Piecewise(np.array(times, dtype=float), np.array(pieces))


def _checked(
    times: Sequence[float], points: ArrayLike, at_least: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    knots, positions = np.asarray(times, dtype=float), np.asarray(points, dtype=float)
    if len(knots) < at_least or positions.shape != (len(knots), 3):
        raise ValueError(f"at least {at_least} points are needed, each with a time and three coordinates")
    if not (np.isfinite(positions).all() and np.isfinite(knots).all() and (np.diff(knots) > 0.0).all()):
        raise ValueError("the points must be finite, and their times must rise")
    return knots, positions


class _Piecewise:
    """`derivatives[piece, order]` holds that derivative at the start of that piece."""

    def __init__(self, breaks: NDArray[np.float64], derivatives: NDArray[np.float64]) -> None:
        self._pieces = (np.array(breaks), np.array(derivatives, order="C"))
        self._sample = _SAMPLE.bind(*self._pieces, 0.0)

    def __call__(self, time: float, /) -> Motion:
        return self._sample(*self._pieces, time)


def spline_motion(breaks: NDArray[np.float64], derivatives: NDArray[np.float64], time: float) -> Motion:
    """Outside the breaks the motion stays that of the nearer end."""
    time = min(max(time, breaks[0]), breaks[-1])
    piece, after = 0, len(breaks) - 1
    while after - piece > 1:
        middle = (piece + after) // 2
        piece, after = (middle, after) if breaks[middle] <= time else (piece, middle)
    elapsed = time - breaks[piece]

    def taylor(order: int) -> Vector:
        total = ZERO_VECTOR
        for term in range(derivatives.shape[1] - 1, order - 1, -1):
            part = Vector(
                derivatives[piece, term, 0], derivatives[piece, term, 1], derivatives[piece, term, 2]
            )
            total = part + total * (elapsed / (term - order + 1))
        return total

    return Motion(taylor(0), taylor(1), taylor(2), taylor(3), taylor(4))


_SAMPLE = Kernel(spline_motion)
