"""The vehicle's rotors, as PX4's allocator is told of them."""

import math

import numpy as np

from gacore.airframe import mounts_of
from gacore.layout import LIFT, PITCH, ROLL, YAW, rotor_effects
from hil.errors import InputError
from hil.parameters import servo_motors
from hil.px4.allocator import STOCK_THRUST_COEFFICIENT, WEAKEST_EFFECT, uncertain_axes
from hil.px4.parameters import Value
from hil.scenario import Vehicle

_SAFE_EFFECT = 1.2 * WEAKEST_EFFECT
_NUDGE = 1e-3
"""Of a unit vector. It is less than a mount can be built to, and far more than PX4's rounding."""
_MOST_NUDGES = 10


def for_geometry(vehicle: Vehicle) -> dict[str, Value]:
    """The allocator's motors. `[[hinges]]` are among them, since they have no other route."""
    values = _rotors(vehicle) | (servo_motors.declaration(vehicle) if vehicle.hinges else {})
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
    those to cancel a sideways force, which it cannot. Where the hinges yaw, the rotors are told not to.
    """
    table = vehicle.rotors
    rotors = vehicle.airframe().rotors
    mounts = mounts_of(rotors)
    positions = np.array(table.positions)
    pushes = 0.0 - np.array(mounts.axes)
    reaction = np.array(table.reaction)
    strength = np.array(mounts.strength)
    effects = rotor_effects(positions, pushes, reaction)
    if mounts.side_reach:
        pushes[:, 2] = np.where(pushes[:, 2] == 0.0, -_NUDGE, pushes[:, 2])  # a level one would be a servo
    else:
        lift = effects[LIFT]
        positions[:, 0] = effects[PITCH] / lift
        positions[:, 1] = -effects[ROLL] / lift
        reaction = effects[YAW] / lift * (1.0 - mounts.hinges_twist)
        pushes[:] = 0.0, 0.0, -1.0
        effects = effects[[ROLL, PITCH, LIFT] if mounts.hinges_twist else [ROLL, PITCH, YAW]]
    # PX4 drops an axis on which the rotors have too little effect, and normalises a common scale away.
    weakest = np.abs(effects * strength).max(axis=1).min()
    coefficient = max(float(math.ceil(_SAFE_EFFECT / weakest)), STOCK_THRUST_COEFFICIENT)
    coefficients = coefficient * strength * (1.0 if mounts.side_reach else np.array(mounts.axes)[:, 2])

    columns = dict(zip(("PX", "PY", "PZ"), positions.T, strict=True)) | {"KM": reaction, "CT": coefficients}
    values: dict[str, Value] = {"CA_ROTOR_COUNT": len(positions)}
    if rotors.mounts:
        columns |= dict(zip(("AX", "AY", "AZ"), pushes.T, strict=True))
        values["CA_R_REV"] = servo_motors.reversible_rotors(vehicle)
    for index in range(len(positions)):
        values |= {f"CA_ROTOR{index}_{key}": float(column[index]) + 0.0 for key, column in columns.items()}
    return values
