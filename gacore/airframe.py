"""What a tilt-rotor is made of: a body, three to eight rotors, and the servos of their hinges.

A rotor is a line through its hub, along the unit vector t. Its hinge turns that by the angle a in the plane
B, to `R t ~R` with the rotor R = exp(-a B / 2). A thrust f along it then gives the wrench

    force  = -f t                          a vector
    torque =  f (t ^ hub + reaction I t)   a bivector
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gacore._compiled import Kernel, is_none, is_tuple, jitable, outlined, specialised
from gacore._rows import replaced
from gacore._shapes import conform
from gacore.algebra import (
    E3,
    E23,
    E31,
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Bivector,
    Rotor,
    Vector,
    commutator,
    dot,
    dual,
    norm,
)
from gacore.elementary import cos, expm1, sin
from gacore.jets import Jet, chain, constant, dot_jets, square_root
from gacore.limits import clamp
from gacore.mounts import Mounts, Patterns, Tilts, tilted_axis, tilts_of
from gacore.per_rotor import EACH as EACH
from gacore.per_rotor import PerRotor, clamp_each, each_over, each_times, filled, per_rotor
from gacore.rigid_body import Body
from gacore.rotations import rotation

__all__ = [
    "Airframe", "PerRotor", "Rotors", "Servo", "Wrench",
    "drag_force", "net_tilt", "net_tilt_jet", "rotor_wrench", "step_servo", "thrust_axis", "thrust_axis_jet",
]  # fmt: skip

FORWARD_HINGE = -E31
"""The plane in which a hinge tips an upright rotor's thrust forward."""
Axes = Vector | tuple[Vector, ...]
"""A thrust axis for each rotor, or one for all."""
_MOMENT = 2.5e-4
"""Seconds, of the central differences that give the whole thrust's rate of tilt."""


class Wrench(NamedTuple):
    """Thrust (N, against the net thrust axis) and torque (N m, body axes)."""

    thrust: float = 0.0
    torque: Bivector = ZERO_BIVECTOR


class Rotors(NamedTuple):
    """The rotors' places, directions and thrust."""

    positions: tuple[Vector, ...]
    """From the centre of gravity, m, FRD."""
    reaction: PerRotor
    """Reaction torque per thrust, m. Positive for a rotor that turns anticlockwise seen from above."""
    max_thrust: float
    """N for each rotor, or for the strongest."""
    lag: float = 0.0
    """Time constant of the thrust, s."""
    curve: float = 0.0
    """The quadratic share c of `thrust / max_thrust = c throttle^2 + (1 - c) throttle`."""
    min_thrust: float = 0.0
    """N for each rotor. Minus infinity for ideal ones."""
    tilting: PerRotor | None = None
    """1 for a rotor that tilts, and 0 for one that does not. None if all do."""
    mounts: Mounts | None = None
    """For rotors that are not all upright, alike and on one forward hinge. It overrides `tilting`."""


class Servo(NamedTuple):
    """A second-order servo. Angles are in radians, positive with the thrust tilted forward."""

    frequency: float
    """rad/s. Infinity for an ideal servo."""
    damping: float
    max_rate: float
    min_angle: float
    max_angle: float
    delay: float = 0.0
    """Dead time, s."""


class Airframe(NamedTuple):
    """The whole vehicle, as a controller knows it."""

    body: Body
    rotors: Rotors
    servo: Servo
    """It stands for all the hinges' servos, and its travel is that of the forward tilt."""
    drag: float
    """The drag is `-drag |v| v` newtons at an air velocity v."""


class ThrustRange(NamedTuple):
    """The least and the most that each rotor gives (N)."""

    least: PerRotor
    most: PerRotor


