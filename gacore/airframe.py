"""What a tilt-rotor is made of: four to eight rotors, of which some or all tilt on one servo."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gacore._compiled import is_none, jitable, outlined, specialised
from gacore._rows import replaced
from gacore._shapes import conform
from gacore.algebra import (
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
from gacore.jets import Jet, chain, constant, dot_jets, square_root
from gacore.limits import clamp
from gacore.per_rotor import EACH as EACH
from gacore.per_rotor import PerRotor, clamp_each, filled, per_rotor
from gacore.rigid_body import Body
from gacore.rotations import rotation

__all__ = [
    "Airframe", "PerRotor", "Rotors", "Servo", "Wrench",
    "drag_force", "net_tilt", "net_tilt_jet", "rotor_wrench", "step_servo", "thrust_axis", "thrust_axis_jet",
]  # fmt: skip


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
    """N for each rotor."""
    lag: float = 0.0
    """Time constant of the thrust, s."""
    curve: float = 0.0
    """The quadratic share c of `thrust / max_thrust = c throttle^2 + (1 - c) throttle`."""
    min_thrust: float = 0.0
    """N for each rotor. Minus infinity for ideal ones."""
    tilting: PerRotor | None = None
    """1 for a rotor that tilts, and 0 for one that does not. None if all do."""


class Servo(NamedTuple):
    """A second-order servo. Angles are in radians, positive with the thrust tilted forward."""

    frequency: float
    """rad/s. Infinity for an ideal servo."""
    damping: float
    max_rate: float
    min_angle: float
    max_angle: float


class Airframe(NamedTuple):
    """The whole vehicle, as a controller knows it."""

    body: Body
    rotors: Rotors
    servo: Servo
    drag: float
    """The drag is `-drag |v| v` newtons at an air velocity v."""


def checked_airframe(airframe: Airframe) -> Airframe:
    """The same airframe in floats throughout, as compiled code needs it."""
    given = Rotors(*airframe[1])
    each = per_rotor([1.0] * len(given.positions))
    rotors = Rotors((ZERO_VECTOR,) * len(each), each, 0.0, tilting=None if given.tilting is None else each)
    return conform(
        (airframe[0], given, *airframe[2:]),
        Airframe(Body(0.0, ZERO_BIVECTOR), rotors, Servo(*[0.0] * 5), 0.0),
        "airframe",
    )


@jitable
def thrust_axis(tilt: float) -> Vector:
    """The paper's body vector t. The force is `-thrust * t`: forward and up for a positive tilt."""
    return Vector(-math.sin(tilt), 0.0, math.cos(tilt))


@jitable
def thrust_axis_jet(tilt: Jet[float]) -> Jet[Vector]:
    """`thrust_axis` with its time derivatives."""
    axis = thrust_axis(tilt.value)
    return chain(tilt, axis, Vector(-axis.z, 0.0, axis.x), -axis)


@jitable
def thrust_frame(tilt: float) -> Rotor:
    """Takes the axes that tilt with the rotors, whose third is the thrust axis, to body axes."""
    return rotation(E31 * -tilt)


@jitable
def scale_twist(torque: Bivector, axis: Vector, share: float) -> Bivector:
    """The torque with only this share of its part about the thrust axis."""
    plane: Bivector = dual(axis)
    return torque + plane * (dot(torque, plane) * (share - 1.0))


def _tilt_together(rotors: Any) -> bool:
    return is_none(rotors[-1])


def _own_axis(rotors: Rotors, index: int, tilted: Vector) -> Vector:
    tilting: Any = rotors.tilting
    return tilted if tilting[index] else Vector(0.0, 0.0, 1.0)


rotor_axis = specialised(_own_axis, lambda rotors, index, tilted: tilted, _tilt_together)
"""The thrust axis of one rotor, where that of the tilting ones is `tilted`."""


@jitable
def torque_per_thrust(rotors: Rotors, index: int, tilted: Vector) -> Bivector:
    axis = rotor_axis(rotors, index, tilted)
    lever: Bivector = axis ^ rotors.positions[index]
    return lever + dual(axis) * rotors.reaction[index]


@jitable
def rotor_force(rotors: Rotors, thrusts: PerRotor, tilted: Vector) -> Vector:
    """In body axes, where the tilting rotors have the thrust axis `tilted`."""
    force = ZERO_VECTOR
    for index in range(len(thrusts)):
        force = force - rotor_axis(rotors, index, tilted) * thrusts[index]
    return force


@jitable
def rotor_torque(rotors: Rotors, thrusts: PerRotor, tilted: Vector) -> Bivector:
    """Likewise."""
    torque = ZERO_BIVECTOR
    for index in range(len(thrusts)):
        torque = torque + torque_per_thrust(rotors, index, tilted) * thrusts[index]
    return torque


