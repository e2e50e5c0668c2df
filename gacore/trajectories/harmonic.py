"""Hover, circle, figure of eight and rose: sums of ellipses, eased in from rest."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gacore._compiler import Kernel, jitable
from gacore.algebra import ZERO_VECTOR, Vector
from gacore.trajectories.reference import Motion, Trajectory

__all__ = ["circle", "figure_of_eight", "hover", "rose"]

EASE_IN = 3.0


def hover() -> Trajectory:
    """The trajectory that stays at zero."""
    return _Harmonic([], 0.0, None)


def circle(
    radius: float, frequency: float, climb: float = 0.0, ease_in: float | None = EASE_IN
) -> Trajectory:
    """Sets off eastward round a centre to the south. `frequency` is in rad/s and `climb` in m/s.

    The curve is run through by s = ln(1 + exp(2 (t - ease_in))) / 2, which starts all but at rest and
    tends to t - ease_in. With None it is run through by t itself.
    """
    return _Harmonic([(frequency, radius, 0.0, radius)], climb, ease_in)


def figure_of_eight(
    radius: float, frequency: float, climb: float = 0.0, ease_in: float | None = EASE_IN
) -> Trajectory:
    """North `radius sin(w s)`, east `radius sin(2 w s) / 2`. The arguments are those of `circle`."""
    return _Harmonic(
        [(frequency, 0.0, radius, 0.0), (2.0 * frequency, 0.0, 0.0, radius / 2.0)], climb, ease_in
    )


def rose(radius: float, frequency: float, climb: float = 0.0, ease_in: float | None = EASE_IN) -> Trajectory:
    """The four-petalled `radius cos(2 w s)` at bearing `w s`, moved to start at zero. See `circle`."""
    half = radius / 2.0
    return _Harmonic([(3.0 * frequency, half, 0.0, half), (frequency, half, 0.0, -half)], climb, ease_in)


class _Harmonic:
    """Each term is (w, a, b, c): north `a (cos ws - 1) + b sin ws` and east `c sin ws`."""

    def __init__(
        self, terms: Sequence[tuple[float, float, float, float]], climb: float, ease_in: float | None
    ) -> None:
        rows = np.array(terms, dtype=float).reshape(-1, 4)
        self._shape = (rows, float(climb), math.nan if ease_in is None else float(ease_in))
        self._sample = _SAMPLE.bind(*self._shape, 0.0)

    def __call__(self, time: float, /) -> Motion:
        return self._sample(*self._shape, time)


@jitable
def _progress(ease_in: float, time: float) -> tuple[float, float, float, float, float]:
    """s and its first four derivatives."""
    if math.isnan(ease_in):
        return time, 1.0, 0.0, 0.0, 0.0
    x = 2.0 * (time - ease_in)
    speed = 0.5 + 0.5 * math.tanh(x / 2.0)
    spread = speed * (1.0 - speed)
    progress = (max(x, 0.0) + math.log1p(math.exp(-abs(x)))) / 2.0
    return (
        progress,
        speed,
        2.0 * spread,
        4.0 * spread * (1.0 - 2.0 * speed),
        8.0 * spread * (1.0 - 6.0 * spread),
    )


def harmonic_motion(terms: NDArray[np.float64], climb: float, ease_in: float, time: float) -> Motion:
    s, s1, s2, s3, s4 = _progress(ease_in, time)
    position, d1 = Vector(0.0, 0.0, -climb * s), Vector(0.0, 0.0, -climb)
    d2 = d3 = d4 = ZERO_VECTOR
    for index in range(len(terms)):
        w = terms[index, 0]
        by_cosine, by_sine = Vector(terms[index, 1], 0.0, 0.0), Vector(terms[index, 2], terms[index, 3], 0.0)
        cosine, sine = math.cos(w * s), math.sin(w * s)
        radial, tangent = by_cosine * cosine + by_sine * sine, by_sine * cosine - by_cosine * sine
        position = position + radial - by_cosine
        d1, d2 = d1 + tangent * w, d2 - radial * (w * w)
        d3, d4 = d3 - tangent * (w * w * w), d4 + radial * (w * w * w * w)
    return Motion(
        position,
        d1 * s1,
        d2 * (s1 * s1) + d1 * s2,
        d3 * (s1 * s1 * s1) + d2 * (3.0 * s1 * s2) + d1 * s3,
        d4 * (s1 * s1 * s1 * s1) + d3 * (6.0 * s1 * s1 * s2) + d2 * (3.0 * s2 * s2 + 4.0 * s1 * s3) + d1 * s4,
    )


_SAMPLE = Kernel(harmonic_motion)
