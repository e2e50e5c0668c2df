"""The command for a wrench that a controller gives whole, or as each rotor's thrust and hinge's angle."""

from gacore._compiler import Kernel, Slots, jitable, scratch
from gacore.airframe_model import AirframeModel
from gacore.algebra import ZERO_BIVECTOR, Bivector, Vector, dot
from gacore.control.interface import Command, Observation, observed_axis
from gacore.desired_attitude import LEVEL, Turning
from gacore.geometry import UNTURNED, Geometry, rotor_load, side_force_in, turn_by
from gacore.hinge_allocation import tilts_for
from gacore.net_thrust import net_axis
from gacore.tilts import UPRIGHT, tilts_of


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


@jitable
def command_for_actuators(geometry: Geometry, thrusts: Slots[float], angles: Slots[float]) -> Command:
    """With the wrench that these give once the hinges have arrived, and the tilts that come nearest."""
    turns = scratch(UNTURNED, len(angles))
    tilts = UPRIGHT
    for index in range(len(angles)):
        turns[index] = turn_by(angles[index])
        tilts = tilts + geometry.hinges[index].weight * angles[index]
    force, torque = rotor_load(geometry, thrusts, turns)
    thrust = -dot(force, net_axis(geometry, tilts))
    across = side_force_in(geometry, force)
    return Command(thrust, torque, tilts.forward, LEVEL, ZERO_BIVECTOR, tilts.right, across, ZERO_BIVECTOR)
