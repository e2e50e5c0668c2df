"""What a quad tilt-rotor is made of: four rotors that tilt together on one servo."""

import math
from typing import NamedTuple

from gacore._compiled import jitable
from gacore._dispatch import Linear, define_linear_operators
from gacore._shapes import conform
from gacore.algebra import E31, ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Rotor, Vector, dot, dual, norm
from gacore.jets import Jet, chain, constant, dot_jets, square_root
from gacore.limits import clamp
from gacore.rigid_body import Body
from gacore.rotations import rotation

__all__ = [
    "Airframe", "PerRotor", "Rotors", "Servo", "Wrench",
    "drag_force", "rotor_wrench", "step_servo", "thrust_axis", "thrust_axis_jet",
]  # fmt: skip


class _FourNumbers(NamedTuple):
    first: float
    second: float
    third: float
    fourth: float


class PerRotor(Linear, _FourNumbers):  # type: ignore[misc]
    """One number for each rotor, in PX4's motor order."""

    __slots__ = ()


define_linear_operators(PerRotor)
EACH = PerRotor(1.0, 1.0, 1.0, 1.0)


class Wrench(NamedTuple):
    """Thrust (N, against the thrust axis) and torque (N m, body axes)."""

    thrust: float = 0.0
    torque: Bivector = ZERO_BIVECTOR


class Rotors(NamedTuple):
    """The rotors' places, directions and thrust."""

    positions: tuple[Vector, Vector, Vector, Vector]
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
    rotors = Rotors((ZERO_VECTOR, ZERO_VECTOR, ZERO_VECTOR, ZERO_VECTOR), EACH, 0.0)
    return conform(airframe, Airframe(Body(0.0, ZERO_BIVECTOR), rotors, Servo(*[0.0] * 5), 0.0), "airframe")


@jitable
def thrust_axis(tilt: float) -> Vector:
    """The paper's body vector t. The force is `-thrust * t`: forward and up for a positive tilt."""
    return Vector(-math.sin(tilt), 0.0, math.cos(tilt))


@jitable
def thrust_axis_jet(tilt: Jet[float]) -> Jet[Vector]:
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


@jitable
def torque_per_thrust(rotors: Rotors, index: int, axis: Vector) -> Bivector:
    lever: Bivector = axis ^ rotors.positions[index]
    return lever + dual(axis) * rotors.reaction[index]


@jitable
def rotor_wrench(rotors: Rotors, thrusts: PerRotor, tilt: float) -> Wrench:
    axis = thrust_axis(tilt)
    thrust, torque = 0.0, ZERO_BIVECTOR
    for index in range(4):
        thrust += thrusts[index]
        torque = torque + torque_per_thrust(rotors, index, axis) * thrusts[index]
    return Wrench(thrust, torque)


@jitable
def clamp_each(values: PerRotor, lowest: float, highest: float) -> PerRotor:
    return PerRotor(
        clamp(values[0], lowest, highest),
        clamp(values[1], lowest, highest),
        clamp(values[2], lowest, highest),
        clamp(values[3], lowest, highest),
    )


@jitable
def thrust_shares(throttles: PerRotor, curve: float) -> PerRotor:
    """The share of full thrust that each throttle (0 to 1) gives."""
    a, b, c, d = throttles
    return PerRotor(a * a, b * b, c * c, d * d) * curve + throttles * (1.0 - curve)


@jitable
def throttle_for(share: float, curve: float) -> float:
    if share <= 0.0:
        return 0.0
    return 2.0 * share / (1.0 - curve + math.sqrt((1.0 - curve) ** 2 + 4.0 * curve * share))


@jitable
def throttles_for(shares: PerRotor, curve: float) -> PerRotor:
    """The inverse of `thrust_shares`."""
    a, b, c, d = shares
    return PerRotor(
        throttle_for(a, curve), throttle_for(b, curve), throttle_for(c, curve), throttle_for(d, curve)
    )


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
    """`air_velocity` is the vehicle's velocity less the wind's."""
    return air_velocity * (-drag * norm(air_velocity))


@jitable
def drag_jet(airframe: Airframe, velocity: Jet[Vector]) -> Jet[Vector]:
    """The acceleration that still air gives, with its derivatives."""
    speed = square_root(dot_jets(velocity, velocity) + constant(1e-6))  # stays differentiable at rest
    return velocity * speed * (-airframe.drag / airframe.body.mass)
