"""PX4's output functions, and the parameters of the outputs that carry them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from hil.px4.events import Version
from hil.px4.parameters import Value

FIRST_MOTOR, FIRST_SERVO, FIRST_ACTUATOR = 101, 201, 301
GIMBAL_ROLL, GIMBAL_PITCH, GIMBAL_YAW = 420, 421, 422
MOTORS = range(FIRST_MOTOR, FIRST_MOTOR + 12)
SERVOS = range(FIRST_SERVO, FIRST_SERVO + 15)
ACTUATORS = range(FIRST_ACTUATOR, FIRST_ACTUATOR + 6)
GIMBAL_AXES = (GIMBAL_PITCH, GIMBAL_ROLL, GIMBAL_YAW)
"""In the order in which servos get them."""
GIMBAL_AXIS_NAMES = ("PITCH", "ROLL", "YAW")
SIMULATED_CHANNELS = 16
GAZEBO_MOTORS, GAZEBO_SERVOS = "SIM_GZ_EC", "SIM_GZ_SV"
"""The banks of PX4's bridge to Gazebo."""
TESTED_FUNCTIONS = 1000
"""MAV_CMD_ACTUATOR_TEST takes PX4's own functions from this number on."""

NOT_MIXED = 2000
"""From this function on a pin is no output of the mixer, but a camera's trigger or an input."""
SETTINGS_OF_AN_OUTPUT = ("MIN", "MAX", "CENT", "DIS", "FAIL")

_FUNCTION = re.compile(r"([A-Z][A-Z0-9_]{0,9})_FUNC([1-9]\d?)")


class Output(NamedTuple):
    """One of an autopilot's outputs."""

    bank: str
    """Such as PWM_AUX."""
    number: int

    def __str__(self) -> str:
        return self.parameter("FUNC")

    def parameter(self, key: str) -> str:
        """The name of one of its parameters: FUNC, DIS, FAIL, MIN, MAX or CENT."""
        return f"{self.bank}_{key}{self.number}"

    def settings(self) -> list[str]:
        """The names that its parameters have, if it has them, apart from its function."""
        return [self.parameter(key) for key in SETTINGS_OF_AN_OUTPUT]

    @property
    def gives_pulses(self) -> bool:
        """Whether its range, if it has one, is in microseconds."""
        return self.bank.startswith(("PWM_", "PCA9685"))


@lru_cache(maxsize=4096)
def parse_output(name: str) -> Output | None:
    """The output that a parameter such as PWM_AUX_FUNC5 belongs to."""
    match = _FUNCTION.fullmatch(name)
    return Output(match[1], int(match[2])) if match else None


def output_functions(parameters: Mapping[str, Value], hitl: bool = False) -> dict[Output, int]:
    """The function of each output: the simulated ones of a board in `hitl`, otherwise the others."""
    simulated = hitl and simulated_bank(parameters) == "HIL_ACT"
    outputs = sorted(filter(None, map(parse_output, parameters)))
    return {
        output: int(parameters[str(output)]) for output in outputs if (output.bank == "HIL_ACT") == simulated
    }


def outputs_with(function: int, functions: Mapping[Output, int]) -> list[Output]:
    """The outputs that have a function. Several may, as for two servos that move alike."""
    return [output for output, assigned in functions.items() if assigned == function]


def is_real(output: Output, parameters: Mapping[str, Value]) -> bool:
    """Whether an output is a pin or a bus, and not a channel to a simulator."""
    if output.bank == "PWM_MAIN":  # PX4 on a computer calls its simulated outputs so, but has no pulses
        return "PWM_MAIN_DIS1" in parameters
    return not output.bank.startswith(("HIL_ACT", "SIM_"))


def real_outputs_in_use(parameters: Mapping[str, Value]) -> list[Output]:
    """The real outputs that PX4 drives when it is armed. In HITL too it does."""
    functions = output_functions(parameters)
    return [one for one in functions if 0 < functions[one] < NOT_MIXED and is_real(one, parameters)]


def is_simulator(parameters: Mapping[str, Value], version: Version | None) -> bool:
    """Whether the PX4 with this complete list of parameters is shown to have no real output."""
    outputs = output_functions(parameters)
    if any(is_real(output, parameters) for output in outputs):
        return bool(version and version.runs_on_a_computer) and not real_outputs_in_use(parameters)
    return bool(outputs or (version and version.runs_on_a_computer))


def simulated_bank(parameters: Mapping[str, Value]) -> str:
    """Where a PX4 in HITL has its outputs. One built for a computer has only simulated ones."""
    on_a_computer = "PWM_MAIN_FUNC1" in parameters and "PWM_MAIN_DIS1" not in parameters
    return "PWM_MAIN" if on_a_computer and "HIL_ACT_FUNC1" not in parameters else "HIL_ACT"


def channels_of(bank: str) -> list[Output]:
    """The outputs behind the channels of HIL_ACTUATOR_CONTROLS."""
    return [Output(bank, number) for number in range(1, SIMULATED_CHANNELS + 1)]