def checked_airframe(airframe: Airframe) -> Airframe:
    """The same airframe in floats throughout, as compiled code needs it."""
    given = Rotors(*airframe[1])
    each = per_rotor([1.0] * len(given.positions))
    plain = Rotors((ZERO_VECTOR,) * len(each), each, 0.0)
    rotors = plain._replace(
        tilting=None if given.tilting is None else each,
        mounts=None if given.mounts is None else _on_a_forward_hinge(plain),
    )
    return conform(
        (airframe[0], given, *airframe[2:]),
        Airframe(Body(0.0, ZERO_BIVECTOR), rotors, Servo(*[0.0] * 5), 0.0),
        "airframe",
    )


def with_widest_tilt(airframe: Airframe, widest: float) -> Airframe:
    """The same airframe, whose hinges turn no further than this (rad) to push sideways."""
    rotors, servo = airframe.rotors, airframe.servo
    if rotors.mounts:
        rotors = rotors._replace(mounts=rotors.mounts._replace(widest_sideways=widest))
    servo = servo._replace(min_angle=max(servo.min_angle, -widest), max_angle=min(servo.max_angle, widest))
    return airframe._replace(rotors=rotors, servo=servo)


def has_no_mounts(rotors: Any) -> bool:
    """For `specialised`: the rotors are upright and alike, and any that tilt are on one forward hinge."""
    return is_none(rotors[-1])


def tilt_together(rotors: Any) -> bool:
    """For `specialised`: they all are."""
    return has_no_mounts(rotors) and is_none(rotors[-2])


_tilting: Callable[[Any], PerRotor] = specialised(
    lambda rotors: rotors.tilting, lambda rotors: filled(rotors.reaction, 1.0), tilt_together
)


@jitable
def _upright_patterns(rotors: Rotors) -> Patterns:
    """PX4's allocator takes the least-squares solution, which lies in the span of the rotors' effects."""
    forward = right = filled(rotors.reaction, 0.0)
    for index in range(len(forward)):
        forward = replaced(forward, index, rotors.positions[index].x)
        right = replaced(right, index, rotors.positions[index].y)
    return filled(forward, 1.0), forward, right, rotors.reaction


def _on_a_forward_hinge(rotors: Rotors) -> Mounts:
    tilting = _tilting(rotors)
    none = filled(rotors.reaction, 0.0)
    return Mounts(
        axes=tuple(E3 for _ in tilting),
        hinges=tuple(FORWARD_HINGE * tilts for tilts in tilting),
        shares=tuple(Tilts(tilts, 0.0, 0.0) for tilts in tilting),
        least_angle=tilting * (-math.pi / 2.0),
        most_angle=tilting * (math.pi / 2.0),
        strength=filled(none, 1.0),
        reversible=none,
        patterns=_upright_patterns(rotors),
        side_patterns=(none, none),
        side_reach=0.0,
        hinges_twist=0.0,
    )


def mounts_of(rotors: Rotors) -> Mounts:
    """The rotors' own, or those that plain rotors imply. It is not for compiled code."""
    return rotors.mounts or _on_a_forward_hinge(rotors)


patterns: Callable[[Rotors], Patterns] = specialised(
    lambda rotors: rotors.mounts.patterns, lambda rotors: _upright_patterns(rotors), has_no_mounts
)
"""Ways to share thrust, for the lift and three torques. PX4's allocator makes only sums of them."""
side_reach: Callable[[Rotors], float] = specialised(
    lambda rotors: rotors.mounts.side_reach, lambda rotors: 0.0, has_no_mounts
)
"""How far (rad) the thrusts alone can turn the force, in any direction."""
as_tilts: Callable[[float | Tilts], Tilts] = specialised(
    lambda tilt: Tilts(float(tilt), 0.0, 0.0), lambda tilt: tilt, is_tuple
)
"""A single angle stands for the forward tilt."""


def _own_range(rotors: Any) -> ThrustRange:
    most = rotors.mounts.strength * rotors.max_thrust
    least = filled(most, rotors.min_thrust)
    for index in range(len(most)):
        if rotors.mounts.reversible[index]:
            least = replaced(least, index, -most[index])
    return ThrustRange(least, most)


