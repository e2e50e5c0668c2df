"""The paper's law: a cascade of two PD loops with feedback linearisation. It has no state.

With the position p, the attitude rotor R, the body rate W, the inertia J and the reference r:

    position loop   u = a_r - Kp (p - p_r) - Kd (v - v_r)
                    demand = gravity - u, and thrust = m |demand|
    desired         R_d: the attitude nearest to the preferred one whose thrust axis lies along the demand
    attitude loop   e = the angle of ~R_d R, as a bivector
                    torque = J (dW_d/dt - Kr e - Kw (W - W_d)) + W x J W

W_d and its derivative are exact: the demand is carried as a jet, with its first two time derivatives.
docs/paper.md says where this differs from the printed equations.
"""

import math
from typing import NamedTuple

from gacore._compiler import arithmetic, jitable, outlined
from gacore.airframe import Airframe, as_model
from gacore.airframe_model import AirframeModel, drag_jet
from gacore.algebra import E3, ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector, commutator, dual, normal
from gacore.control.gains import Gains, apply
from gacore.control.interface import Command, Observation, observed_axis
from gacore.desired_attitude import Turning, as_jet, desired_attitude
from gacore.jets import Jet, constant, dot_jets, normalized, square_root
from gacore.limits import Envelope, at_least, at_most, cap, limit_length, limit_thrust
from gacore.rigid_body import State, torque_for
from gacore.rotations import Matrix, angle_of
from gacore.side_force import within_cone
from gacore.tilts import Tilts, thrust_frame
from gacore.trajectories.reference import Motion, Reference

__all__ = ["FROM_MEASUREMENT", "FROM_MODEL", "FROM_REFERENCE", "Tuning", "paper_law"]

# The values of `Tuning.source`. Compiled code takes them as plain numbers.
FROM_MEASUREMENT = 0
FROM_MODEL = 1
FROM_REFERENCE = 2

_CEILING_ROUNDING = 0.02
"""The share of the thrust's ceiling over which its corner is rounded, so that the derivatives exist."""


class Tuning(NamedTuple):
    """All that sets up a built-in law."""

    gains: Gains
    envelope: Envelope = Envelope()
    source: int = FROM_MODEL
    """Where the vehicle's acceleration and jerk come from. The desired rate needs them.

    The model knows thrust and gravity alone; measurement adds all that else was seen to act; the
    reference takes the tracking to be perfect.
    """
    torque_lag: float = math.inf
    """`ga_law` drives slower rotors harder, so that their torque follows with this time constant (s)."""
    twist_share: float = 1.0
    """The share of that which goes to the torque about the thrust axis."""


class ThrustDemand(NamedTuple):
    """What the position loop asks for, per mass (m/s2)."""

    vector: Jet[Vector]
    """In world axes, against the force. The thrust axis is turned toward it."""
    amount: Jet[float]
    """To give now, along `axis`."""
    axis: Jet[Vector]
    """In world axes: the present thrust axis, or as near to `vector` as canted rotors can turn the force."""


class TorqueDemand(NamedTuple):
    """What the attitude loop asks for, in body axes."""

    torque: Bivector
    feedforward: Bivector
    """The angular acceleration in it that the desired attitude's own motion needs (rad/s2)."""


@jitable
def paper_law(
    airframe: Airframe | AirframeModel, tuning: Tuning, observation: Observation, reference: Reference
) -> Command:
    """The paper's law: a position loop around an attitude loop, without memory."""
    model = as_model(airframe)
    nothing = constant(ZERO_VECTOR)
    demand, thrust, _ = position_loop(model, tuning, observation, reference.motion, nothing, False, 0.0)
    axis = observed_axis(observation)
    desired = desired_attitude(normalized(demand), axis, reference.preferred)
    error = angle_of(~desired.attitude * observation.state.attitude)
    torque, _ = attitude_loop(model, tuning, observation, desired, error)
    thrust_now = model.body.mass * thrust.value
    return Command(
        thrust_now, torque, reference.tilt, desired, ZERO_BIVECTOR, 0.0, ZERO_VECTOR, ZERO_BIVECTOR
    )


