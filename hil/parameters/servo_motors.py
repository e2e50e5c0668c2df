"""The tilt servos as motors of PX4's allocator.

Each servo is declared after the rotors, as a reversible motor at the origin that pushes along x or y. Its
output then follows that part of the thrust setpoint. PX4's own controllers ask for neither, so the servos
centre whenever PX4 flies. Where the hinges yaw the vehicle, their servos are declared off the origin, so that
PX4's yaw moves them too.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.parameters.servo_curves import OutputScale, ServoCurves
from hil.px4.allocator import STOCK_THRUST_COEFFICIENT, WEAKEST_EFFECT
from hil.px4.outputs import MOTORS
from hil.px4.parameters import Value
from hil.scenario.vehicle import ServoTable, Vehicle

_THRUST_AXES = 2
"""x and y. Each can follow one calibration."""
_TOLERATED_ERROR = math.radians(1.0)
"""Of a servo that follows another's calibration."""
_COMPARED_TILTS = 25
_TOKEN_FORCE = 0.8 * WEAKEST_EFFECT
"""Of a servo that only yaws. A motor must push to have a torque, and PX4 ignores a push this weak."""
_IDLE_MOTOR_SHARES = (0.01, 0.01, 1.0)
"""Of the largest servo's, along x, y and in yaw. With zeros, the thrust's scale would hang on rounding."""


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
    curves = ServoCurves(servo, OutputScale.CENTRED)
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
    count = len(_effects_of_hinges(vehicle) if vehicle.hinges else vehicle.servos())
    if len(vehicle.rotors.positions) + count > len(MOTORS):
        return f"the allocator has {len(MOTORS)} motors, too few for the rotors and {count} servos"
    if any(motor.axis >= _THRUST_AXES for motor in servo_motors(vehicle.servo)):
        return "the allocator can follow two unlike calibrations, and the servos have more"
    return None


def reversible_rotors(vehicle: Vehicle) -> int:
    """Their bits in CA_R_REV."""
    return sum(is_reversible << index for index, is_reversible in enumerate(vehicle.rotors.reversibles()))


def declaration(vehicle: Vehicle) -> dict[str, Value]:
    """The allocator's settings for the servos."""
    first = len(vehicle.rotors.positions)
    effects = _effects_of_hinges(vehicle) if vehicle.hinges else _effects_of_one_hinge(vehicle.servo)
    values: dict[str, Value] = {"CA_R_REV": (2 ** len(effects) - 1) << first | reversible_rotors(vehicle)}
    for number, (x, y, yaw) in enumerate(effects, first):
        y = y if math.hypot(x, y) > _TOKEN_FORCE else _TOKEN_FORCE
        size = math.hypot(x, y)
        geometry = {"PX": yaw * y / size**2, "PY": -yaw * x / size**2, "PZ": 0.0, "KM": 0.0}
        geometry |= {"AX": x / size, "AY": y / size, "AZ": 0.0, "CT": size}
        values |= {f"CA_ROTOR{number}_{key}": round(value, 6) + 0.0 for key, value in geometry.items()}
        values[f"CA_R{number}_SLEW"] = 0.0
    return values | {"CA_ROTOR_COUNT": first + len(effects)}


def _effects_of_one_hinge(servo: ServoTable) -> list[list[float]]:
    """For each servo, what the allocator is to believe of its push along x and y, and of its yaw."""
    return [
        [motor.sign * STOCK_THRUST_COEFFICIENT * (motor.axis == axis) for axis in range(3)]
        for motor in servo_motors(servo)
    ]


def _effects_of_hinges(vehicle: Vehicle) -> list[list[float]]:
    """Likewise: the pseudo-inverse of the hinges' patterns, which the allocator then inverts again."""
    rows = []
    for share, table in zip(vehicle.hinge_shares(), vehicle.hinges, strict=True):
        curves = ServoCurves(table, OutputScale.CENTRED)
        least, most = np.radians(table.travel_deg)
        slopes = (np.array(curves.outputs(most)) - curves.outputs(least)) / (most - least)
        rows += [slope * np.array(share) for slope in slopes]
    yaws = np.array(rows)[:, 2]
    if yaws.any() and yaws.max() <= 0.0:
        # PX4 scales its yaw by the largest entry with its sign. Without a positive one it finds all yaw
        # unallocated, and stops its integrator. So one more motor is declared, which has no output.
        rows.append(np.abs(rows).max(axis=0) * _IDLE_MOTOR_SHARES)
    patterns = np.array(rows) / np.maximum(np.abs(rows).max(axis=0), 1e-12)
    effects = np.linalg.pinv(patterns).T.round(9)
    effects[:, :2] *= STOCK_THRUST_COEFFICIENT / np.maximum(np.abs(effects[:, :2]).max(axis=0), 1e-12)
    listed: list[list[float]] = effects.tolist()
    return listed