def _common_range(rotors: Rotors) -> ThrustRange:
    return ThrustRange(filled(rotors.reaction, rotors.min_thrust), filled(rotors.reaction, rotors.max_thrust))


thrust_range: Callable[[Rotors], ThrustRange] = specialised(_own_range, _common_range, has_no_mounts)


@jitable
def thrust_axis(tilt: float) -> Vector:
    """The paper's body vector t. The force is `-thrust * t`: forward and up for a positive tilt."""
    return Vector(-sin(tilt), 0.0, cos(tilt))


@jitable
def thrust_axis_jet(tilt: Jet[float]) -> Jet[Vector]:
    """`thrust_axis` with its time derivatives."""
    axis = thrust_axis(tilt.value)
    return chain(tilt, axis, Vector(-axis.z, 0.0, axis.x), -axis)


def _tilted_axis_jet(_: Rotors, forward: Jet[float], right: Jet[float]) -> Jet[Vector]:
    axis = thrust_axis_jet(forward)
    sine = sin(right.value)
    cosine = cos(right.value)
    sideways = Vector(0.0, -1.0, 0.0)
    return axis * chain(right, cosine, -sine, -cosine) + chain(
        right, sideways * sine, sideways * cosine, sideways * -sine
    )


axis_jet: Callable[[Rotors, Jet[float], Jet[float]], Jet[Vector]] = specialised(
    _tilted_axis_jet, lambda rotors, forward, right: thrust_axis_jet(forward), has_no_mounts
)
"""`tilted_axis` with its time derivatives, for the whole thrust's two tilts."""


@jitable
def thrust_frame(tilt: float | Tilts) -> Rotor:
    """Takes the axes that tilt with the whole thrust, whose third is the thrust axis, to body axes."""
    tilts = as_tilts(tilt)
    frame = rotation(FORWARD_HINGE * tilts.forward)
    return frame if tilts.right == 0.0 else frame * rotation(E23 * tilts.right)


@jitable
def scale_twist(torque: Bivector, axis: Vector, share: float) -> Bivector:
    """The torque with only this share of its part about the thrust axis."""
    plane: Bivector = dual(axis)
    return torque + plane * (dot(torque, plane) * (share - 1.0))


def _own_angles(rotors: Any, tilts: Tilts) -> PerRotor:
    angles: PerRotor = rotors.reaction
    for index in range(len(angles)):
        angles = replaced(angles, index, dot(rotors.mounts.shares[index], tilts))
    return angles


hinge_angles: Callable[[Rotors, Tilts], PerRotor] = specialised(
    _own_angles, lambda rotors, tilts: _tilting(rotors) * tilts.forward, has_no_mounts
)
"""The angle of each rotor's hinge (rad)."""


@outlined
def _turned_lines(rotors: Any, angles: PerRotor) -> tuple[Vector, ...]:
    mounts = rotors.mounts
    axes: tuple[Vector, ...] = mounts.axes
    for index in range(len(angles)):
        axes = replaced(axes, index, rotation(mounts.hinges[index] * angles[index]).rotate(axes[index]))
    return axes


@jitable
def _some_turned_forward(rotors: Rotors, angles: PerRotor) -> tuple[Vector, ...]:
    """The same where all that turn have one angle, which saves most of the work."""
    tilting = _tilting(rotors)
    tilted = thrust_axis(dot(angles, tilting) / max(sum(tilting), 1.0))
    axes = rotors.positions
    for index in range(len(angles)):
        axes = replaced(axes, index, tilted if tilting[index] else E3)
    return axes


