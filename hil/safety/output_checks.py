"""The pre-flight checks of what the outputs drive."""

from collections.abc import Iterator, Mapping

from hil.parameters.output_signals import OutputState
from hil.parameters.servo_motors import reversible_rotors
from hil.px4.allocator import VTOL_OBSTACLE, has_legacy_mixer, starts_as_vtol
from hil.px4.outputs import real_outputs_in_use
from hil.px4.parameters import Value
from hil.safety.checks import PUSH, Check, Grade, check
from hil.safety.output_judge import hazards, remedy_for, rotors_without_output
from hil.safety.wiring import speed_controllers
from hil.scenario import Vehicle

_BY_THROTTLE = 1
"""In CAL_MAG_COMP_TYP."""


def output_checks(vehicle: Vehicle, parameters: Mapping[str, Value], hitl: bool) -> Iterator[Check]:
    if starts_as_vtol(parameters):
        found, _, fix = VTOL_OBSTACLE.partition(". ")
        yield Check("airframe", Grade.FAILED, found, fix[0].lower() + fix[1:])
    if has_legacy_mixer(parameters):
        return  # its outputs cannot be read, and it locks them in HITL
    if reversible_rotors(vehicle) & ~int(parameters.get("CA_R_REV", 0)):
        found = "the vehicle file has some that PX4 runs one way only"
        yield Check("reversible rotors", Grade.FAILED, found, f"correct the file, or CA_R_REV; {PUSH}")
    if hitl or parameters.get("SYS_HITL"):  # 2 is PX4's own simulator, on the board
        live = ", ".join(map(str, real_outputs_in_use(parameters)))
        found = f"PX4 would drive {live} in HITL too" if live else "all are disabled"
        yield check("real outputs", not live, found, f"disable them, and reboot; {PUSH} with --target hitl")
        return
    yield _rotors(parameters)
    if parameters.get("CAL_MAG_COMP_TYP") == _BY_THROTTLE:
        found = "CAL_MAG_COMP_TYP is 1, which corrects it by the length of a thrust that can carry a tilt too"
        yield Check("compass", Grade.WARNING, found, "compensate by the battery's current (2), or not (0)")


def _rotors(parameters: Mapping[str, Value]) -> Check:
    if found := hazards(parameters, speed_controllers(parameters)):
        # Some users want the motors to idle after a termination.
        is_grave = any(hazard.state is not OutputState.FAILSAFE for hazard in found)
        text = "; ".join(hazard.text for hazard in found[:3]) + ("; and more" if found[3:] else "")
        return Check("outputs", Grade.FAILED if is_grave else Grade.WARNING, text, remedy_for(found))
    lacking = rotors_without_output(parameters)
    fix = "assign the motors on QGroundControl's Actuators page, or restore the backup from before HITL"
    return check("outputs", not lacking, lacking or "no rotor turns unless it is asked to", fix)
