"""What an output gives while nobody asks for thrust. The facts are those of PX4's mixer_module.cpp."""

from collections.abc import Mapping
from enum import StrEnum

from hil.parameters.output_roles import Duty, role_of
from hil.parameters.servo_outputs import find_timer, has_range, present_span, timers_of
from hil.px4.allocator import is_reversible
from hil.px4.outputs import MOTORS, SERVOS, Output, is_real
from hil.px4.parameters import Value
from hil.scenario.vehicle import ServoTable

_ONESHOT = -1
"""A timer's setting. Those below it are DShot's."""
_PARACHUTE = 401
_CAN_SERVO_BANK, _CAN_SERVO_OFFSET = "UAVCAN_SV", 1000.0
"""A DroneCAN node turns that bank's 0 to 1000 into pulses of 1000 to 2000 us."""


class OutputSignal(StrEnum):
    """How an output speaks."""

    PWM = "PWM"
    DSHOT = "DShot"
    BUS = "bus"
    """A number for a speed controller on DroneCAN or a serial line. Zero stops it."""
    SIMULATED = "simulated"


class OutputState(StrEnum):
    """The states in which no rotor may give thrust."""

    DISARMED = "disarmed or killed"
    FAILSAFE = "in failsafe"
    """The flight's termination."""
    ARMED = "just armed"


def signal_of(output: Output, parameters: Mapping[str, Value]) -> OutputSignal:
    if not is_real(output, parameters):
        return OutputSignal.SIMULATED
    if not (has_range(output, parameters) and (output.gives_pulses or output.bank == _CAN_SERVO_BANK)):
        return OutputSignal.BUS
    timer = find_timer(ServoTable(), output, parameters)
    timers = [timer.parameter] if timer else timers_of(output.bank, parameters)
    digital = [parameters[name] < _ONESHOT for name in timers]
    # Where the groups are not known, PWM is the stricter guess, unless DShot is set up to run both ways.
    is_dshot = any(digital) and (all(digital) or parameters.get("DSHOT_3D_ENABLE"))
    return OutputSignal.DSHOT if is_dshot else OutputSignal.PWM


def pulse(output: Output, parameters: Mapping[str, Value], state: OutputState) -> float:
    """The pulse (us) of a PWM output. Just armed, a function that is no motor's has not been commanded."""
    function = int(parameters[str(output)])
    span = present_span(output, parameters)
    value = parameters[output.parameter("DIS")]
    if state is OutputState.FAILSAFE:
        failsafe = parameters.get(output.parameter("FAIL"), -1)
        if failsafe >= 0:
            value = failsafe
        elif function in SERVOS or function == _PARACHUTE:
            value = span.at(1.0 if function == _PARACHUTE else 0.0)
    elif state is OutputState.ARMED and (idle := idle_value(output, parameters)) is not None:
        value = span.at(idle)
    return value + (_CAN_SERVO_OFFSET if output.bank == _CAN_SERVO_BANK else 0.0)


def idle_value(output: Output, parameters: Mapping[str, Value]) -> float | None:
    """Where zero thrust lies in the range, from -1 to 1. None unless the allocator commands it as a motor."""
    function = int(parameters[str(output)])
    if function not in MOTORS or role_of(output, parameters).duty is Duty.SPARE:
        return None
    return 0.0 if is_reversible(MOTORS.index(function), parameters) else -1.0