@jitable
def patterns(rotors: Rotors) -> tuple[PerRotor, PerRotor, PerRotor, PerRotor]:
    """Four ways to share thrust, of which all that PX4's allocator can make is a sum.

    It takes the least-squares solution for upright rotors, and that lies in the span of their effects.
    """
    forward = right = filled(rotors.reaction, 0.0)
    for index in range(len(forward)):
        forward = replaced(forward, index, rotors.positions[index].x)
        right = replaced(right, index, rotors.positions[index].y)
    return filled(forward, 1.0), forward, right, rotors.reaction


@jitable
def coordinates(torque: Bivector, a: Bivector, b: Bivector, c: Bivector) -> tuple[float, float, float]:
    """The amounts of `a`, `b` and `c` that add up to a torque."""
    scaled = torque / dot(a, commutator(b, c))
    return dot(scaled, commutator(b, c)), dot(scaled, commutator(c, a)), dot(scaled, commutator(a, b))


@outlined
def _balanced_tilt(rotors: Rotors, tilt: float) -> float:
    tilted, (even, a, b, c) = thrust_axis(tilt), patterns(rotors)
    x, y, z = coordinates(
        -rotor_torque(rotors, even, tilted),
        rotor_torque(rotors, a, tilted),
        rotor_torque(rotors, b, tilted),
        rotor_torque(rotors, c, tilted),
    )
    force = rotor_force(rotors, even + a * x + b * y + c * z, tilted)
    return math.atan2(force.x, -force.z)


def _balanced_tilt_jet(rotors: Rotors, tilt: Jet[float]) -> Jet[float]:
    less, at = net_tilt(rotors, tilt.value - _NUDGE), net_tilt(rotors, tilt.value)
    more = net_tilt(rotors, tilt.value + _NUDGE)
    jet: Jet[float] = chain(tilt, at, (more - less) / (2.0 * _NUDGE), (more - 2.0 * at + less) / _NUDGE**2)
    return jet


def _tilt_for(rotors: Rotors, net: float) -> float:
    """Secant steps on the tangents, in which the two angles are nearly proportional."""
    before, missed, slope, wanted = 0.0, -math.tan(net), math.tan(net), math.tan(net)
    for _ in range(8):
        miss = math.tan(net_tilt(rotors, math.atan(slope))) - wanted
        if abs(miss) < 1e-10 or miss == missed:
            break
        before, missed, slope = slope, miss, slope - miss * (slope - before) / (miss - missed)
    return math.atan(slope)


def _same(rotors: Rotors, tilt: Any) -> Any:
    return tilt


_NUDGE = 1e-3
net_tilt: Callable[[Rotors, float], float] = specialised(
    lambda rotors, tilt: _balanced_tilt(rotors, tilt), _same, _tilt_together
)
"""The tilt of the whole thrust at a servo's angle (rad), shared so that it gives no torque."""
net_tilt_jet = specialised(_balanced_tilt_jet, _same, _tilt_together)
"""`net_tilt` with its time derivatives."""
servo_tilt = specialised(_tilt_for, _same, _tilt_together)
"""The inverse of `net_tilt`."""


def _net_thrust(rotors: Rotors, thrusts: PerRotor, tilt: float) -> float:
    return -dot(rotor_force(rotors, thrusts, thrust_axis(tilt)), thrust_axis(net_tilt(rotors, tilt)))


net_thrust = specialised(_net_thrust, lambda rotors, thrusts, tilt: sum(thrusts), _tilt_together)


@jitable
def rotor_wrench(rotors: Rotors, thrusts: PerRotor, tilt: float) -> Wrench:
    """The wrench that these thrusts give, with the servo at `tilt`."""
    return Wrench(net_thrust(rotors, thrusts, tilt), rotor_torque(rotors, thrusts, thrust_axis(tilt)))


@jitable
def thrust_shares(throttles: PerRotor, curve: float) -> PerRotor:
    """The share of full thrust that each throttle (0 to 1) gives."""
    for index in range(len(throttles)):
        throttle = throttles[index]
        throttles = replaced(throttles, index, throttle * throttle * curve + throttle * (1.0 - curve))
    return throttles


@jitable
def throttle_for(share: float, curve: float) -> float:
    if share <= 0.0:
        return 0.0
    return 2.0 * share / (1.0 - curve + math.sqrt((1.0 - curve) ** 2 + 4.0 * curve * share))


@jitable
def throttles_for(shares: PerRotor, curve: float) -> PerRotor:
    """The inverse of `thrust_shares`."""
    for index in range(len(shares)):
        shares = replaced(shares, index, throttle_for(shares[index], curve))
    return shares


@jitable
def step_rotors(
    rotors: Rotors, thrusts: PerRotor, command: PerRotor, step: float
) -> tuple[PerRotor, PerRotor]:
    """The thrusts after `step` seconds of a held command, and their mean over that time."""
    target = clamp_each(command, rotors.min_thrust, rotors.max_thrust)
    if rotors.lag == 0.0:
        return target, target
    settled = -math.expm1(-step / rotors.lag)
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
