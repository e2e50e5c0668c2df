"""The geometric controller of Lee, Leok and McClamroch (2010), as a baseline. It has no state.

It shares the position loop and the attitude loop's gains with `cascade`, and differs in three things:

    thrust = m demand . thrust axis
    R_d has its first axis toward the preferred heading
    e = vee(R_d' R - R' R_d) / 2, which vanishes at 180 degrees
"""

from gacore._compiler import jitable
from gacore.airframe import Airframe, as_model
from gacore.airframe_model import AirframeModel
from gacore.algebra import E1, E3, ZERO_BIVECTOR, ZERO_VECTOR, Vector, bivector_part, norm
from gacore.control.cascade import Tuning, attitude_loop, position_loop
from gacore.control.interface import Command, Observation, observed_axis
from gacore.desired_attitude import align, as_jet, as_turning
from gacore.jets import Jet, constant, dot_jets, normalized
from gacore.trajectories.reference import Reference

__all__ = ["se3_law"]


@jitable
def se3_law(
    airframe: Airframe | AirframeModel, tuning: Tuning, observation: Observation, reference: Reference
) -> Command:
    """Lee's law for the frame that tilts with the rotors, so that his third axis is the thrust axis."""
    model = as_model(airframe)
    nothing = constant(ZERO_VECTOR)
    demand, thrust, _ = position_loop(model, tuning, observation, reference.motion, nothing, True, 0.0)
    third = normalized(demand)
    preferred = as_jet(reference.preferred)

    # His first axis is the preferred nose, made square to the third.
    frame = align(preferred.rotate(constant(E3)), third) * preferred
    nose = preferred.rotate(constant(E1))
    first: Jet[Vector] = nose - third * dot_jets(nose, third)
    if norm(first.value) > 1e-6:
        frame = align(frame.rotate(constant(E1)), normalized(first)) * frame
    desired = as_turning(frame * align(observed_axis(observation), constant(E3)))

    # vee(Rd' R - R' Rd) / 2 is the sine of the error angle, in the error's plane.
    difference = ~desired.attitude * observation.state.attitude
    error = bivector_part(difference) * (-2.0 * difference.scalar)
    torque, _ = attitude_loop(model, tuning, observation, desired, error)
    thrust_now = model.body.mass * thrust.value
    return Command(
        thrust_now, torque, reference.tilt, desired, ZERO_BIVECTOR, 0.0, ZERO_VECTOR, ZERO_BIVECTOR
    )
