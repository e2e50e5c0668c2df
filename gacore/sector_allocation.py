"""The least rotor forces that give a wrench, where each may be anywhere in a sector of its hinge's plane.

A rotor's force has two components x in that plane, and the wrench is linear in them: w = A x. The problem is

    minimise   |x - wished x|^2  +  (w - A x)' S^-1 (w - A x),   with each rotor's x in its sector

so that a wrench which is out of reach is missed by least, as the diagonal slack S weighs its parts. With a
multiplier m for the wrench, each rotor takes the point of its sector that is nearest to `wished x + A' m`.
Newton's method finds the m at which w - A x = S m. It has six unknowns, however many rotors there are.
"""

import math
from typing import NamedTuple

from gacore._compiler import Linear, Slots, arithmetic, define_linear_operators, jitable, outlined
from gacore.algebra import Bivector, Vector, dot, norm
from gacore.elementary import atan2, cos, sin

_MOST_NEWTON_STEPS = 20
_MOST_SHORTENINGS = 8
_MOST_GRADIENT_STEPS = 12
"""Six would do without rounding."""
_CLOSE_ENOUGH = 1e-12
"""Of the wrench's size."""
_SLOPE_BEYOND_KNEE = 0.2


class _EffectParts(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0


class Effect(Linear, _EffectParts):  # type: ignore[misc]
    """A force and a torque in body axes. The torque is divided by an arm, so that all six are in N."""

    __slots__ = ()


define_linear_operators(Effect)
NO_EFFECT = Effect()


class Slack(NamedTuple):
    """S above. A part with less of it is met more exactly, and gives way later."""

    force: float
    torque: float


class Sector(NamedTuple):
    """What one rotor can give."""

    ahead: Effect
    """Of a newton in the middle of the sector."""
    aside: Effect
    """Of a newton at a right angle to that, the way that the hinge's angle grows."""
    wished_ahead: float
    wished_aside: float
    """These two are in N."""
    half_width: float
    """rad, up to a right angle. Zero leaves only the thrust to choose."""
    knee: float
    """N. More thrust than this counts for more, so that the others relieve a rotor before it saturates."""
    most: float


class Push(NamedTuple):
    """What one rotor is to give."""

    thrust: float
    angle: float
    """From the middle of its sector (rad)."""
    along: Effect
    """Of a newton in that direction."""
    across: Effect
    along_slope: float
    across_slope: float
    """These two tell how much of a change of the wish it follows."""


NO_SECTOR = Sector(NO_EFFECT, NO_EFFECT, 0.0, 0.0, 0.0, 0.0, 0.0)
NO_PUSH = Push(0.0, 0.0, NO_EFFECT, NO_EFFECT, 0.0, 0.0)


@arithmetic
def effect_of(force: Vector, torque: Bivector, arm: float) -> Effect:
    return Effect(force.x, force.y, force.z, torque.e23 / arm, torque.e31 / arm, torque.e12 / arm)


@arithmetic
def force_in(effect: Effect) -> Vector:
    return Vector(effect.x, effect.y, effect.z)


@arithmetic
def torque_in(effect: Effect, arm: float) -> Bivector:
    return Bivector(effect.roll * arm, effect.pitch * arm, effect.yaw * arm)


@arithmetic
def _slackened(slack: Slack, multiplier: Effect) -> Effect:
    x, y, z, roll, pitch, yaw = multiplier
    force, torque = slack
    return Effect(x * force, y * force, z * force, roll * torque, pitch * torque, yaw * torque)


@outlined
def allocate(
    sectors: Slots[Sector], wanted: Effect, slack: Slack, guess: Effect, pushes: Slots[Push]
) -> Effect:
    """Fill `pushes`, and return what they lack of the wrench. `guess` is a multiplier to start from."""
    multiplier = guess
    gap = wanted - _respond(sectors, multiplier, pushes) - _slackened(slack, multiplier)
    for _ in range(_MOST_NEWTON_STEPS):
        if norm(gap) <= _CLOSE_ENOUGH * norm(wanted):
            break
        step = multiplier_for(pushes, slack, gap)
        slope = dot(step, gap)
        start = multiplier
        # The dual function is concave, so a step has gone too far where its slope has turned.
        for _ in range(_MOST_SHORTENINGS):
            multiplier = start + step
            gap = wanted - _respond(sectors, multiplier, pushes) - _slackened(slack, multiplier)
            slope_there = dot(step, gap)
            if slope_there >= -0.1 * slope:
                break
            kept = max(slope / (slope - slope_there), 0.1)
            step = step * kept
            slope *= kept
    lacking: Effect = gap + _slackened(slack, multiplier)
    return lacking


@outlined
def multiplier_for(pushes: Slots[Push], slack: Slack, wanted: Effect) -> Effect:
    """The one for a wrench, if each rotor follows as its slopes say. By conjugate gradients."""
    multiplier = NO_EFFECT
    gap = direction = wanted
    squared = dot(gap, gap)
    enough = squared * _CLOSE_ENOUGH**2
    for _ in range(_MOST_GRADIENT_STEPS):
        if squared <= enough:
            break
        given = _slackened(slack, direction)
        for index in range(len(pushes)):
            push = pushes[index]
            given = given + push.along * (push.along_slope * dot(push.along, direction))
            given = given + push.across * (push.across_slope * dot(push.across, direction))
        length = squared / dot(direction, given)
        multiplier = multiplier + direction * length
        gap = gap - given * length
        before, squared = squared, dot(gap, gap)
        direction = gap + direction * (squared / before)
    return multiplier


@outlined
def _respond(sectors: Slots[Sector], multiplier: Effect, pushes: Slots[Push]) -> Effect:
    """Fill `pushes` for a multiplier, and return their wrench."""
    given = NO_EFFECT
    for index in range(len(sectors)):
        push = _nearest_push(sectors[index], multiplier)
        pushes[index] = push
        given = given + push.along * push.thrust
    return given


@jitable
def _nearest_push(sector: Sector, multiplier: Effect) -> Push:
    ahead = sector.wished_ahead + dot(sector.ahead, multiplier)
    aside = sector.wished_aside + dot(sector.aside, multiplier)
    angle = atan2(aside, ahead)
    is_inside = abs(angle) < sector.half_width
    angle = angle if is_inside else math.copysign(sector.half_width, angle)
    sine = sin(angle)
    cosine = cos(angle)
    wished = ahead * cosine + aside * sine
    thrust, slope = wished, 1.0
    if wished > sector.knee:
        thrust, slope = sector.knee + (wished - sector.knee) * _SLOPE_BEYOND_KNEE, _SLOPE_BEYOND_KNEE
    if not 0.0 < thrust < sector.most:
        thrust, slope = min(max(thrust, 0.0), sector.most), 0.0
    along = sector.ahead * cosine + sector.aside * sine
    across = sector.aside * cosine - sector.ahead * sine
    return Push(thrust, angle, along, across, slope, thrust / wished if is_inside and thrust else 0.0)
