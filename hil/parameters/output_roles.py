"""What each of an autopilot's outputs drives, as far as its parameters tell."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from hil.parameters.px4_tilts import WITH_TILT_SERVOS, control_surfaces
from hil.px4.allocator import has_legacy_mixer, is_declared_as_servo
from hil.px4.outputs import (
    ACTUATORS,
    GIMBAL_AXES,
    GIMBAL_PITCH,
    GIMBAL_ROLL,
    GIMBAL_YAW,
    MOTORS,
    NOT_MIXED,
    SERVOS,
    Output,
    output_functions,
)
from hil.px4.parameters import Value

_PAYLOADS = {
    **{function: f"Actuator Set {number}" for number, function in enumerate(ACTUATORS, 1)},
    **dict.fromkeys(range(402, 413), "an RC channel"),
    GIMBAL_ROLL: "Gimbal Roll",
    GIMBAL_PITCH: "Gimbal Pitch",
    GIMBAL_YAW: "Gimbal Yaw",
    1: "Constant Min",
    2: "Constant Max",
    400: "Landing Gear",
    401: "Parachute",
    430: "Gripper",
}


class Duty(Enum):
    """The kinds of thing that an output's function commands."""

    NONE = auto()
    """The output is disabled, and gives no signal."""
    SPARE = auto()
    """A motor or servo that the airframe does not have. The output stays at its disarmed value."""
    ROTOR = auto()
    TILT = auto()
    """One of our tilt servos, which PX4's own modes do not move."""
    STEERING = auto()
    """A servo with which PX4's own modes fly."""
    PAYLOAD = auto()


class OutputRole(NamedTuple):
    """What an output drives."""

    duty: Duty
    name: str


def mixed_outputs(parameters: Mapping[str, Value]) -> dict[Output, int]:
    """The function of each output that PX4's mixer drives. The old mixers' files cannot be read."""
    functions = {} if has_legacy_mixer(parameters) else output_functions(parameters)
    return {output: function for output, function in functions.items() if 0 < function < NOT_MIXED}


def role_of(output: Output, parameters: Mapping[str, Value]) -> OutputRole:
    function = int(parameters.get(str(output), 0))
    if function in MOTORS:
        return _role_of_motor(MOTORS.index(function), parameters)
    if function in SERVOS:
        return _role_of_servo(SERVOS.index(function), parameters)
    if not 0 < function < NOT_MIXED:
        return OutputRole(Duty.NONE, "nothing")
    name = _PAYLOADS.get(function, f"function {function}")
    if function in (*ACTUATORS, *GIMBAL_AXES) and rests_as_a_tilt_servo(output, parameters):
        return OutputRole(Duty.TILT, f"a tilt servo ({name})")
    return OutputRole(Duty.PAYLOAD, f"a payload ({name})")


def rests_as_a_tilt_servo(output: Output, parameters: Mapping[str, Value]) -> bool:
    """Whether an output bears the mark of a push: one value inside its range for disarmed and failsafe.

    Nothing else tells our servo from a payload with the same function. A simulated output has no range.
    """
    least, most, disarmed, failsafe = (
        parameters.get(output.parameter(key)) for key in ("MIN", "MAX", "DIS", "FAIL")
    )
    if least is None or most is None or disarmed is None:
        return True
    return failsafe in (None, disarmed) and min(least, most) < disarmed < max(least, most)


def rotors_of(parameters: Mapping[str, Value]) -> list[int]:
    """The allocator's motors, counted from 0, that are not tilt servos."""
    count = min(int(parameters.get("CA_ROTOR_COUNT", 0)), len(MOTORS))
    return [motor for motor in range(count) if not is_declared_as_servo(motor, parameters)]


def _role_of_motor(motor: int, parameters: Mapping[str, Value]) -> OutputRole:
    if motor >= parameters.get("CA_ROTOR_COUNT", 0):
        return OutputRole(Duty.SPARE, f"nothing (Motor {motor + 1}, unused)")
    if not is_declared_as_servo(motor, parameters):
        return OutputRole(Duty.ROTOR, f"rotor {motor + 1}")
    if any(parameters.get(f"CA_ROTOR{motor}_P{axis}") for axis in "XY"):
        return OutputRole(Duty.STEERING, f"a tilt servo that yaws (Motor {motor + 1})")
    return OutputRole(Duty.TILT, f"a tilt servo (Motor {motor + 1})")


def _role_of_servo(servo: int, parameters: Mapping[str, Value]) -> OutputRole:
    airframe = parameters.get("CA_AIRFRAME", 0)
    tilt = servo - control_surfaces(parameters)
    if airframe in WITH_TILT_SERVOS and 0 <= tilt < parameters.get("CA_SV_TL_COUNT", 0):
        return OutputRole(Duty.STEERING, f"PX4's own tilt servo {tilt + 1}")
    if airframe == 0 or (airframe in WITH_TILT_SERVOS and tilt >= 0):
        return OutputRole(Duty.SPARE, f"nothing (Servo {servo + 1}, unused)")
    return OutputRole(Duty.STEERING, f"a control surface (Servo {servo + 1})")
