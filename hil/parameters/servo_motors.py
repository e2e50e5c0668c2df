"""The tilt servos as motors of PX4's allocator.

Each servo is declared after the rotors, as a reversible motor at the origin that pushes along x or y. Its
output then follows that part of the thrust setpoint. PX4's own controllers ask for neither, so the servos
centre whenever PX4 flies.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hil.parameters.servo_curves import ServoCurves, TiltRoute
from hil.px4.firmware import STOCK_THRUST_COEFFICIENT, takes_thrust_vector
from hil.px4.outputs import MOTORS
from hil.px4.parameters import Value
from hil.scenario.vehicle import ServoTable, Vehicle

_THRUST_AXES = 2
"""x and y. Each can follow one calibration."""
_TOLERATED_ERROR = math.radians(1.0)
"""Of a servo that follows another's calibration."""
_COMPARED_TILTS = 25


class ServoMotor(NamedTuple):
    """The direction in which the allocator believes a servo to push."""

    axis: int
    """0 for x, 1 for y."""
    sign: float
    """That of the servo's output for a forward tilt."""


def servo_motors(servo: ServoTable) -> list[ServoMotor]:
    """One for each servo. Those whose calibrations are alike, or mirrored, share an axis.

    The axes are numbered on beyond y if there are more calibrations than PX4 can carry.
    """
    curves = ServoCurves(servo, TiltRoute.ALLOCATOR)
    tilts = np.radians(np.linspace(*servo.travel_deg, _COMPARED_TILTS))
    outputs = np.array([curves.outputs(tilt) for tilt in tilts]).T
    motors: list[ServoMotor] = []
    axes: list[np.ndarray] = []
    for index, own in enumerate(outputs):
        sign = math.copysign(1.0, own[-1] - own[0])
        errors = [
            max(
                abs(curves.angle(index, sign * thrust) - tilt)
                for thrust, tilt in zip(axis, tilts, strict=True)
            )
            for axis in axes
        ]
        if not errors or min(errors) > _TOLERATED_ERROR:
            axes.append(sign * own)
            errors.append(0.0)
        motors.append(ServoMotor(int(np.argmin(errors)), sign))
    return motors


def vehicle_obstacle(vehicle: Vehicle) -> str | None:
    """Why the allocator cannot carry this vehicle's servos, if it cannot."""
    motors, rotor_count = servo_motors(vehicle.servo), len(vehicle.rotors.positions)
    if rotor_count + len(motors) > len(MOTORS):
        return f"the allocator has {len(MOTORS)} motors, too few for the rotors and {len(motors)} servos"
    if any(motor.axis >= _THRUST_AXES for motor in motors):
        return "the allocator can follow two unlike calibrations, and the servos have more"
    return None


def firmware_obstacle(settings: Mapping[str, Value]) -> str | None:
    if takes_thrust_vector(settings):
        return None
    return "this firmware reads no thrust vector beside body rates; v1.18 and later do"


def declaration(vehicle: Vehicle) -> dict[str, Value]:
    """The allocator's settings for the servos. The count is last, since with it they begin to act."""
    first, motors = len(vehicle.rotors.positions), servo_motors(vehicle.servo)
    values: dict[str, Value] = {"CA_R_REV": (2 ** len(motors) - 1) << first}
    for number, motor in enumerate(motors, first):
        geometry = dict.fromkeys(("PX", "PY", "PZ", "KM", "AX", "AY", "AZ"), 0.0)
        geometry |= {"AY" if motor.axis else "AX": motor.sign, "CT": STOCK_THRUST_COEFFICIENT}
        values |= {f"CA_ROTOR{number}_{key}": value for key, value in geometry.items()}
        values[f"CA_R{number}_SLEW"] = 0.0
    return values | {"CA_ROTOR_COUNT": first + len(motors)}


def before_thrust_model(output: float, thrust_model: float) -> float:
    """What a motor must be asked for, so that it gives this output after THR_MDL_FAC."""
    return output * (1.0 + thrust_model * (abs(output) - 1.0))


def sideways_thrust(
    motors: Sequence[ServoMotor], outputs: Sequence[float], thrust_model: float
) -> tuple[float, float]:
    """The x and y of the thrust setpoint that give the servos these outputs."""
    thrust = [0.0] * _THRUST_AXES
    for motor, output in reversed(list(zip(motors, outputs, strict=True))):  # an axis's first servo decides
        thrust[motor.axis] = motor.sign * before_thrust_model(output, thrust_model)
    return thrust[0], thrust[1]
