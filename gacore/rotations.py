"""Rotors from angles and vectors, and the conversions for use at the edges."""

import math
from typing import NamedTuple

from gacore._compiler import jitable
from gacore.algebra import E1, E2, E3, E12, E23, E31, Bivector, Rotor, Vector, bivector_part, dot, norm
from gacore.elementary import atan2, cos, sin

__all__ = [
    "EulerAngles", "Matrix", "Quaternion",
    "angle_of", "exp", "from_euler", "from_matrix", "from_quaternion", "log", "rotation", "rotor_between",
    "to_euler", "to_matrix", "to_quaternion",
]  # fmt: skip

Quaternion = tuple[float, float, float, float]
"""Hamilton, scalar first, body to world: PX4's convention."""
Matrix = tuple[Vector, Vector, Vector]
"""Three rows."""

OPPOSITE = 1e-7
"""Unit vectors whose sum is shorter than this have no usable plane between them."""
_SERIES_EXACT_BELOW = 1e-3
"""A squared angle whose fifth term in the series of sine and cosine is lost in rounding."""


class EulerAngles(NamedTuple):
    """Aerospace angles in radians: Rz(yaw) Ry(pitch) Rx(roll)."""

    roll: float
    pitch: float
    yaw: float


@jitable
def exp(plane: Bivector) -> Rotor:
    """The exponential of a bivector: a unit rotor."""
    square = dot(plane, plane)
    if square < _SERIES_EXACT_BELOW:  # as in each step of an integrator
        cosine = 1.0 + square * (-1.0 / 2.0 + square * (1.0 / 24.0 - square * (1.0 / 720.0)))
        sinc = 1.0 + square * (-1.0 / 6.0 + square * (1.0 / 120.0 - square * (1.0 / 5040.0)))
    else:
        size = math.sqrt(square)
        cosine, sinc = cos(size), sin(size) / size
    return Rotor(cosine, sinc * plane.e23, sinc * plane.e31, sinc * plane.e12)


@jitable
def log(rotor: Rotor) -> Bivector:
    """The inverse of `exp` for a unit rotor, of size at most pi."""
    plane = bivector_part(rotor)
    size = norm(plane)
    if size < 1e-150:
        return plane if rotor.scalar > 0.0 else E12 * math.pi
    return plane * (atan2(size, rotor.scalar) / size)


@jitable
def rotation(angle: Bivector) -> Rotor:
    """The rotor that turns through `angle` (rad): `exp(-angle / 2)`."""
    return exp(angle * -0.5)


@jitable
def angle_of(rotor: Rotor) -> Bivector:
    """The inverse of `rotation`, the short way round, so that R and -R give the same angle."""
    return log(-rotor if rotor.scalar < 0.0 else rotor) * -2.0


@jitable
def rotor_between(start: Vector, end: Vector) -> Rotor:
    """The shortest rotation from one direction to another; a half turn in some plane if opposite."""
    a, b = start / norm(start), end / norm(end)
    halfway = a + b
    if norm(halfway) < OPPOSITE:
        halfway = a | (a ^ (E2 if abs(a.y) < 0.9 else E3))
    rotor = halfway * a
    return rotor / norm(rotor)


@jitable
def to_quaternion(rotor: Rotor) -> Quaternion:
    """The same rotation as a `Quaternion`."""
    return (rotor.scalar, -rotor.e23, -rotor.e31, -rotor.e12)


@jitable
def from_quaternion(quaternion: Quaternion) -> Rotor:
    """The inverse of `to_quaternion`. It normalises, since quaternions arrive in single precision."""
    w, x, y, z = quaternion
    scale = 1.0 / math.sqrt(w * w + x * x + y * y + z * z)
    return Rotor(w * scale, -x * scale, -y * scale, -z * scale)


@jitable
def to_matrix(rotor: Rotor) -> Matrix:
    """The matrix that takes body coordinates to world coordinates."""
    return ((~rotor).rotate(E1), (~rotor).rotate(E2), (~rotor).rotate(E3))


@jitable
def from_matrix(matrix: Matrix) -> Rotor:
    """The inverse of `to_matrix`."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix
    # Each row is the quaternion times four times one of its parts. The longest is the most exact.
    best = (1.0 + xx + yy + zz, zy - yz, xz - zx, yx - xy)
    for row in (
        (zy - yz, 1.0 + xx - yy - zz, xy + yx, xz + zx),
        (xz - zx, xy + yx, 1.0 - xx + yy - zz, yz + zy),
        (yx - xy, xz + zx, yz + zy, 1.0 - xx - yy + zz),
    ):
        if norm(row) > norm(best):
            best = row
    return from_quaternion(best)


@jitable
def from_euler(roll: float, pitch: float, yaw: float) -> Rotor:
    """The attitude Rz(yaw) Ry(pitch) Rx(roll), from radians."""
    return rotation(E12 * yaw) * rotation(E31 * pitch) * rotation(E23 * roll)


@jitable
def to_euler(rotor: Rotor) -> EulerAngles:
    """With the nose straight up or down only roll and yaw together are defined; they stay consistent."""
    w, x, y, z = to_quaternion(rotor)
    half_sum, half_difference = math.atan2(x + z, w - y), math.atan2(x - z, w + y)
    pitch = 2.0 * math.atan2(math.hypot(w + y, x - z), math.hypot(w - y, x + z)) - math.pi / 2.0
    return EulerAngles(wrap(half_sum + half_difference), pitch, wrap(half_sum - half_difference))


@jitable
def wrap(angle: float) -> float:
    """The same angle within plus or minus pi."""
    return (angle + math.pi) % math.tau - math.pi
