"""Canted rotors can turn their force within a cone about the thrust axis, as fast as their thrusts change.

The vehicle makes what sideways force it can, and leans for the rest:

    the force     points along the demand, or as near to it as the whole cone allows
    the attitude  is the one nearest to the preferred that has the demand within a narrower cone

The gap between the cones serves while the fuselage is still on its way. Without a cone both give the thrust
axis itself, and the law is the paper's.
"""

import math
from typing import NamedTuple

from gacore._compiler import jitable, outlined
from gacore.algebra import ZERO_VECTOR, Vector, dot, norm
from gacore.desired_attitude import Turning, as_jet
from gacore.elementary import cos, sin
from gacore.geometry import Geometry
from gacore.jets import Jet, chain, constant, dot_jets, normalized
from gacore.limits import at_most, clamp
from gacore.rigid_body import State
from gacore.rotations import OPPOSITE

PLANNED_SHARE = 0.9
"""Of the cone's half angle: how much the attitude counts on. Torque and feedback need the rest."""
_KNEE = 0.15
"""Of the half angle: half the width over which the cone's edge is rounded, so that the lean begins gently."""


class SplitForce(NamedTuple):
    """A force in body axes (N)."""

    thrust: float
    """Against the thrust axis."""
    across: Vector


@outlined
def within_cone(centre: Jet[Vector], demand: Jet[Vector], reach: float) -> Jet[Vector]:
    """The unit vector nearest to `demand` that is within `reach` (rad) of the unit vector `centre`."""
    if reach <= 0.0:  # one that fades out may end a rounding error below zero
        return centre
    direction = normalized(demand)
    cosine = dot_jets(direction, centre)
    size = math.acos(clamp(cosine.value, -1.0, 1.0))
    if size <= reach * (1.0 - _KNEE):
        return direction
    across = direction - centre * cosine
    sine = norm(across.value)
    if sine < OPPOSITE:
        return centre
    angle = at_most(chain(cosine, size, -1.0 / sine, -cosine.value / sine**3), constant(reach), _KNEE * reach)
    kept_sine = sin(angle.value)
    kept_cosine = cos(angle.value)
    along = centre * chain(angle, kept_cosine, -kept_sine, -kept_cosine)
    return along + normalized(across) * chain(angle, kept_sine, kept_cosine, -kept_sine)


@jitable
def aimed_axis(axis: Jet[Vector], demand: Jet[Vector], preferred: Turning, reach: float) -> Jet[Vector]:
    """The body's axis that the attitude is to lay along a demand in world axes."""
    if reach == 0.0:
        return axis
    return within_cone(axis, (~as_jet(preferred)).rotate(demand), PLANNED_SHARE * reach)


@jitable
def split_force(
    geometry: Geometry, state: State, axis: Vector, pushing: Jet[Vector], size: float
) -> SplitForce:
    """A force of this size against the world's `pushing`, along the body's thrust `axis` and across it."""
    if geometry.side_reach == 0.0:
        return SplitForce(size, ZERO_VECTOR)
    back = ~state.attitude
    now = back.rotate(pushing.value)
    # The rotors lag, so they are given the direction that the turning body will need by then.
    ahead = now + (back.rotate(pushing.rate) - (now | state.rate)) * geometry.lag
    along = dot(ahead, axis)
    return SplitForce(size * along, (axis * along - ahead) * size)
