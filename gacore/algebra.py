"""The geometric algebra G3, with its even and odd parts apart.

`*` is the geometric product, `|` the inner, `^` the outer and `~` the reverse. Bivectors are stored
as (e23, e31, e12), so the parts of a rate or torque are those about (x, y, z). The paper's columns
run (12, 23, 31).
"""

from __future__ import annotations

import math
import operator
from typing import Any, NamedTuple, Self, TypeVar, overload

from gacore._compiler import Linear, arithmetic, case, define_linear_operators, dispatch, jitable

__all__ = [
    "E1", "E2", "E3", "E12", "E23", "E31", "IDENTITY", "ZERO_BIVECTOR", "ZERO_VECTOR",
    "Bivector", "Odd", "Rotor", "Vector",
    "bivector_part", "commutator", "dot", "dual", "norm", "normal", "project", "reject", "vector_part",
]  # fmt: skip


class _Multivector(Linear):
    __slots__ = ()

    def __invert__(self) -> Self:
        return dispatch(operator.invert, self)  # type: ignore[no-any-return]

    def __or__(self, other: Vector | Bivector) -> Any:
        return dispatch(operator.or_, self, other)

    def __xor__(self, other: Vector | Bivector) -> Any:
        return dispatch(operator.xor, self, other)


class _VectorParts(NamedTuple):
    x: float
    y: float
    z: float


class _BivectorParts(NamedTuple):
    e23: float
    e31: float
    e12: float


class _EvenParts(NamedTuple):
    scalar: float
    e23: float
    e31: float
    e12: float


class _OddParts(NamedTuple):
    x: float
    y: float
    z: float
    e123: float


class Vector(_Multivector, _VectorParts):  # type: ignore[misc]
    """A position, velocity, force or direction."""

    __slots__ = ()

    @overload  # type: ignore[override]
    def __mul__(self, other: float) -> Vector: ...
    @overload
    def __mul__(self, other: Vector | Odd) -> Rotor: ...
    @overload
    def __mul__(self, other: Bivector | Rotor) -> Odd: ...
    def __mul__(self, other: Any) -> Any:
        return dispatch(operator.mul, self, other)


class Bivector(_Multivector, _BivectorParts):  # type: ignore[misc]
    """An oriented plane with a size: an angle, an angular rate or a torque."""

    __slots__ = ()

    @overload  # type: ignore[override]
    def __mul__(self, other: float) -> Bivector: ...
    @overload
    def __mul__(self, other: Bivector | Rotor) -> Rotor: ...
    @overload
    def __mul__(self, other: Vector | Odd) -> Odd: ...
    def __mul__(self, other: Any) -> Any:
        return dispatch(operator.mul, self, other)


Blade = TypeVar("Blade", Vector, Bivector)


class Rotor(_Multivector, _EvenParts):  # type: ignore[misc]
    """An element of the even part. One of unit norm is a rotation; an attitude turns body to world."""

    __slots__ = ()

    @overload  # type: ignore[override]
    def __mul__(self, other: float | Bivector | Rotor) -> Rotor: ...
    @overload
    def __mul__(self, other: Vector | Odd) -> Odd: ...
    def __mul__(self, other: Any) -> Any:
        return dispatch(operator.mul, self, other)

    def rotate(self, blade: Blade) -> Blade:
        """The sandwich product `self * blade * ~self`."""
        return dispatch("rotate", self, blade)  # type: ignore[no-any-return]


class Odd(_Multivector, _OddParts):  # type: ignore[misc]
    """An element of the odd part: a vector plus a trivector."""

    __slots__ = ()

    @overload  # type: ignore[override]
    def __mul__(self, other: float | Bivector | Rotor) -> Odd: ...
    @overload
    def __mul__(self, other: Vector | Odd) -> Rotor: ...
    def __mul__(self, other: Any) -> Any:
        return dispatch(operator.mul, self, other)


ZERO_VECTOR = Vector(0.0, 0.0, 0.0)
E1, E2, E3 = Vector(1.0, 0.0, 0.0), Vector(0.0, 1.0, 0.0), Vector(0.0, 0.0, 1.0)
ZERO_BIVECTOR = Bivector(0.0, 0.0, 0.0)
E23, E31, E12 = Bivector(1.0, 0.0, 0.0), Bivector(0.0, 1.0, 0.0), Bivector(0.0, 0.0, 1.0)
IDENTITY = Rotor(1.0, 0.0, 0.0, 0.0)

Element = TypeVar("Element", bound=tuple[float, ...])


@arithmetic
def dot(a: Element, b: Element) -> float:
    """The scalar part of `a * ~b`: the sum of the products of like parts."""
    total = 0.0
    for index in range(len(a)):
        total += a[index] * b[index]
    return total


@jitable
def norm(a: tuple[float, ...]) -> float:
    """The length of a vector, bivector or rotor."""
    return math.sqrt(dot(a, a))


@arithmetic
def dual(vector: Vector) -> Bivector:
    """The plane that turns right-handed about the vector: `e123 * vector`."""
    return Bivector(vector.x, vector.y, vector.z)


@arithmetic
def normal(plane: Bivector) -> Vector:
    """The inverse of `dual`."""
    return Vector(plane.e23, plane.e31, plane.e12)


