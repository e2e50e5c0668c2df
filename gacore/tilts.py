"""The three tilts by which a vehicle's hinges are moved, and the thrust axis that leans by them.

The hinges move together, in three patterns, as PX4's allocator has three inputs to move them with. A vehicle
whose rotors all tilt forward on one servo has only the first.
"""

import math
from typing import NamedTuple

from gacore._compiler import Linear, arithmetic, define_linear_operators, jitable
from gacore.algebra import E23, E31, Bivector, Rotor, Vector, dot, dual
from gacore.elementary import atan2, cos, sin
from gacore.jets import Jet, chain
from gacore.rotations import rotation

FORWARD_HINGE = -E31
"""The plane in which a hinge tips an upright rotor's thrust forward."""


class _TiltParts(NamedTuple):
    forward: float = 0.0
    right: float = 0.0
    twist: float = 0.0


class Tilts(Linear, _TiltParts):  # type: ignore[misc]
    """How far the hinges are turned to push forward, to push right and to yaw right.

    Each is the angle (rad) of the hinge that turns most for it.
    """

    __slots__ = ()


define_linear_operators(Tilts)
UPRIGHT = Tilts(0.0, 0.0, 0.0)
FORWARD_TILT = Tilts(1.0, 0.0, 0.0)
RIGHT_TILT = Tilts(0.0, 1.0, 0.0)


@arithmetic
def forward_tilts(tilt: Jet[float]) -> Jet[Tilts]:
    return Jet(FORWARD_TILT * tilt.value, FORWARD_TILT * tilt.rate, FORWARD_TILT * tilt.acceleration)


@arithmetic
def forward_part(tilts: Jet[Tilts]) -> Jet[float]:
    return Jet(tilts.value.forward, tilts.rate.forward, tilts.acceleration.forward)


@arithmetic
def right_part(tilts: Jet[Tilts]) -> Jet[float]:
    return Jet(tilts.value.right, tilts.rate.right, tilts.acceleration.right)


@jitable
def thrust_axis(tilt: float) -> Vector:
    """The paper's body vector t. The force is `-thrust * t`: forward and up for a positive tilt."""
    return Vector(-sin(tilt), 0.0, cos(tilt))


@jitable
def thrust_axis_jet(tilt: Jet[float]) -> Jet[Vector]:
    """`thrust_axis` with its time derivatives."""
    axis = thrust_axis(tilt.value)
    return chain(tilt, axis, Vector(-axis.z, 0.0, axis.x), -axis)


@jitable
def tilted_axis(tilts: Tilts) -> Vector:
    """The unit vector against a force that leans from the body's vertical by these two angles."""
    axis = thrust_axis(tilts.forward)
    if tilts.right == 0.0:
        return axis
    return axis * cos(tilts.right) - Vector(0.0, sin(tilts.right), 0.0)


@jitable
def tilted_axis_jet(forward: Jet[float], right: Jet[float]) -> Jet[Vector]:
    """`tilted_axis` with its time derivatives."""
    axis = thrust_axis_jet(forward)
    if dot(right, right) == 0.0:
        return axis
    sine = sin(right.value)
    cosine = cos(right.value)
    sideways = Vector(0.0, -1.0, 0.0)
    return axis * chain(right, cosine, -sine, -cosine) + chain(
        right, sideways * sine, sideways * cosine, sideways * -sine
    )


@jitable
def tilts_of(axis: Vector) -> Tilts:
    """The inverse of `tilted_axis`, for a vector of any length."""
    return Tilts(atan2(-axis.x, axis.z), atan2(-axis.y, math.sqrt(axis.x * axis.x + axis.z * axis.z)), 0.0)


@jitable
def thrust_frame(tilts: Tilts) -> Rotor:
    """Takes the axes that tilt with the whole thrust, whose third is the thrust axis, to body axes."""
    frame = rotation(FORWARD_HINGE * tilts.forward)
    return frame if tilts.right == 0.0 else frame * rotation(E23 * tilts.right)


@arithmetic
def scale_twist(torque: Bivector, axis: Vector, share: float) -> Bivector:
    """The torque with only this share of its part about the thrust axis."""
    plane: Bivector = dual(axis)
    return torque + plane * (dot(torque, plane) * (share - 1.0))
