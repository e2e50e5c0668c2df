"""The vehicle's rotors, as PX4's allocator is told of them."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from gacore.layout import LIFT, PITCH, ROLL, YAW, rotor_effects
from gacore.motors import thrust_slope
from hil.errors import InputError
from hil.parameters import servo_motors
from hil.parameters.servo_curves import HingeCurves, OutputScale
from hil.px4.allocator import (
    STOCK_THRUST_COEFFICIENT,
    WEAKEST_EFFECT,
    kept_axes,
    motor_effects,
    motor_with,
    uncertain_axes,
)
from hil.px4.firmware import hover_setpoint
from hil.px4.parameters import Value
from hil.scenario import Vehicle

_SAFE_EFFECT = 1.2 * WEAKEST_EFFECT
_NUDGE = 1e-3
"""Of a unit vector. It is less than a mount can be built to, and far more than PX4's rounding."""
_MOST_NUDGES = 10
_LEAST_LINK = 0.03
"""The cosine between the yaw's effects and another axis's, from which PX4's rounding shows."""
_LARGEST_COEFFICIENT = 100.0
"""The top of CT's range. The mix is then so small that PX4's rounding of its zeros does not count."""
_YAW_AS_OF_ROLL = 0.25
"""As on a usual quadrotor. PX4 normalises the yaw's scale away."""


def for_geometry(vehicle: Vehicle) -> dict[str, Value]:
    """The allocator's motors. `[[hinges]]` are among them, since they have no other route."""
    values = _rotors(vehicle) | (servo_motors.declaration(vehicle) if vehicle.hinges else {})
    values |= _with_reaction(vehicle, values)
    level = [name for name, value in values.items() if name.endswith("_AZ") and value != -1.0]
    for attempt in range(1, _MOST_NUDGES):
        if not (level and uncertain_axes(values)):
            return values
        # A symmetric layout has zeros in its mix, which PX4 may round to something. This leaves none.
        for place, name in enumerate(name[:-1] + axis for name in level for axis in "XY"):
            values[name] = round(values[name] + _NUDGE * math.sin(attempt + place**2), 6)
    raise InputError(
        "PX4's allocator cannot be given this layout: the scale of its thrust would be uncertain"
    )


def _rotors(vehicle: Vehicle) -> dict[str, Value]:
    """Rotors that reach all six axes are told as they are.

    Any others are told as upright ones with the same lift and torques. PX4 would otherwise give up some of
    those to cancel a sideways force, which it cannot. Where the hinges yaw, `_with_reaction` adds theirs.
    """
    table = vehicle.rotors
    geometry = vehicle.airframe_model().geometry
    positions = np.array(table.positions)
    axes = np.array([rotor.axis for rotor in geometry.rotors])
    pushes = 0.0 - axes
    reaction = np.array(table.reaction)
    strength = np.array(geometry.strengths)
    effects = rotor_effects(positions, pushes, reaction)
    if geometry.side_reach:
        pushes[:, 2] = np.where(pushes[:, 2] == 0.0, -_NUDGE, pushes[:, 2])  # a level one would be a servo
    else:
        lift = effects[LIFT]
        positions[:, 0] = effects[PITCH] / lift
        positions[:, 1] = -effects[ROLL] / lift
        reaction = effects[YAW] / lift * (1.0 - geometry.served.twist)
        reaction *= _yaw_scale(effects[[LIFT, ROLL, PITCH, YAW]] * strength)
        pushes[:] = 0.0, 0.0, -1.0
        effects = effects[[ROLL, PITCH, LIFT] if geometry.served.twist else [ROLL, PITCH, YAW]]
    # PX4 drops an axis on which the rotors have too little effect, and normalises a common scale away.
    weakest = np.abs(effects * strength).max(axis=1).min()
    coefficient = max(float(math.ceil(_SAFE_EFFECT / weakest)), STOCK_THRUST_COEFFICIENT)
    coefficients = coefficient * strength * (1.0 if geometry.side_reach else axes[:, 2])

    columns = dict(zip(("PX", "PY", "PZ"), positions.T, strict=True)) | {"KM": reaction, "CT": coefficients}
    values: dict[str, Value] = {"CA_ROTOR_COUNT": len(positions)}
    if not vehicle.is_plain():
        columns |= dict(zip(("AX", "AY", "AZ"), pushes.T, strict=True))
        values["CA_R_REV"] = servo_motors.reversible_rotors(vehicle)
    for index in range(len(positions)):
        values |= {f"CA_ROTOR{index}_{key}": float(column[index]) + 0.0 for key, column in columns.items()}
    return values


def _yaw_scale(effects: NDArray[np.float64]) -> float:
    """What the reactions are told too large by, which changes nothing in the mix that PX4 is to find.

    It inverts in single precision, by the fourth power of the effects. A weak yaw that goes with another
    axis, as with five rotors, then comes out wrong by 3 %. PX4 takes that for saturation, and stops its
    integrators.
    """
    sizes = np.linalg.norm(effects, axis=1)
    is_linked = (np.abs(effects[:-1] @ effects[-1]) > _LEAST_LINK * sizes[:-1] * sizes[-1]).any()
    return max(float(sizes[1] / sizes[-1]), 1.0) if is_linked else 1.0


def _with_reaction(vehicle: Vehicle, values: Mapping[str, Value]) -> dict[str, Value]:
    """The motors for which PX4's yaw moves the rotors too, in the geometry's ratio to the hinges' twist.

    The allocator inverts what it is told. So it is told the inverse of the mix that we want.
    """
    airframe = vehicle.airframe_model()
    geometry = airframe.geometry
    shares = np.array([rotor.shares.yaw / rotor.most_thrust for rotor in geometry.rotors])
    if not (geometry.served.twist and shares.any()):
        return {}
    slope = thrust_slope(hover_setpoint(airframe, 0.0), geometry.curve)
    told = motor_effects(values)
    kept = kept_axes(told)
    mix = np.linalg.pinv(told * kept[:, None])
    rotors = len(shares)
    angles = HingeCurves(vehicle, OutputScale.CENTRED).angles
    outputs = (_NUDGE * mix[rotors:, YAW])[: len(vehicle.servos())]
    turned = np.subtract(angles(outputs.tolist()), angles([0.0] * len(outputs))) / _NUDGE
    mix[:rotors, YAW] = shares / slope * (turned @ [hinge.weight.twist for hinge in geometry.hinges])
    effects = np.linalg.pinv(mix).round(9)
    effects[YAW] *= np.abs(effects[ROLL]).max() / np.abs(effects[YAW]).max() * _YAW_AS_OF_ROLL
    effects *= _LARGEST_COEFFICIENT / np.linalg.norm(effects[3:], axis=0).max()
    effects[~kept] = told[~kept]
    return {
        f"CA_ROTOR{number}_{key}": round(value, 6) + 0.0
        for number, effect in enumerate(effects.T)
        for key, value in motor_with(effect).items()
    }
