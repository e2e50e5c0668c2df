"""A reference governor: it follows an aim as closely as the vehicle's limits and the safe space allow.

Its state is a position with three derivatives, and its input the snap. Each level commands the next:

    velocity      = aim's velocity     + toward(aim's position - position)
    acceleration  = aim's acceleration + toward(that - velocity)
    jerk          = aim's jerk         + toward(that - acceleration)
    snap          = gain * (that - jerk)

Near the aim this is linear with four equal poles, and the feedforward leaves it no delay. Further off,
`toward` asks for no more than the next level can take back in time. The speed and the safe space bound the
acceleration, as control barrier functions. The heading, and the roll and pitch of a pose,
have the same cascade with one level less.
"""

import math
from typing import NamedTuple

from gacore import E1, E2, E3, ZERO_VECTOR, Jet, LegLimits, Motion, Vector, dot, norm
from gacore.jit import Kernel, jitable
from gacore.limits import clamp
from gacore.rotations import wrap
from gacore.trajectories.braking import braking_time
from hil.safety.room import Box

_POLE = 6.0
"""rad/s. A faster one would pass the jitter of a planner's timing on to the motors."""
_HEADING_POLE = 4.0
"""rad/s."""
_TURN_TIME = 0.7
"""Seconds in which the heading may gain its top rate. Yaw is a multirotor's weak axis."""
_PLANNED_SHARE = 0.35
"""Of a level's limit: what the level above counts on for coming to rest. The lags take the remainder."""
_BARRIER_GAIN = 2.5
"""1/s, with which a speed nears its bound."""
_LAG = 0.45
"""Seconds in which the acceleration can be turned round. The barriers look this far ahead."""
_STILL = Jet(0.0, 0.0, 0.0)


class Bounds(NamedTuple):
    """What a governed reference keeps within."""

    legs: LegLimits
    """Its speed is the horizontal one."""
    climb_rate: float
    """m/s, up or down."""
    turn_rate: float
    """rad/s."""
    box: Box
    centre: Vector
    radius: float
    """m, horizontally from the centre."""
    attitude: float
    """rad, of roll and of pitch."""


class Aim(NamedTuple):
    """What the reference is to follow. The default brakes it wherever it is, and levels it."""

    motion: Motion = Motion()
    has_position: Vector = ZERO_VECTOR
    """For each axis, 1 if the motion's position counts, and otherwise 0."""
    has_velocity: Vector = Vector(1.0, 1.0, 1.0)
    heading: Jet[float] = _STILL
    has_heading: float = 0.0
    roll: Jet[float] = _STILL
    pitch: Jet[float] = _STILL


class Governed(NamedTuple):
    """The governor's state."""

    motion: Motion
    heading: Jet[float]
    roll: Jet[float] = _STILL
    pitch: Jet[float] = _STILL


@jitable
def _toward(error: Vector, gain: float, limit: float) -> Vector:
    """The rate that closes an error: in proportion nearby, and further off as a braking at `limit` does."""
    size = norm(error)
    linear_zone = limit / gain**2
    if size <= linear_zone:
        return error * gain
    return error * (math.sqrt(limit * (2.0 * size - linear_zone)) / size)


@jitable
def _shortened(vector: Vector, excess: float) -> Vector:
    return vector / max(excess, 1.0)


@jitable
def _on_axes(vector: Vector, mask: Vector) -> Vector:
    return Vector(vector.x * mask.x, vector.y * mask.y, vector.z * mask.z)


@jitable
def _level(vector: Vector) -> Vector:
    return Vector(vector.x, vector.y, 0.0)


@jitable
def _at_most(acceleration: Vector, outward: Vector, most: float) -> Vector:
    return acceleration - outward * max(dot(acceleration, outward) - most, 0.0)


@jitable
def _feasible(acceleration: Vector, legs: LegLimits) -> Vector:
    vertical = acceleration.z / (legs.downward if acceleration.z > 0.0 else legs.upward)
    return _shortened(acceleration, math.hypot(norm(_level(acceleration)) / legs.sideways, vertical))


@jitable
def nearest_within(bounds: Bounds, point: Vector) -> Vector:
    """The point itself, if it is in the safe space."""
    away = _level(point - bounds.centre)
    fenced = point - away + _shortened(away, norm(away) / bounds.radius)
    low, high = bounds.box
    return Vector(
        clamp(fenced.x, low.x, high.x), clamp(fenced.y, low.y, high.y), clamp(fenced.z, low.z, high.z)
    )


@jitable
def _within_barriers(bounds: Bounds, motion: Motion, acceleration: Vector) -> Vector:
    """The speed toward a boundary is at most its distance over a `horizon`, time enough for an abort."""
    legs = bounds.legs
    position = motion.position
    velocity = motion.velocity
    coming = velocity + motion.acceleration * _LAG
    speed = norm(_level(velocity))
    if speed > 0.0:
        along = _level(velocity) / speed
        acceleration = _at_most(acceleration, along, _BARRIER_GAIN * (legs.speed - dot(coming, along)))
    weakest = min(legs.sideways, legs.upward, legs.downward)
    fastest = max(norm(velocity), norm(coming))
    horizon = _LAG + max(braking_time(fastest) / 2.0, fastest / weakest)
    for sign, corner in ((-1.0, bounds.box.low), (1.0, bounds.box.high)):
        for axis in range(3):
            outward = (E1, E2, E3)[axis] * sign
            allowed = sign * (corner[axis] - position[axis]) / horizon
            most = _BARRIER_GAIN * (allowed - dot(coming, outward)) - dot(velocity, outward) / horizon
            if axis == 2:
                most = min(most, _BARRIER_GAIN * (bounds.climb_rate - dot(coming, outward)))
            acceleration = _at_most(acceleration, outward, most)
    away = _level(position - bounds.centre)
    distance = norm(away)
    if distance > 0.0:
        outward = away / distance
        leaving = dot(velocity, outward)
        centripetal = (speed**2 - leaving**2) / bounds.radius
        allowed = (bounds.radius - distance) / horizon
        most = _BARRIER_GAIN * (allowed - dot(coming, outward) - centripetal * _LAG) - leaving / horizon
        acceleration = _at_most(acceleration, outward, most - centripetal)
    return acceleration


