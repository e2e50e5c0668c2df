"""The rigid body with a rotor for its attitude, and its integrator."""

from typing import NamedTuple

from gacore._compiler import arithmetic, jitable
from gacore.algebra import IDENTITY, ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Rotor, Vector, commutator
from gacore.rotations import rotation

__all__ = [
    "STANDARD_GRAVITY", "Body", "State",
    "angular_acceleration", "momentum", "spiral_step", "step_body", "torque_for",
]  # fmt: skip

STANDARD_GRAVITY = 9.80665


class Body(NamedTuple):
    """A rigid body's mass and inertia, and the gravity on it."""

    mass: float
    """kg."""
    inertia: Bivector
    """Principal moments about body x, y and z, kg m2."""
    gravity: float = STANDARD_GRAVITY


class State(NamedTuple):
    """Position (m) and velocity (m/s) in the NED world, attitude, and rate (rad/s) in the FRD body."""

    position: Vector = ZERO_VECTOR
    velocity: Vector = ZERO_VECTOR
    attitude: Rotor = IDENTITY
    rate: Bivector = ZERO_BIVECTOR


@arithmetic
def momentum(inertia: Bivector, rate: Bivector) -> Bivector:
    """The inertia map, in body axes."""
    return Bivector(inertia.e23 * rate.e23, inertia.e31 * rate.e31, inertia.e12 * rate.e12)


@arithmetic
def angular_acceleration(inertia: Bivector, rate: Bivector, torque: Bivector) -> Bivector:
    """Euler's equation."""
    net = torque + commutator(rate, momentum(inertia, rate))
    return Bivector(net.e23 / inertia.e23, net.e31 / inertia.e31, net.e12 / inertia.e12)


@arithmetic
def torque_for(inertia: Bivector, rate: Bivector, acceleration: Bivector) -> Bivector:
    """Euler's equation, solved for the torque."""
    return momentum(inertia, acceleration) - commutator(rate, momentum(inertia, rate))


@jitable
def spiral_step(
    inertia: Bivector, attitude: Rotor, rate: Bivector, torque: Bivector, step: float
) -> tuple[Rotor, Bivector]:
    """One step of SPIRAL (del Valle et al., 2024) in its synchronous form, with the torque held.

    The rate is of third order (SSP Runge-Kutta) and the attitude of second. The attitude is a product
    of unit rotors, so it needs no normalising.
    """
    first = angular_acceleration(inertia, rate, torque) * step
    second = angular_acceleration(inertia, rate + first, torque) * step
    third = angular_acceleration(inertia, rate + (first + second) * 0.25, torque) * step
    turned = attitude * rotation(rate * step) * rotation(first * (0.5 * step))
    return turned, rate + (first + second + third * 4.0) / 6.0


@jitable
def step_body(
    body: Body, state: State, body_force: Vector, world_force: Vector, torque: Bivector, step: float
) -> State:
    """Advance by `step` seconds under gravity, a force that turns with the body and one that does not."""
    attitude, rate = spiral_step(body.inertia, state.attitude, state.rate, torque, step)
    force = world_force + (state.attitude.rotate(body_force) + attitude.rotate(body_force)) * 0.5
    velocity = state.velocity + (force / body.mass + Vector(0.0, 0.0, body.gravity)) * step
    return State(state.position + (state.velocity + velocity) * (0.5 * step), velocity, attitude, rate)