_own_axes: Callable[[Rotors, PerRotor], Axes] = specialised(
    lambda rotors, angles: _turned_lines(rotors, angles),
    lambda rotors, angles: _some_turned_forward(rotors, angles),
    has_no_mounts,
)
axes_at: Callable[[Rotors, PerRotor], Axes] = specialised(
    lambda rotors, angles: _own_axes(rotors, angles),
    lambda rotors, angles: thrust_axis(angles[0]),
    tilt_together,
)
"""The rotors' thrust axes, with each one's hinge at an angle of its own."""
rotor_axes: Callable[[Rotors, Tilts], Axes] = specialised(
    lambda rotors, tilts: _own_axes(rotors, hinge_angles(rotors, tilts)),
    lambda rotors, tilts: thrust_axis(tilts.forward),
    tilt_together,
)
"""The same with the hinges in their patterns."""
axis_of: Callable[[Axes, int], Vector] = specialised(
    lambda axes, index: axes, lambda axes, index: axes[index], lambda axes: is_tuple(axes[0])
)
"""One rotor's."""


@jitable
def torque_per_thrust(rotors: Rotors, index: int, axis: Vector) -> Bivector:
    lever: Bivector = axis ^ rotors.positions[index]
    return lever + dual(axis) * rotors.reaction[index]


@jitable
def rotor_force(thrusts: PerRotor, axes: Axes) -> Vector:
    """In body axes, of rotors with these thrust axes."""
    force = ZERO_VECTOR
    for index in range(len(thrusts)):
        force = force - axis_of(axes, index) * thrusts[index]
    return force


@jitable
def rotor_torque(rotors: Rotors, thrusts: PerRotor, axes: Axes) -> Bivector:
    """Likewise."""
    torque = ZERO_BIVECTOR
    for index in range(len(thrusts)):
        torque = torque + torque_per_thrust(rotors, index, axis_of(axes, index)) * thrusts[index]
    return torque


def _twist_of_hinges(rotors: Any, axes: Axes) -> Bivector:
    return dual(rotor_force(patterns(rotors)[0], axes)) * float(rotors.mounts.hinges_twist)


twist_of_hinges: Callable[[Rotors, Axes], Bivector] = specialised(
    _twist_of_hinges, lambda rotors, axes: ZERO_BIVECTOR, has_no_mounts
)
"""The plane of the torque that is left to the hinges, if any. It stands in for the last pattern's torque."""


@jitable
def coordinates(torque: Bivector, a: Bivector, b: Bivector, c: Bivector) -> tuple[float, float, float]:
    """The amounts of `a`, `b` and `c` that add up to a torque."""
    scaled = torque / dot(a, commutator(b, c))
    return dot(scaled, commutator(b, c)), dot(scaled, commutator(c, a)), dot(scaled, commutator(a, b))


@outlined
def _balanced_tilts(rotors: Rotors, tilts: Tilts) -> Tilts:
    axes = rotor_axes(rotors, Tilts(tilts.forward, tilts.right, 0.0))
    even, a, b, c = patterns(rotors)
    x, y, z = coordinates(
        -rotor_torque(rotors, even, axes),
        rotor_torque(rotors, a, axes),
        rotor_torque(rotors, b, axes),
        rotor_torque(rotors, c, axes) + twist_of_hinges(rotors, axes),
    )
    return tilts_of(-rotor_force(even + a * x + b * y + c * z, axes))


def _balanced_tilts_jet(rotors: Rotors, tilts: Jet[Tilts]) -> Jet[Tilts]:
    bend = tilts.acceleration * (_MOMENT * _MOMENT / 2.0)
    before = net_tilts(rotors, tilts.value - tilts.rate * _MOMENT + bend)
    now = net_tilts(rotors, tilts.value)
    after = net_tilts(rotors, tilts.value + tilts.rate * _MOMENT + bend)
    return Jet(now, (after - before) / (2.0 * _MOMENT), (after - now * 2.0 + before) / (_MOMENT * _MOMENT))