@arithmetic
def vector_part(odd: Odd) -> Vector:
    """The grade-one part of an odd element."""
    return Vector(odd.x, odd.y, odd.z)


@arithmetic
def bivector_part(even: Rotor) -> Bivector:
    """The grade-two part of an even element."""
    return Bivector(even.e23, even.e31, even.e12)


@arithmetic
def commutator(a: Bivector, b: Bivector) -> Bivector:
    """`(a b - b a) / 2`, which is minus the cross product of the normals."""
    return Bivector(
        a.e12 * b.e31 - a.e31 * b.e12, a.e23 * b.e12 - a.e12 * b.e23, a.e31 * b.e23 - a.e23 * b.e31
    )


@case(operator.mul, Rotor, Rotor)
def _even_product(a: Rotor, b: Rotor) -> Rotor:
    return Rotor(
        a.scalar * b.scalar - a.e23 * b.e23 - a.e31 * b.e31 - a.e12 * b.e12,
        a.scalar * b.e23 + a.e23 * b.scalar - a.e31 * b.e12 + a.e12 * b.e31,
        a.scalar * b.e31 + a.e31 * b.scalar - a.e12 * b.e23 + a.e23 * b.e12,
        a.scalar * b.e12 + a.e12 * b.scalar - a.e23 * b.e31 + a.e31 * b.e23,
    )


# Every odd element is e123 times an even one. e123 commutes with everything and squares to -1, so
# the even product does the work of all the others.
_EVEN_FACTOR: dict[type, Any] = {
    Rotor: lambda a: a,
    Bivector: lambda a: Rotor(0.0, a.e23, a.e31, a.e12),
    Vector: lambda a: Rotor(0.0, -a.x, -a.y, -a.z),
    Odd: lambda a: Rotor(a.e123, -a.x, -a.y, -a.z),
}
_TIMES_POWER_OF_E123: tuple[Any, ...] = (
    _EVEN_FACTOR[Rotor],
    lambda a: Odd(-a.e23, -a.e31, -a.e12, a.scalar),
    lambda a: Rotor(-a.scalar, -a.e23, -a.e31, -a.e12),
)


def _define_geometric_product(left: type, right: type) -> None:
    factor_left, factor_right = _EVEN_FACTOR[left], _EVEN_FACTOR[right]
    restore = _TIMES_POWER_OF_E123[sum(kind in (Vector, Odd) for kind in (left, right))]
    case(operator.mul, left, right)(lambda a, b: restore(_even_product(factor_left(a), factor_right(b))))


for _left in _EVEN_FACTOR:
    define_linear_operators(_left)
    for _right in _EVEN_FACTOR:
        if (_left, _right) != (Rotor, Rotor):
            _define_geometric_product(_left, _right)

case(operator.invert, Vector)(lambda a: a)
case(operator.invert, Bivector)(lambda a: -a)
case(operator.invert, Rotor)(lambda a: Rotor(a.scalar, -a.e23, -a.e31, -a.e12))
case(operator.invert, Odd)(lambda a: Odd(a.x, a.y, a.z, -a.e123))

case(operator.or_, Vector, Vector)(lambda a, b: dot(a, b))
case(operator.or_, Vector, Bivector)(lambda a, b: normal(commutator(dual(a), b)))
case(operator.or_, Bivector, Vector)(lambda a, b: normal(commutator(a, dual(b))))
case(operator.or_, Bivector, Bivector)(lambda a, b: -dot(a, b))

case(operator.xor, Vector, Vector)(lambda a, b: commutator(dual(b), dual(a)))
case(operator.xor, Vector, Bivector)(lambda a, b: Odd(0.0, 0.0, 0.0, dot(a, normal(b))))
case(operator.xor, Bivector, Vector)(lambda a, b: b ^ a)


def _sandwich(rotor: Rotor, parts: tuple[float, float, float]) -> tuple[float, float, float]:
    """`rotor * blade * ~rotor`, multiplied out. The parts of a vector and of a bivector turn alike."""
    scalar, a, b, c = rotor
    x, y, z = parts
    kept = scalar * scalar - (a * a + b * b + c * c)
    along = 2.0 * (a * x + b * y + c * z)
    across = 2.0 * scalar
    return (
        x * kept + a * along + (c * y - b * z) * across,
        y * kept + b * along + (a * z - c * x) * across,
        z * kept + c * along + (b * x - a * y) * across,
    )


case("rotate", Rotor, Bivector)(lambda rotor, plane: Bivector(*_sandwich(rotor, plane)))
case("rotate", Rotor, Vector)(lambda rotor, vector: Vector(*_sandwich(rotor, vector)))


def project(vector: Vector, blade: Vector | Bivector) -> Vector:
    """The part of a vector that lies along a line or in a plane."""
    return dispatch(project, vector, blade)  # type: ignore[no-any-return]


case(project, Vector, Vector)(lambda vector, line: line * ((vector | line) / (line | line)))
case(project, Vector, Bivector)(lambda vector, plane: ((vector | plane) | plane) / (plane | plane))


@jitable
def reject(vector: Vector, blade: Vector | Bivector) -> Vector:
    """The part of a vector that is square to a line or a plane."""
    return vector - project(vector, blade)
