"""The paper's cascade, extended for a real vehicle. It has no state: the observers hold all memory.

To the equations of `cascade` it adds:

    disturbance rejection   demand += drag + observed push, and torque -= observed torque
    reduced attitude        e is split into a swing of the thrust axis and a twist about it
    lead compensation       thrust += lag d(thrust)/dt
                            torque += (lag / torque_lag - 1) (torque - the rotors' present torque)
    tilt coordination       the tilt at which the planned thrust leaves the fuselage as preferred
"""

import math
from typing import NamedTuple

from gacore._compiled import jitable
from gacore.airframe import Airframe, drag_jet, net_tilt, scale_twist, servo_tilt, thrust_axis_jet
from gacore.algebra import E2, E31, ZERO_VECTOR, Bivector, Rotor, Vector, dot, dual, norm
from gacore.control.cascade import Tuning, attitude_loop, position_loop
from gacore.control.interface import Command, Observation
from gacore.desired_attitude import as_jet, desired_attitude
from gacore.jets import Jet, constant, normalized
from gacore.limits import cap, clamp, limit_thrust
from gacore.rigid_body import angular_acceleration, momentum
from gacore.rotations import angle_of, rotation, rotor_between
from gacore.trajectories.reference import Reference

__all__ = ["ga_law"]

_NEARLY_INVERTED = math.radians(145.0)
"""rad. From here on a turn in any plane reaches upright about as soon."""
_RECOVERY_BEGINS = 0.25
"""rad of swing error, from which a correction begins to count as a recovery."""
_RECOVERY_RAMP = 0.5
"""rad beyond that, after which it counts in full."""


class _AttitudeError(NamedTuple):
    """Two angles (rad) in body axes."""

    swing: Bivector
    """Of the thrust axis."""
    twist: Bivector
    """About it."""


@jitable
def ga_law(airframe: Airframe, tuning: Tuning, observation: Observation, reference: Reference) -> Command:
    """Cancels drag and the observed disturbances, leads the rotors' lag and can choose the tilt."""
    motion = reference.motion
    gains = tuning.gains
    outside = observation.push + drag_jet(airframe, Jet(motion.velocity, motion.acceleration, motion.jerk))
    demand, thrust = position_loop(airframe, tuning, observation, motion, outside, True)
    axis = thrust_axis_jet(observation.tilt)
    desired = desired_attitude(normalized(demand), axis, reference.preferred)

    error = ~desired.attitude * observation.state.attitude
    swing, twist = _swing_and_twist(error, axis.value)
    recovery = clamp((norm(swing) - _RECOVERY_BEGINS) / _RECOVERY_RAMP, 0.0, 1.0)
    if norm(swing) > math.pi / 2.0:
        swing = _quicker_way_round(airframe, observation.state.rate, error, axis.value, swing)
    # Far from the desired attitude the gains would ask for a rate from which the rotors cannot stop.
    swing = cap(swing, tuning.envelope.rate * gains.rate[0].x / gains.attitude[0].x)
    torque, feedforward = attitude_loop(airframe, tuning, observation, desired, swing + twist)
    spared = _spared_twist(airframe.body.inertia, observation, reference, torque, feedforward, axis.value)
    spared = spared * (1.0 - tuning.twist_share**2)
    torque = torque - momentum(airframe.body.inertia, spared)
    feedforward = feedforward - spared

    # The autopilot's derivative term steadies small corrections, but would halve the torque of a recovery.
    commanded = angular_acceleration(airframe.body.inertia, observation.state.rate, torque)
    expected = feedforward + (commanded - feedforward) * recovery

    # The thrust is led by its own rate. The torque's is not known, so its gap is overdriven instead.
    torque = torque - observation.torque
    gap = scale_twist(torque - observation.rotor_torque, axis.value, tuning.twist_share)
    torque = torque + gap * max(airframe.rotors.lag / tuning.torque_lag - 1.0, 0.0)
    ahead = clamp(thrust.value + airframe.rotors.lag * thrust.rate, 0.0, tuning.envelope.thrust_ceiling)
    tilt = reference.tilt
    if reference.coordination > 0.0:
        tilt += reference.coordination * (_levelling_tilt(airframe, tuning, reference, outside.value) - tilt)
    return Command(airframe.body.mass * ahead, torque, tilt, desired, expected)


@jitable
def _spared_twist(
    inertia: Bivector,
    observation: Observation,
    reference: Reference,
    torque: Bivector,
    feedforward: Bivector,
    axis: Vector,
) -> Bivector:
    """The acceleration about the thrust axis to do without, so that a swing asks for no torque about it.

    With tilted rotors each swing would need such a torque to keep the heading. The rotors make it by
    changing speed, whose own reaction is several times what the model says, and that would ring.
    """
    plane: Bivector = dual(axis)
    feedback = angular_acceleration(inertia, observation.state.rate, torque) - feedforward
    for_heading = dot(feedback, plane) + reference.preferred.acceleration.e12
    return plane * (dot(torque, plane) / dot(momentum(inertia, plane), plane) - for_heading)


@jitable
def _swing_and_twist(error: Rotor, axis: Vector) -> _AttitudeError:
    """The error as a swing of the thrust axis and a twist about it.

    In the plain logarithm a large error in heading, which the weak axis is slow to remove, would turn
    the correction of the thrust direction into the wrong plane.
    """
    swing = rotor_between((~error).rotate(axis), axis)
    return _AttitudeError(angle_of(swing), angle_of(error * ~swing))


@jitable
def _quicker_way_round(
    airframe: Airframe, rate: Bivector, error: Rotor, axis: Vector, swing: Bivector
) -> Bivector:
    """The swing error to correct, for a vehicle that is past the horizontal.

    One that cannot stop before it is upside down does better to carry on round.
    Nearly upside down, every plane leads upright. A quad X has the most torque in roll or pitch alone.
    """
    rotors = airframe.rotors
    braking = math.sqrt(2.0) * rotors.max_thrust * norm(rotors.positions[0]) / airframe.body.inertia.e23
    braking *= len(rotors.positions) / 4.0
    overrun = rate * (norm(rate) / (2.0 * braking) + rotors.lag)
    at_rest = _swing_and_twist(error * rotation(cap(overrun, math.pi / 2.0)), axis).swing
    angle = norm(at_rest)
    if angle > _NEARLY_INVERTED:
        roll: Bivector = E2 ^ axis
        plane = roll if abs(dot(at_rest, roll)) >= abs(at_rest.e31) else E31
        return plane * math.copysign(angle, dot(at_rest, plane))
    return at_rest if angle > math.pi / 2.0 else swing


@jitable
def _levelling_tilt(airframe: Airframe, tuning: Tuning, reference: Reference, outside: Vector) -> float:
    """The tilt at which the planned thrust needs no pitch away from the preferred attitude.

    The feedback is left to the fuselage, so the servo closes no loop.
    """
    motion = reference.motion
    servo = airframe.servo
    planned = constant(Vector(0.0, 0.0, airframe.body.gravity) + outside)
    planned = limit_thrust(planned - Jet(motion.acceleration, motion.jerk, ZERO_VECTOR), tuning.envelope)
    seen = (~as_jet(reference.preferred)).rotate(planned)
    ahead = seen.value + seen.rate * (2.0 * servo.damping / servo.frequency)
    least = net_tilt(airframe.rotors, servo.min_angle)
    most = net_tilt(airframe.rotors, servo.max_angle)
    return servo_tilt(airframe.rotors, clamp(math.atan2(-ahead.x, ahead.z), least, most))