net_tilts: Callable[[Rotors, Tilts], Tilts] = specialised(
    lambda rotors, tilts: _balanced_tilts(rotors, tilts),
    lambda rotors, tilts: Tilts(tilts.forward, 0.0, 0.0),
    tilt_together,
)
"""How the whole thrust leans (rad) with the hinges so, when it is shared to give no torque."""
net_tilts_jet: Callable[[Rotors, Jet[Tilts]], Jet[Tilts]] = specialised(
    _balanced_tilts_jet, lambda rotors, tilts: tilts, tilt_together
)
"""`net_tilts` with its time derivatives."""


net_axis: Callable[[Rotors, Tilts], Vector] = specialised(
    lambda rotors, tilts: tilted_axis(net_tilts(rotors, tilts)),
    lambda rotors, tilts: thrust_axis(tilts.forward),
    tilt_together,
)
"""The whole thrust's axis, with the hinges so."""


def _net_tilts(rotors: Rotors, tilts: Tilts) -> Tilts:
    return net_tilts(rotors, tilts)


NET_TILTS = Kernel(_net_tilts)


net_tilt: Callable[[Rotors, float], float] = specialised(
    lambda rotors, tilt: net_tilts(rotors, as_tilts(tilt)).forward, lambda rotors, tilt: tilt, tilt_together
)
"""The tilt of the whole thrust at a servo's angle (rad), shared so that it gives no torque."""
net_tilt_jet: Callable[[Rotors, Jet[float]], Jet[float]] = specialised(
    lambda rotors, tilt: forward_part(net_tilts_jet(rotors, forward_tilts(tilt))),
    lambda rotors, tilt: tilt,
    tilt_together,
)
"""`net_tilt` with its time derivatives."""


@jitable
def forward_tilts(tilt: Jet[float]) -> Jet[Tilts]:
    return Jet(as_tilts(tilt.value), as_tilts(tilt.rate), as_tilts(tilt.acceleration))


@jitable
def forward_part(tilts: Jet[Tilts]) -> Jet[float]:
    return Jet(tilts.value.forward, tilts.rate.forward, tilts.acceleration.forward)


@jitable
def right_part(tilts: Jet[Tilts]) -> Jet[float]:
    return Jet(tilts.value.right, tilts.rate.right, tilts.acceleration.right)


def _net_thrust(rotors: Rotors, thrusts: PerRotor, tilts: Tilts, axes: Axes) -> float:
    return -dot(rotor_force(thrusts, axes), net_axis(rotors, tilts))


net_thrust = specialised(_net_thrust, lambda rotors, thrusts, tilts, axes: sum(thrusts), tilt_together)


@jitable
def rotor_wrench(rotors: Rotors, thrusts: PerRotor, tilt: float | Tilts) -> Wrench:
    """The wrench that these thrusts give, with the hinges at `tilt`."""
    tilts = as_tilts(tilt)
    axes = rotor_axes(rotors, tilts)
    return Wrench(net_thrust(rotors, thrusts, tilts, axes), rotor_torque(rotors, thrusts, axes))


def _canted_force(rotors: Any, thrusts: PerRotor) -> Vector:
    force = rotor_force(thrusts, rotors.mounts.axes)
    return Vector(force.x, force.y, 0.0) if side_reach(rotors) > 0.0 else ZERO_VECTOR


side_force_of: Callable[[Rotors, PerRotor], Vector] = specialised(
    _canted_force, lambda rotors, thrusts: ZERO_VECTOR, has_no_mounts
)
"""The force across the thrust axis (N, body axes), of rotors that can be asked for one."""


def can_push_sideways(airframe: Airframe) -> bool:
    """Whether hinges or canted rotors can turn the whole thrust."""
    mounts = mounts_of(airframe.rotors)
    tilts_forward = airframe.servo.min_angle < airframe.servo.max_angle
    return tilts_forward or mounts.side_reach > 0.0 or any(share.right for share in mounts.shares)


