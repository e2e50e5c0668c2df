"""The attitude that points the thrust where it is needed, with its rate and acceleration."""

from typing import NamedTuple

from gacore._compiler import arithmetic, jitable, outlined
from gacore.algebra import IDENTITY, ZERO_BIVECTOR, Bivector, Rotor, Vector, bivector_part, commutator, norm
from gacore.jets import Jet, constant, normalized
from gacore.rotations import OPPOSITE, rotation, rotor_between

__all__ = ["Turning", "align", "desired_attitude"]


class Turning(NamedTuple):
    """An attitude with its rate (rad/s) and angular acceleration (rad/s2), both in its own axes."""

    attitude: Rotor = IDENTITY
    rate: Bivector = ZERO_BIVECTOR
    acceleration: Bivector = ZERO_BIVECTOR


LEVEL = Turning()


@arithmetic
def as_jet(turning: Turning) -> Jet[Rotor]:
    rate = turning.attitude * turning.rate * -0.5
    return Jet(turning.attitude, rate, (rate * turning.rate + turning.attitude * turning.acceleration) * -0.5)


@arithmetic
def as_turning(rotor: Jet[Rotor]) -> Turning:
    back = ~rotor.value * -2.0
    return Turning(rotor.value, bivector_part(back * rotor.rate), bivector_part(back * rotor.acceleration))


def turned(turning: Turning, plane: Bivector, angle: Jet[float]) -> Turning:
    """The attitude after a further turn (rad) in a unit plane of its own axes."""
    turn = rotation(plane * angle.value)
    carried = (~turn).rotate(turning.rate)
    own = plane * angle.rate
    acceleration = (
        (~turn).rotate(turning.acceleration) + plane * angle.acceleration + commutator(own, carried)
    )
    return Turning(turning.attitude * turn, carried + own, acceleration)


@jitable
def align(start: Jet[Vector], end: Jet[Vector]) -> Jet[Rotor]:
    """The shortest rotation between two moving unit vectors: `1 + end start`, normalised.

    Between opposite vectors it is a half turn at rest. Near there its rate grows without bound.
    """
    if norm(start.value + end.value) < OPPOSITE:
        return constant(rotor_between(start.value, end.value))
    return normalized((start + end) * start)


@outlined
def desired_attitude(direction: Jet[Vector], axis: Jet[Vector], preferred: Turning) -> Turning:
    """The attitude nearest to `preferred` that lays the body's thrust `axis` along a world `direction`.

    Both are unit vectors that point against the force: straight down in a level hover.
    """
    rotor = as_jet(preferred)
    return as_turning(align(rotor.rotate(axis), direction) * rotor)
