"""PX4's parameters for our model in Gazebo, and the airframe script that holds them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from hil.errors import InputError
from hil.gazebo.motors import TOP_SPEED, motors_of
from hil.parameters.derivation import gains_for
from hil.parameters.servo_curves import OutputScale, ServoCurves, Span
from hil.parameters.settings import in_every_spelling
from hil.px4.outputs import FIRST_MOTOR, GAZEBO_MOTORS, GAZEBO_SERVOS, Output, channels_of
from hil.px4.parameters import Value
from hil.routes.parameter_plan import for_target
from hil.routes.route import Route
from hil.scenario import Vehicle

AUTOSTART = 22000
"""The first of the numbers that PX4 leaves to its users' airframes."""
_SERVO_CHANNELS = 8
_SERVO_RANGE = Span.between(0, 1000)
"""Of a servo's channel, as PX4 has it by default."""
_SENSORS: dict[str, Value] = {
    # Gazebo's velocity is the mean over its last step.
    "EKF2_GPS_DELAY": 3.0,
    # Gazebo Harmonic's field is a mirror image, which PX4 turns right only for a level vehicle.
    "SIM_GZ_EN_MAG": 0,
    "SENS_EN_MAGSIM": 1,
    "EKF2_MAG_NOISE": 0.05,
    # Gazebo's barometer leaves out the world's elevation, and the step of that calibration would last.
    "SENS_BAR_AUTOCAL": 0,
}


class ServoChannel(NamedTuple):
    """The straight line from a servo's output to its angle, which is all that PX4 has for Gazebo."""

    angles: Span
    """Degrees, for the outputs from -1 to 1."""
    error: float
    """Degrees by which the calibration leaves that line, at most."""


def servo_channels(vehicle: Vehicle, scale: OutputScale) -> list[ServoChannel]:
    channels = []
    for table in vehicle.hinge_tables():
        curves = ServoCurves(table, scale)
        least, most = table.travel_deg
        for index, calibration in enumerate(table.calibrations()):
            angles = {least, 0.0, most, *(angle for angle in calibration.angles_deg if least < angle < most)}
            outputs = {angle: curves.outputs(math.radians(angle))[index] for angle in angles}
            slope = (most - least) / (outputs[most] - outputs[least])
            line = Span(-slope * outputs[0.0], slope)
            channels.append(ServoChannel(line, max(abs(line.at(outputs[one]) - one) for one in angles)))
    if len(channels) > _SERVO_CHANNELS:
        raise InputError(f"PX4 has {_SERVO_CHANNELS} servos for Gazebo, and the vehicle has {len(channels)}")
    return channels


def airframe_values(vehicle: Vehicle, route: Route) -> dict[str, Value]:
    """All that PX4 needs for the model. Some of it is read only when PX4 starts."""
    return {
        **for_target("sitl", vehicle, route),
        **gains_for(vehicle),
        **_SENSORS,
        "SIM_GZ_EN": 1,
        **_motor_outputs(vehicle),
        **_servo_outputs(vehicle, route),
    }


def _motor_outputs(vehicle: Vehicle) -> dict[str, Value]:
    outputs = channels_of(GAZEBO_MOTORS)
    values: dict[str, Value] = dict.fromkeys(map(str, outputs), 0)
    reverse = 0
    for index, motor in enumerate(motors_of(vehicle)):
        for channel in {propeller.channel for propeller in motor.propellers}:
            settings = {"FUNC": FIRST_MOTOR + index, "MIN": motor.idle, "MAX": TOP_SPEED}
            values |= {outputs[channel].parameter(key): value for key, value in settings.items()}
            reverse |= (channel == motor.backward_channel) << channel
    return values | {f"{GAZEBO_MOTORS}_REV": reverse}


def _servo_outputs(vehicle: Vehicle, route: Route) -> dict[str, Value]:
    values: dict[str, Value] = {}
    channels = zip(servo_channels(vehicle, route.scale), route.functions(vehicle), strict=True)
    for number, ((angles, _), function) in enumerate(channels, 1):
        level = round(_SERVO_RANGE.at(angles.value_at(0.0)))
        settings = {
            "FUNC": function,
            "MINA": angles.at(-1.0),
            "MAXA": angles.at(1.0),
            "DIS": level,
            "FAIL": level,
        }
        values |= {Output(GAZEBO_SERVOS, number).parameter(key): value for key, value in settings.items()}
    return values


def script_text(name: str, values: Mapping[str, Value]) -> str:
    """The file for PX4's etc/init.d-posix/airframes."""
    lines = [
        "#!/bin/sh",
        "#",
        f"# @name Gazebo {name}",
        "#",
        "# A setting that PX4 has renamed stands under each of its names, and PX4 takes the one that it has.",
        "",
        ". ${R}etc/init.d/rc.mc_defaults",
        "",
        "PX4_SIMULATOR=${PX4_SIMULATOR:=gz}",
        f"PX4_SIM_MODEL=${{PX4_SIM_MODEL:={name}}}",
        "",
        *(f"param set-default {key} {value:.10g}" for key, value in in_every_spelling(values).items()),
    ]
    return "\n".join(lines) + "\n"
