"""The velocity and acceleration at the two ends of a sampled path.

A fitted curve is least sure of them, and they decide the run-up and the braking. So where the file states
them, or plainly stands still, the curve is made to agree.
"""

import math
from typing import Any

import numpy as np

from hil.scenario.paths.track import Array, Track

_STILL = 0.05
"""m/s. A path whose first or last samples move slower is at rest there."""
_STILL_FOR = 0.05
"""Seconds, or three steps if those are longer: a recording may repeat a single sample at any speed."""
_COMPARED_OVER = 0.25
"""Seconds. Differences over a shorter time would show mostly the noise and rounding of the positions."""
_DISAGREEMENT = 0.2
"""The share by which a column may differ from the positions' differences, in RMS."""
_NEGLIGIBLE = 0.02
"""m/s or m/s2."""
_REFINEMENTS = 4


def is_derivative(times: Array, positions: Array, values: Array, order: int) -> bool:
    """Whether a column is the first or second derivative of the positions along an axis.

    One with the right name may be in body axes or other units, or hold an accelerometer's readings.
    """
    from scipy.integrate import cumulative_trapezoid

    for _ in range(order):
        values = cumulative_trapezoid(values, times, initial=0)
    grid = np.linspace(0.0, times[-1], max(round(min(times[-1] / _COMPARED_OVER, len(times) - 1)), 2) + 1)
    stated, seen = (
        np.diff(np.interp(grid, times, column), order) / grid[1] ** order for column in (values, positions)
    )
    allowed = _DISAGREEMENT * math.sqrt(np.mean(seen**2)) + _NEGLIGIBLE
    return bool(math.sqrt(np.mean((stated - seen) ** 2)) <= allowed)


def known_ends(track: Track) -> Array:
    """`track.ends`, with a velocity of zero where the file gives none and its points stand still."""
    assert track.points is not None
    ends = np.full((2, 2, 3), np.nan) if track.ends is None else track.ends.copy()
    for end, direction in enumerate((1, -1)):
        times, points = track.times[::direction], track.points[::direction]
        elapsed = np.abs(times - times[0])
        last = min(max(int(np.searchsorted(elapsed, _STILL_FOR)), 3), len(times) - 1)
        if np.linalg.norm(points[: last + 1] - points[0], axis=1).max() < _STILL * elapsed[last]:
            ends[0, end] = np.nan_to_num(ends[0, end])
    return ends


def with_ends(spline: Any, times: Array, points: Array, ends: Array, allowed: float) -> Any:
    """The spline, fitted again within `allowed` metres RMS if it misses these ends."""
    fitted = np.array([spline(times[[0, -1]], nu=order) for order in (1, 2)])
    if not (np.abs(fitted - ends) > _NEGLIGIBLE).any():
        return spline
    knots, degree = spline.t, spline.k
    for _ in range(_REFINEMENTS):
        spline = _constrained_fit(knots, degree, times, points, ends)
        breaks = np.unique(knots)
        # Halving a piece with few samples would leave a polynomial that nothing holds in place.
        well_sampled = np.diff(np.searchsorted(times, breaks)) >= 4
        if rms_distance(spline, times, points) <= allowed or not well_sampled.any():
            break
        knots = np.sort(np.r_[knots, ((breaks[:-1] + breaks[1:]) / 2.0)[well_sampled]])
    return spline


def _constrained_fit(knots: Array, degree: int, times: Array, points: Array, ends: Array) -> Any:
    """Least squares with equality constraints, by Lagrange's multipliers."""
    from scipy import sparse
    from scipy.interpolate import BSpline
    from scipy.sparse.linalg import spsolve

    design = BSpline.design_matrix(times, knots, degree)
    count = len(knots) - degree - 1
    # Only a spline's three outermost coefficients bear on the first two derivatives at that end.
    outer = np.unique([0, 1, 2, count - 3, count - 2, count - 1])
    basis = BSpline(knots, (np.arange(count)[:, None] == outer).astype(float), degree)
    rows = np.zeros((2, 2, count))
    rows[..., outer] = [basis(times[[0, -1]], nu=order) for order in (1, 2)]
    coefficients = []
    for axis in range(3):
        known = np.isfinite(ends[..., axis])
        constraints = sparse.csr_array(rows[known])
        system = sparse.block_array([[design.T @ design, constraints.T], [constraints, None]], format="csc")
        coefficients.append(spsolve(system, np.r_[design.T @ points[:, axis], ends[known, axis]])[:count])
    return BSpline(knots, np.transpose(coefficients), degree)


def rms_distance(spline: Any, times: Array, points: Array) -> float:
    return math.sqrt(float(np.mean(np.sum((spline(times) - points) ** 2, axis=1))))