@outlined
def position_loop(
    airframe: AirframeModel,
    tuning: Tuning,
    observation: Observation,
    motion: Motion,
    cancelled: Jet[Vector],
    projected: bool,
    reach: float,
) -> ThrustDemand:
    """The outer loop.

    `cancelled` is an outside acceleration to work against. If `projected`, only the part of the demand
    that the thrust axis can serve is given. Canted rotors may turn that axis by `reach` (rad).
    """
    state = observation.state
    body = as_jet(Turning(state.attitude, state.rate, ZERO_BIVECTOR))
    hinged_axis = body.rotate(observed_axis(observation))
    gravity = constant(Vector(0.0, 0.0, airframe.body.gravity))
    velocity = Jet(state.velocity, motion.acceleration, motion.jerk)

    # Position and velocity give the thrust; that gives the acceleration and so the thrust's rate; that
    # gives the jerk and so its second derivative. Each pass makes one more derivative right.
    passes = 1 if tuning.source == FROM_REFERENCE else 3
    while True:
        unlimited = gravity + cancelled - _commanded_acceleration(tuning, state, velocity, motion)
        demand = limit_thrust(unlimited, tuning.envelope)
        axis = within_cone(hinged_axis, demand, reach)
        thrust = (
            _projected(axis, demand, unlimited, tuning.envelope)
            if projected
            else square_root(dot_jets(demand, demand))
        )
        passes -= 1
        if passes == 0:
            return ThrustDemand(demand, thrust, axis)
        acceleration = gravity - axis * thrust
        if tuning.source == FROM_MEASUREMENT:
            acceleration = acceleration + observation.push + drag_jet(airframe, velocity)
        velocity = Jet(state.velocity, acceleration.value, acceleration.rate)


@jitable
def _projected(
    axis: Jet[Vector], demand: Jet[Vector], unlimited: Jet[Vector], envelope: Envelope
) -> Jet[float]:
    """The demand's component along the thrust axis, within the envelope.

    Lift that the ceiling cut off still counts, so a fall is braked as soon as the rotors point up.
    """
    if unlimited.value.z > demand.value.z:
        down = constant(E3)
        demand = demand + down * dot_jets(unlimited - demand, down)
    floor = envelope.thrust_floor / 2.0
    ceiling = envelope.thrust_ceiling
    thrust = at_least(dot_jets(demand, axis), floor, floor)
    return at_most(thrust, constant(ceiling), _CEILING_ROUNDING * ceiling) if ceiling < math.inf else thrust


@jitable
def _commanded_acceleration(
    tuning: Tuning, state: State, velocity: Jet[Vector], motion: Motion
) -> Jet[Vector]:
    """The paper's virtual input u1: the reference's acceleration less the feedback."""
    error_rate = velocity - Jet(motion.velocity, motion.acceleration, motion.jerk)
    error = Jet(state.position - motion.position, error_rate.value, error_rate.rate)
    error = limit_length(error, constant(tuning.envelope.position_error))
    feedback = _apply_to_jet(tuning.gains.position, error) + _apply_to_jet(tuning.gains.velocity, error_rate)
    return Jet(motion.acceleration, motion.jerk, motion.snap) - feedback


@arithmetic
def _apply_to_jet(matrix: Matrix, jet: Jet[Vector]) -> Jet[Vector]:
    return Jet(apply(matrix, jet.value), apply(matrix, jet.rate), apply(matrix, jet.acceleration))


@jitable
def attitude_loop(
    airframe: AirframeModel, tuning: Tuning, observation: Observation, desired: Turning, error: Bivector
) -> TorqueDemand:
    """The inner loop. `error` is the angle from the desired attitude to the real one, in body axes."""
    state = observation.state
    gains = tuning.gains
    into_body = ~state.attitude * desired.attitude
    desired_rate = cap(into_body.rotate(desired.rate), tuning.envelope.rate)
    feedforward = cap(into_body.rotate(desired.acceleration), tuning.envelope.angular_acceleration)
    feedforward = feedforward + commutator(state.rate, desired_rate)

    tilts = Tilts(observation.tilt.value, observation.right_tilt.value, 0.0)
    axes = thrust_frame(tilts * (1.0 if gains.tilting_axes else 0.0))
    feedback = apply(gains.attitude, normal((~axes).rotate(error)))
    feedback = feedback + apply(gains.rate, normal((~axes).rotate(state.rate - desired_rate)))
    acceleration = feedforward - axes.rotate(dual(feedback))
    return TorqueDemand(torque_for(airframe.body.inertia, state.rate, acceleration), feedforward)