def full_thrust(rotors: Rotors) -> float:
    """The most that all rotors together push up (N), whatever the torque."""
    lifts = per_rotor(abs(axis.z) for axis in mounts_of(rotors).axes)
    return dot(lifts, mounts_of(rotors).strength) * rotors.max_thrust


@jitable
def thrust_shares(throttles: PerRotor, curve: float) -> PerRotor:
    """The share of full thrust that each throttle gives. Both are negative for a reversed rotor."""
    for index in range(len(throttles)):
        throttle = throttles[index]
        throttles = replaced(throttles, index, throttle * abs(throttle) * curve + throttle * (1.0 - curve))
    return throttles


@jitable
def throttle_for(share: float, curve: float) -> float:
    if share == 0.0:
        return 0.0
    return 2.0 * share / (1.0 - curve + math.sqrt((1.0 - curve) ** 2 + 4.0 * curve * abs(share)))


@jitable
def throttles_for(shares: PerRotor, curve: float) -> PerRotor:
    """The inverse of `thrust_shares`."""
    for index in range(len(shares)):
        shares = replaced(shares, index, throttle_for(shares[index], curve))
    return shares


@jitable
def thrusts_at(rotors: Rotors, throttles: PerRotor) -> PerRotor:
    """The steady thrusts (N) at these throttles."""
    return each_times(thrust_shares(throttles, rotors.curve), thrust_range(rotors).most)


@jitable
def throttles_at(rotors: Rotors, thrusts: PerRotor) -> PerRotor:
    """The inverse of `thrusts_at`."""
    return throttles_for(each_over(thrusts, thrust_range(rotors).most), rotors.curve)


@jitable
def within_range(rotors: Rotors, thrusts: PerRotor) -> PerRotor:
    least, most = thrust_range(rotors)
    return clamp_each(thrusts, least, most)


@jitable
def step_rotors(
    rotors: Rotors, thrusts: PerRotor, command: PerRotor, step: float
) -> tuple[PerRotor, PerRotor]:
    """The thrusts after `step` seconds of a held command, and their mean over that time."""
    target = within_range(rotors, command)
    if rotors.lag == 0.0:
        return target, target
    settled = -expm1(-step / rotors.lag)
    gap = target - thrusts
    return thrusts + gap * settled, target - gap * (settled * rotors.lag / step)


@jitable
def step_servo(servo: Servo, tilt: Jet[float], command: float, step: float) -> Jet[float]:
    """The tilt after `step` seconds of a held command. The trapezoidal rule is stable at any step."""
    target = clamp(command, servo.min_angle, servo.max_angle)
    if servo.frequency == math.inf:
        rate = (target - tilt.value) / step
        return Jet(target, rate, (rate - tilt.rate) / step)
    stiffness = servo.frequency * servo.frequency
    loss = step * (servo.damping * servo.frequency + stiffness * step / 4.0)
    rate = (tilt.rate * (1.0 - loss) + step * stiffness * (target - tilt.value)) / (1.0 + loss)
    rate = clamp(rate, -servo.max_rate, servo.max_rate)
    angle = tilt.value + (tilt.rate + rate) * step / 2.0
    if not servo.min_angle <= angle <= servo.max_angle:
        return Jet(clamp(angle, servo.min_angle, servo.max_angle), 0.0, 0.0)
    return Jet(angle, rate, (rate - tilt.rate) / step)


@jitable
def drag_force(drag: float, air_velocity: Vector) -> Vector:
    """The fuselage's drag (N). `air_velocity` is the vehicle's velocity less the wind's."""
    return air_velocity * (-drag * norm(air_velocity))


@jitable
def drag_jet(airframe: Airframe, velocity: Jet[Vector]) -> Jet[Vector]:
    """The acceleration that still air gives, with its derivatives."""
    speed = square_root(dot_jets(velocity, velocity) + constant(1e-6))  # stays differentiable at rest
    return velocity * speed * (-airframe.drag / airframe.body.mass)
