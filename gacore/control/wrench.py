"""The command for a wrench that a controller gives whole: a force vector and a torque bivector."""

from gacore._compiler import Kernel
from gacore.airframe_model import AirframeModel
from gacore.algebra import ZERO_BIVECTOR, Bivector, Vector, dot
from gacore.control.interface import Command, Observation, observed_axis
from gacore.desired_attitude import Turning
from gacore.hinge_allocation import tilts_for
from gacore.tilts import tilts_of


def command_for_wrench(
    airframe: AirframeModel, observation: Observation, force: Vector, torque: Bivector
) -> Command:
    """Both are in body axes. The hinges turn toward the force, and the rotors give what they can now."""
    axis = observed_axis(observation).value
    thrust = -dot(force, axis)
    tilts = tilts_for(airframe, tilts_of(-force))
    as_it_is = Turning(observation.state.attitude, observation.state.rate, ZERO_BIVECTOR)
    across = force + axis * thrust
    return Command(thrust, torque, tilts.forward, as_it_is, ZERO_BIVECTOR, tilts.right, across, ZERO_BIVECTOR)


COMMAND_FOR_WRENCH = Kernel(command_for_wrench)
