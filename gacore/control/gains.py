"""Feedback gains, and the refusal of those that are not known to converge."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gacore._compiler import arithmetic
from gacore.algebra import Vector, dot
from gacore.rotations import Matrix

__all__ = ["Gains", "UnstableGainsError", "by_bandwidth", "from_paper_k1", "from_paper_k2", "make_gains"]

GainLike = float | Sequence[float] | Sequence[Sequence[float]] | NDArray[np.float64]
"""One number, one for each axis, or a 3 by 3 matrix."""
GainPair = tuple[NDArray[np.float64], NDArray[np.float64]]


class UnstableGainsError(ValueError):
    """The closed loop would not converge, or is not known to."""


class Gains(NamedTuple):
    """Accelerations per error, in x, y, z order. Build them with `make_gains`, which checks them."""

    position: Matrix
    velocity: Matrix
    attitude: Matrix
    rate: Matrix
    tilting_axes: bool
    """The attitude and rate gains act in axes that tilt with the rotors, where z is the weak axis."""


@arithmetic
def apply(matrix: Matrix, vector: Vector) -> Vector:
    return Vector(dot(matrix[0], vector), dot(matrix[1], vector), dot(matrix[2], vector))


def make_gains(
    position: GainLike, velocity: GainLike, attitude: GainLike, rate: GainLike, *, tilting_axes: bool = True
) -> Gains:
    """Position and attitude gains are in 1/s2, velocity and rate gains in 1/s."""
    kp = _square(position, "position")
    kd = _square(velocity, "velocity")
    kr = _square(attitude, "attitude")
    kw = _square(rate, "rate")
    _require_hurwitz(kp, kd, "position")
    _require_hurwitz(kr, kw, "attitude")
    _require_lyapunov_function(kr, kw)
    return Gains(_rows(kp), _rows(kd), _rows(kr), _rows(kw), tilting_axes)


def by_bandwidth(frequency: ArrayLike, damping: ArrayLike = 1.0) -> GainPair:
    """The two gains of a loop with this natural frequency (rad/s) and damping ratio, or one per axis."""
    omega = np.asarray(frequency, dtype=float)
    return omega * omega, 2.0 * omega * np.asarray(damping, dtype=float)


def from_paper_k1(k1: ArrayLike) -> GainPair:
    """The position and velocity gains in the paper's 3 by 6 matrix."""
    matrix = np.asarray(k1, dtype=float)
    if matrix.shape != (3, 6):
        raise ValueError("the paper's gain matrices have 3 rows of 6 numbers")
    return matrix[:, :3], matrix[:, 3:]


def from_paper_k2(k2: ArrayLike) -> GainPair:
    """The attitude and rate gains in the paper's 3 by 6 matrix, whose order (12, 23, 31) is z, x, y."""
    xyz = np.ix_([1, 2, 0], [1, 2, 0])
    attitude, rate = from_paper_k1(k2)
    return attitude[xyz], rate[xyz]


def _square(gain: GainLike, name: str) -> NDArray[np.float64]:
    values = np.asarray(gain, dtype=float)
    if values.shape not in ((), (3,), (3, 3)) or not np.isfinite(values).all():
        raise ValueError(f"the {name} gain must be one finite number, three, or a 3 by 3 matrix")
    return values if values.ndim == 2 else np.eye(3) * values


def _rows(matrix: NDArray[np.float64]) -> Matrix:
    first, second, third = (Vector(*row) for row in matrix.tolist())
    return first, second, third


def _require_hurwitz(stiffness: NDArray[np.float64], damping: NDArray[np.float64], loop: str) -> None:
    poles = np.linalg.eigvals(np.block([[np.zeros((3, 3)), np.eye(3)], [-stiffness, -damping]]))
    worst = complex(max(poles, key=lambda pole: pole.real))
    if worst.real > -1e-9:
        raise UnstableGainsError(
            f"the {loop} loop is not stable: it has a pole at {worst:.3g} 1/s, and all must lie left of zero"
        )


def _require_lyapunov_function(attitude: NDArray[np.float64], rate: NDArray[np.float64]) -> None:
    # V = |e|^2 / 2 + w' Kr^-1 w / 2 falls along the true, non-linear error dynamics just when this holds.
    dissipation = np.linalg.solve(attitude, rate)
    if not (
        np.allclose(attitude, attitude.T)
        and np.linalg.eigvalsh(attitude).min() > 0.0
        and np.linalg.eigvalsh(dissipation + dissipation.T).min() > 0.0
    ):
        raise UnstableGainsError(
            "the attitude gains are stable for small errors only, and such gains can stick at 180 degrees: "
            "the attitude gain Kr must be symmetric and positive definite, and Kr^-1 Kw positive definite "
            "(any positive gains per axis are)"
        )