@jitable
def _snap_for(bounds: Bounds, motion: Motion, aim: Aim) -> Vector:
    legs = bounds.legs
    wanted = aim.motion
    weakest = min(legs.sideways, legs.upward, legs.downward)

    error = _on_axes(wanted.position - motion.position, aim.has_position)
    velocity = wanted.velocity + _toward(error, _POLE / 4.0, _PLANNED_SHARE * weakest)
    velocity = _shortened(
        velocity, max(norm(_level(velocity)) / legs.speed, abs(velocity.z) / bounds.climb_rate)
    )

    error = _on_axes(velocity - motion.velocity, aim.has_velocity)
    unbounded = wanted.acceleration + _toward(error, _POLE * 2.0 / 3.0, _PLANNED_SHARE * legs.jerk)
    acceleration = _feasible(_within_barriers(bounds, motion, _feasible(unbounded, legs)), legs)

    jerk = _toward(acceleration - motion.acceleration, _POLE * 1.5, _PLANNED_SHARE * legs.snap)
    if norm(acceleration - unbounded) == 0.0:
        jerk = jerk + wanted.jerk
    jerk = _shortened(jerk, norm(jerk) / legs.jerk)

    snap = (jerk - motion.jerk) * (_POLE * 4.0)
    return _shortened(snap, norm(snap) / legs.snap)


@jitable
def _turned(bounds: Bounds, angle: Jet[float], aim: Jet[float], has_angle: float, span: float) -> Jet[float]:
    most_acceleration = bounds.turn_rate / _TURN_TIME
    error = wrap(aim.value - angle.value) * has_angle
    closing = _toward(E3 * error, _HEADING_POLE / 3.0, _PLANNED_SHARE * most_acceleration).z
    rate = clamp(aim.rate + closing, -bounds.turn_rate, bounds.turn_rate)
    ahead = aim.acceleration if abs(rate) < bounds.turn_rate else 0.0
    acceleration = clamp(ahead + (rate - angle.rate) * _HEADING_POLE, -most_acceleration, most_acceleration)
    jerk = (acceleration - angle.acceleration) * (_HEADING_POLE * 3.0)
    later = turned_on(angle, span)
    return Jet(later.value, later.rate, later.acceleration + jerk * span)


@jitable
def _leant(bounds: Bounds, angle: Jet[float], aim: Jet[float], span: float) -> Jet[float]:
    """`_turned` for a roll or a pitch. An aim comes to rest at their bound."""
    value = clamp(aim.value, -bounds.attitude, bounds.attitude)
    most_rate = (bounds.attitude - math.copysign(1.0, aim.rate) * angle.value) / _TURN_TIME
    if value != aim.value or abs(aim.rate) > most_rate:
        rate = 0.0 if value != aim.value else math.copysign(max(most_rate, 0.0), aim.rate)
        aim = Jet(value, rate, 0.0)
    return _turned(bounds, angle, aim, 1.0, span)


@jitable
def turned_on(angle: Jet[float], span: float) -> Jet[float]:
    """After so many seconds with its acceleration held."""
    value, rate, acceleration = angle
    return Jet(value + (rate + acceleration * span / 2.0) * span, rate + acceleration * span, acceleration)


@jitable
def moved_on(motion: Motion, span: float) -> Motion:
    """After so many seconds with its snap held."""
    position, velocity, acceleration, jerk, snap = motion
    return Motion(
        position
        + (velocity + (acceleration + (jerk + snap * (span / 4.0)) * (span / 3.0)) * (span / 2.0)) * span,
        velocity + (acceleration + (jerk + snap * (span / 3.0)) * (span / 2.0)) * span,
        acceleration + (jerk + snap * (span / 2.0)) * span,
        jerk + snap * span,
        snap,
    )


def govern(bounds: Bounds, last: Governed, aim: Aim, age: float, span: float) -> Governed:
    """The state `span` seconds later, of up to 0.02. By then the aim is `age` seconds old."""
    motion = moved_on(last.motion, span)
    position, velocity, acceleration, jerk, _ = moved_on(aim.motion, age)
    position = motion.position + _on_axes(position - motion.position, aim.has_position)
    present = Aim(
        Motion(nearest_within(bounds, position), velocity, acceleration, jerk, ZERO_VECTOR),
        aim.has_position,
        aim.has_velocity,
        turned_on(aim.heading, age - span),
        aim.has_heading,
        turned_on(aim.roll, age - span),
        turned_on(aim.pitch, age - span),
    )
    snap = _snap_for(bounds, motion, present)
    return Governed(
        Motion(motion.position, motion.velocity, motion.acceleration, motion.jerk, snap),
        _turned(bounds, last.heading, present.heading, aim.has_heading, span),
        _leant(bounds, last.roll, present.roll, span),
        _leant(bounds, last.pitch, present.pitch, span),
    )


GOVERN = Kernel(govern)
