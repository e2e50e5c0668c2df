"""Smooth curves for a file's points and angles."""

import bisect
import math
from typing import Any

import numpy as np

import gacore
from hil.scenario.paths.ends import known_ends, rms_distance, with_ends
from hil.scenario.paths.track import Array, Track

_FEWEST_SAMPLES, _SPARSE_STEP, _MOST_WAYPOINTS = 6, 1.0, 100
_MOST_EXACT_SAMPLES = 3000
"""Beyond these, placing each knot by itself takes too long."""
_DEGREE, _DIFFERENCES = 5, 6
_ANGLE_STEP = 0.05


def is_waypoints(track: Track) -> bool:
    """Whether the points are too few and far apart to be samples of a path."""
    count, step = len(track.times), float(np.median(np.diff(track.times)))
    sparse = count < _FEWEST_SAMPLES or (step >= _SPARSE_STEP and count <= _MOST_WAYPOINTS)
    return track.points is not None and sparse


def curve_for(track: Track, tolerance: float) -> tuple[gacore.Trajectory, str | None]:
    """The trajectory, and a note if the points were noisy. `tolerance` is in metres RMS."""
    times, points = track.times, track.points
    if points is None:
        assert track.pieces is not None
        return gacore.piecewise(times, track.pieces), None
    if is_waypoints(track):
        return gacore.minimum_snap(times.tolist(), points), None
    noise = _noise(points) if tolerance else 0.0
    is_noisy = noise > 0.7 * tolerance + 1e-12
    if not is_noisy and len(times) <= _MOST_EXACT_SAMPLES:
        spline, allowed = _smoothest(times, points, tolerance), tolerance
    else:
        allowed = max(tolerance, 1.1 * noise)
        spline = _least_squares(times, points, allowed)
    spline = with_ends(spline, times, points, known_ends(track), allowed)
    breaks = np.unique(spline.t)
    pieces = np.stack([spline(breaks[:-1], nu=order) for order in range(_DEGREE + 1)], axis=1)
    note = f"the points are noisy, and were smoothed by {rms_distance(spline, times, points):.4f} m RMS"
    return gacore.piecewise(breaks, pieces), note if is_noisy else None


def _smoothest(times: Array, points: Array, tolerance: float) -> Any:
    """The smoothest spline that stays this near."""
    from scipy.interpolate import BSpline, make_splprep

    spline, _ = make_splprep(points.T, u=times, k=_DEGREE, s=len(times) * tolerance**2)
    return BSpline(spline.t, spline.c, _DEGREE)


def _noise(points: Array) -> float:
    """Of white noise, m RMS. High differences leave nothing of a smooth path, and their median no corner."""
    if len(points) < 30:
        return 0.0
    spread = 1.4826 * np.median(np.abs(np.diff(points, _DIFFERENCES, axis=0)), axis=0)
    return float(np.linalg.norm(spread)) / math.sqrt(math.comb(2 * _DIFFERENCES, _DIFFERENCES))


def _least_squares(times: Array, points: Array, allowed: float) -> Any:
    """The spline with about the fewest evenly spread knots that stays this near."""
    from scipy.interpolate import make_lsq_spline

    count, most = 1, max(len(times) // 4 - 1, 1)
    while True:
        knots = np.quantile(times, np.linspace(0.0, 1.0, count + 1))
        spline = make_lsq_spline(times, points, np.pad(knots, _DEGREE, "edge"), _DEGREE, method="norm-eq")
        distance = rms_distance(spline, times, points)
        if distance <= allowed or count == most:
            return spline
        count = min(math.ceil(count * (1.25 if distance < 20.0 * allowed else 3.0)), most)


class SmoothedAngle:
    """A profile along sampled angles, without their jumps of a whole turn."""

    def __init__(self, times: Array, radians: Array, smoothing: float) -> None:
        """`smoothing` is the width (s) of a Gaussian filter."""
        from scipy.interpolate import CubicSpline
        from scipy.ndimage import gaussian_filter1d

        grid = np.linspace(0.0, times[-1], max(math.ceil(times[-1] / _ANGLE_STEP), 3) + 1)
        angles = gaussian_filter1d(
            np.interp(grid, times, np.unwrap(radians)), smoothing / grid[1], mode="nearest"
        )
        self._breaks, self._cubics = grid.tolist(), CubicSpline(grid, angles, bc_type="clamped").c.T

    def __call__(self, time: float) -> gacore.Jet[float]:
        time = min(max(time, 0.0), self._breaks[-1])
        piece = min(bisect.bisect(self._breaks, time), len(self._cubics)) - 1
        (a, b, c, d), t = self._cubics[piece].tolist(), time - self._breaks[piece]
        return gacore.Jet(
            ((a * t + b) * t + c) * t + d, (3.0 * a * t + 2.0 * b) * t + c, 6.0 * a * t + 2.0 * b
        )
