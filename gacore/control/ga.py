"""The paper's cascade, extended for a real vehicle. It has no state: the observers hold all memory.

To the equations of `cascade` it adds:

    disturbance rejection   demand += drag + observed push, and torque -= observed torque
    reduced attitude        e is split into a swing of the thrust axis and a twist about it
    lead compensation       thrust += lag d(thrust)/dt
                            torque += (lag / torque_lag - 1) (torque - the rotors' present torque)
    tilt coordination       the tilt at which the planned thrust leaves the fuselage as preferred
    sideways force          canted rotors turn the force toward the demand; the fuselage leans for the rest
"""

import math
from typing import NamedTuple

from gacore._compiler import jitable
from gacore.airframe import Airframe, as_model
from gacore.airframe_model import AirframeModel, drag_jet
from gacore.algebra import E2, E31, ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Rotor, Vector, dot, dual, norm
from gacore.control.cascade import Tuning, attitude_loop, position_loop
from gacore.control.interface import Command, Observation, observed_axis
from gacore.desired_attitude import desired_attitude
from gacore.geometry import has_free_hinges
from gacore.hinge_allocation import tilts_ahead
from gacore.jets import Jet, constant, normalized
from gacore.limits import cap, clamp, limit_thrust
from gacore.rigid_body import angular_acceleration, momentum
from gacore.rotations import angle_of, rotation, rotor_between
from gacore.side_force import aimed_axis, split_force
from gacore.tilts import Tilts, scale_twist
from gacore.trajectories.reference import Reference

__all__ = ["ga_law"]

_NEARLY_INVERTED = math.radians(145.0)
"""rad. From here on a turn in any plane reaches upright about as soon."""
_MOST_TRIM = math.radians(8.0)
"""rad of the servo's error that its command makes up for. More than that may be a failure."""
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
def ga_law(
    airframe: Airframe | AirframeModel, tuning: Tuning, observation: Observation, reference: Reference
) -> Command:
    """Cancels drag and the observed disturbances, leads the rotors' lag and can choose the tilt."""
    model = as_model(airframe)
    motion = reference.motion
    gains = tuning.gains
    outside = observation.push + drag_jet(model, Jet(motion.velocity, motion.acceleration, motion.jerk))
    geometry = model.geometry
    # Free hinges always push, since their gains are too soft for a vehicle that leans to steer.
    reach = geometry.side_reach * (1.0 if has_free_hinges(geometry) else reference.coordination)
    demand, thrust, force_axis = position_loop(model, tuning, observation, motion, outside, True, reach)
    axis = observed_axis(observation)
    aimed = aimed_axis(axis, demand, reference.preferred, reach)
    desired = desired_attitude(normalized(demand), aimed, reference.preferred)

    error = ~desired.attitude * observation.state.attitude
    swing, twist = _swing_and_twist(error, axis.value)
    recovery = clamp((norm(swing) - _RECOVERY_BEGINS) / _RECOVERY_RAMP, 0.0, 1.0)
    if norm(swing) > math.pi / 2.0:
        swing = _quicker_way_round(model, observation.state.rate, error, axis.value, swing)
    # Far from the desired attitude the gains would ask for a rate from which the rotors cannot stop.
    swing = cap(swing, tuning.envelope.rate * gains.rate[0].x / gains.attitude[0].x)
    torque, feedforward = attitude_loop(model, tuning, observation, desired, swing + twist)
    spared = _spared_twist(model.body.inertia, observation, reference, torque, feedforward, axis.value)
    spared = spared * (1.0 - tuning.twist_share**2)
    torque = torque - momentum(model.body.inertia, spared)
    feedforward = feedforward - spared

    # The autopilot's derivative term steadies small corrections, but would halve the torque of a recovery.
    commanded = angular_acceleration(model.body.inertia, observation.state.rate, torque)
    expected = feedforward + (commanded - feedforward) * recovery

    # The thrust is led by its own rate. The torque's is not known, so its gap is overdriven instead.
    torque = torque - observation.torque
    gap = scale_twist(torque - observation.rotor_torque, axis.value, tuning.twist_share)
    torque = torque + gap * max(geometry.lag / tuning.torque_lag - 1.0, 0.0)
    ahead = clamp(thrust.value + geometry.lag * thrust.rate, 0.0, tuning.envelope.thrust_ceiling)
    along, across = split_force(geometry, observation.state, axis.value, force_axis, model.body.mass * ahead)
    tilts = Tilts(reference.tilt, 0.0, 0.0)
    if reference.coordination > 0.0:
        levelling = _levelling_tilts(model, tuning, reference, outside.value)
        levelling = levelling - Tilts(clamp(observation.tilt_error, -_MOST_TRIM, _MOST_TRIM), 0.0, 0.0)
        tilts = tilts + (levelling - tilts) * reference.coordination
    return Command(along, torque, tilts.forward, desired, expected, tilts.right, across, ZERO_BIVECTOR)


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
    airframe: AirframeModel, rate: Bivector, error: Rotor, axis: Vector, swing: Bivector
) -> Bivector:
    """The swing error to correct, for a vehicle that is past the horizontal.

    One that cannot stop before it is upside down does better to carry on round.
    Nearly upside down, every plane leads upright. A quad X has the most torque in roll or pitch alone.
    """
    geometry = airframe.geometry
    levers = 0.0
    for index in range(len(geometry.rotors)):
        levers += geometry.rotors[index].most_thrust * norm(geometry.rotors[index].position)
    braking = levers / (2.0 * math.sqrt(2.0) * airframe.body.inertia.e23)
    overrun = rate * (norm(rate) / (2.0 * braking) + geometry.lag)
    at_rest = _swing_and_twist(error * rotation(cap(overrun, math.pi / 2.0)), axis).swing
    angle = norm(at_rest)
    if angle > _NEARLY_INVERTED:
        roll: Bivector = E2 ^ axis
        plane = roll if abs(dot(at_rest, roll)) >= abs(at_rest.e31) else E31
        return plane * math.copysign(angle, dot(at_rest, plane))
    return at_rest if angle > math.pi / 2.0 else swing


@jitable
def _levelling_tilts(airframe: AirframeModel, tuning: Tuning, reference: Reference, outside: Vector) -> Tilts:
    """The tilts at which the planned thrust needs the least lean away from the preferred attitude.

    The feedback is left to the fuselage, so the servos close no loop.
    """
    motion = reference.motion
    planned = constant(Vector(0.0, 0.0, airframe.body.gravity) + outside)
    planned = limit_thrust(planned - Jet(motion.acceleration, motion.jerk, ZERO_VECTOR), tuning.envelope)
    return tilts_ahead(airframe, planned, reference.preferred)
