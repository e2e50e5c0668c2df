"""Quantities that carry their first two time derivatives.

A law written on jets reads like its equation and gives its own exact derivatives.
"""

from __future__ import annotations

import math
import operator
from typing import Any, Generic, NamedTuple, TypeVar

from gacore._compiler import arithmetic, case, dispatch, jitable
from gacore.algebra import Rotor, Vector, dot, vector_part

__all__ = ["Jet", "constant"]

T = TypeVar("T")


class Jet(NamedTuple, Generic[T]):
    """A number, vector, bivector or rotor with its rate and its acceleration."""

    value: T
    rate: T
    acceleration: T

    def __add__(self, other: Jet[T]) -> Jet[T]:  # type: ignore[override]
        return dispatch(operator.add, self, other)  # type: ignore[no-any-return]

    def __sub__(self, other: Jet[T]) -> Jet[T]:
        return dispatch(operator.sub, self, other)  # type: ignore[no-any-return]

    def __mul__(self, other: Jet[Any] | float) -> Jet[Any]:  # type: ignore[override]
        return dispatch(operator.mul, self, other)  # type: ignore[no-any-return]

    def __rmul__(self, other: float) -> Jet[T]:  # type: ignore[override]
        return dispatch(operator.mul, other, self)  # type: ignore[no-any-return]

    def __invert__(self) -> Jet[T]:
        return dispatch(operator.invert, self)  # type: ignore[no-any-return]

    def rotate(self, vector: Jet[Vector]) -> Jet[Vector]:
        """The sandwich product, for the jet of a rotor."""
        return dispatch("rotate", self, vector)  # type: ignore[no-any-return]


case(operator.add, Jet, Jet)(lambda a, b: Jet(a[0] + b[0], a[1] + b[1], a[2] + b[2]))
case(operator.sub, Jet, Jet)(lambda a, b: Jet(a[0] - b[0], a[1] - b[1], a[2] - b[2]))
case(operator.mul, Jet, float)(lambda a, k: Jet(a[0] * k, a[1] * k, a[2] * k))
case(operator.mul, float, Jet)(lambda k, a: a * k)
case(operator.invert, Jet)(lambda a: Jet(~a[0], ~a[1], ~a[2]))


@case(operator.mul, Jet, Jet)
def _product_rule(a: Jet[Any], b: Jet[Any]) -> Jet[Any]:
    return Jet(
        a.value * b.value,
        a.rate * b.value + a.value * b.rate,
        a.acceleration * b.value + a.rate * b.rate * 2.0 + a.value * b.acceleration,
    )


@case("rotate", Jet, Jet)
def _rotate(rotor: Jet[Rotor], vector: Jet[Vector]) -> Jet[Vector]:
    odd = rotor * vector * ~rotor
    return Jet(vector_part(odd.value), vector_part(odd.rate), vector_part(odd.acceleration))


@arithmetic
def constant(value: Any) -> Jet[Any]:
    """A jet that does not change."""
    zero = value * 0.0
    return Jet(value, zero, zero)


@arithmetic
def chain(inner: Jet[float], value: Any, slope: Any, curvature: Any) -> Jet[Any]:
    """The jet of f(inner), given f and its two derivatives at `inner.value`."""
    return Jet(value, slope * inner.rate, curvature * (inner.rate * inner.rate) + slope * inner.acceleration)


@arithmetic
def dot_jets(a: Jet[Any], b: Jet[Any]) -> Jet[float]:
    return Jet(
        dot(a.value, b.value),
        dot(a.rate, b.value) + dot(a.value, b.rate),
        dot(a.acceleration, b.value) + 2.0 * dot(a.rate, b.rate) + dot(a.value, b.acceleration),
    )


@jitable
def square_root(a: Jet[float]) -> Jet[float]:
    root = math.sqrt(a.value)
    return chain(a, root, 0.5 / root, -0.25 / (root * a.value))


@arithmetic
def reciprocal(a: Jet[float]) -> Jet[float]:
    inverse = 1.0 / a.value
    return chain(a, inverse, -inverse * inverse, 2.0 * inverse * inverse * inverse)


@jitable
def normalized(a: Jet[Any]) -> Jet[Any]:
    return a * reciprocal(square_root(dot_jets(a, a)))
