"""Limits on what the position loop may ask for.

Each has a rounded knee: it leaves a demand well inside untouched, and its result is twice
differentiable, so the desired rate and angular acceleration always belong to the limited thrust.
"""

import math
from typing import Any, NamedTuple

from gacore._compiler import jitable
from gacore.algebra import Vector, norm
from gacore.jets import Jet, chain, constant, dot_jets, reciprocal, square_root

__all__ = ["Envelope", "limit_thrust"]

_KNEE = 0.1
"""Half the width of a knee, as a share of its limit."""


class Envelope(NamedTuple):
    """The bounds on what a law asks for."""

    thrust_floor: float = 2.0
    """The least upward thrust per mass, m/s2. Above zero, or the thrust has no direction."""
    thrust_ceiling: float = math.inf
    """The most thrust per mass, m/s2. Height is served first."""
    lean: float = math.radians(70.0)
    """The widest angle of the thrust from the vertical, rad. Below a right angle."""
    position_error: float = math.inf
    """A larger error (m) counts as this one, which bounds the speed of the return."""
    rate: float = 30.0
    """The most body rate to feed forward or to ask for, rad/s."""
    angular_acceleration: float = 300.0
    """The most angular acceleration to feed forward, rad/s2."""


@jitable
def clamp(value: float, lowest: float, highest: float) -> float:
    return lowest if value < lowest else highest if value > highest else value


@jitable
def cap(element: Any, size: float) -> Any:
    """Shorten a vector or bivector to `size` if it is longer."""
    length = norm(element)
    return element * (size / length) if length > size else element


@jitable
def _ramp(x: Jet[float], knee: float) -> Jet[float]:
    """max(x, 0), rounded between -knee and knee."""
    if x.value >= knee:
        return x
    u = max(0.5 + 0.5 * x.value / knee, 0.0)
    return chain(x, knee * u * u * u * (2.0 - u), u * u * (3.0 - 2.0 * u), 3.0 * u * (1.0 - u) / knee)


@jitable
def at_least(x: Jet[float], floor: float, knee: float) -> Jet[float]:
    return _ramp(x - constant(floor), knee) + constant(floor)


@jitable
def at_most(x: Jet[float], ceiling: Jet[float], knee: float) -> Jet[float]:
    if x.value <= ceiling.value - knee:
        return x
    return ceiling - _ramp(ceiling - x, knee)


@jitable
def limit_length(vector: Jet[Vector], length: Jet[float]) -> Jet[Vector]:
    if norm(vector.value) <= length.value * (1.0 - _KNEE):
        return vector
    excess = square_root(dot_jets(vector, vector)) * reciprocal(length)
    return vector * (at_most(excess, constant(1.0), _KNEE) * reciprocal(excess))


@jitable
def limit_thrust(demand: Jet[Vector], envelope: Envelope) -> Jet[Vector]:
    """Bring a thrust per mass (m/s2, pointing against the force) inside the envelope."""
    value, rate, acceleration = demand
    vertical = at_least(
        Jet(value.z, rate.z, acceleration.z), envelope.thrust_floor, envelope.thrust_floor / 2
    )
    sideways = Jet(
        Vector(value.x, value.y, 0.0),
        Vector(rate.x, rate.y, 0.0),
        Vector(acceleration.x, acceleration.y, 0.0),
    )
    ceiling = envelope.thrust_ceiling
    if ceiling < math.inf:
        # Some of the ceiling is kept for steering, so that a full climb can still hold its course.
        vertical = at_most(vertical, constant(0.99 * ceiling), _KNEE * ceiling)
        sideways = limit_length(sideways, square_root(constant(ceiling * ceiling) - vertical * vertical))
    sideways = limit_length(sideways, vertical * math.tan(envelope.lean))
    return sideways + constant(Vector(0.0, 0.0, 1.0)) * vertical
