"""What PX4's allocator makes of its parameters: a normalised pseudo-inverse of the motors' effects."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from gacore.layout import FORWARD, LIFT, PITCH, RIGHT, ROLL, YAW, rotor_effects
from hil.errors import AutopilotError
from hil.px4.outputs import MOTORS
from hil.px4.parameters import Value

Array = NDArray[np.float64]

AXES = ("roll", "pitch", "yaw", "thrust", "forward thrust", "right thrust")
"""The columns of a mix."""
SIDEWAYS = slice(4, 6)
STOCK_THRUST_COEFFICIENT = 6.5
WEAKEST_EFFECT = 0.05
"""N m or N for a unit of a motor. PX4's allocator drops an axis on which no motor has more."""
_STOCK_ROTOR = {"PX": 0.0, "PY": 0.0, "PZ": 0.0, "AX": 0.0, "AY": 0.0, "AZ": -1.0, "KM": 0.05, "CT": 6.5}
_SQUARE_X: dict[str, Value] = {
    "CA_ROTOR_COUNT": 4,
    **{
        f"CA_ROTOR{rotor}_{key}": value
        for rotor, values in enumerate([(1, 1, 1), (-1, -1, 1), (1, -1, -1), (-1, 1, -1)])
        for key, value in zip(("PX", "PY", "KM", "CT"), (*values, 1), strict=True)
    },
}
"""The geometry of the fixed mixer quad_x, in the allocator's parameters."""
_VTOL_AIRFRAMES = range(13000, 14000)
_VTOL_TYPES = range(19, 26)
VTOL_OBSTACLE = (
    "PX4 starts as a VTOL, whose module zeroes the thrust's x and y and obeys the transition switch. "
    "Choose a multicopter's airframe in QGroundControl, such as Generic Quadcopter, and set it up again"
)
_NEGLIGIBLE = 1e-3
"""PX4 sets a smaller entry of the mix to zero."""
_FLOAT_EPSILON = 1.19e-7
"""An entry above this counts in the mean that scales a thrust axis."""
_ROUNDING = 2e-5
"""Of an axis's largest entry: what PX4's single precision may make of a zero."""


def has_legacy_mixer(parameters: Mapping[str, Value]) -> bool:
    """Whether PX4 uses its old mixers.

    Up to v1.13 PX4 mixes by a file that MAVLink cannot read, unless it is told to use the allocator.
    """
    return parameters.get("SYS_CTRL_ALLOC", 1) == 0


def lifting_rotors(parameters: Mapping[str, Value]) -> int:
    """How many of the allocator's motors are rotors. Those after them are declared as tilt servos."""
    count = int(parameters.get("CA_ROTOR_COUNT", 0))
    while 0 < count <= len(MOTORS) and is_declared_as_servo(count - 1, parameters):
        count -= 1
    return count


def is_declared_as_servo(motor: int, parameters: Mapping[str, Value]) -> bool:
    """Whether a motor, counted from 0, is described as we describe a tilt servo, within the count or not."""
    is_level = not parameters.get(f"CA_ROTOR{motor}_AZ", -1.0)
    return is_reversible(motor, parameters) and is_level and not parameters.get(f"CA_ROTOR{motor}_KM", 0.0)


def is_reversible(motor: int, parameters: Mapping[str, Value]) -> bool:
    return bool(int(parameters.get("CA_R_REV", 0)) >> motor & 1)


def starts_as_vtol(parameters: Mapping[str, Value]) -> bool:
    """Whether PX4's start-up script runs its VTOL module, which CA_AIRFRAME does not decide.

    PX4 lists a parameter only if a module that runs uses it.
    """
    return (
        parameters.get("SYS_AUTOSTART", 0) in _VTOL_AIRFRAMES
        or parameters.get("MAV_TYPE", 0) in _VTOL_TYPES
        or ("VT_TYPE" in parameters and "VT_F_TRANS_DUR" in parameters)
    )


def allocator_mix(parameters: Mapping[str, Value]) -> Array:
    """A row for each motor, and a column for each of the `AXES`. An axis that PX4 drops has zeros."""
    effects = motor_effects(parameters)
    if np.linalg.matrix_rank(effects[:4], tol=1e-6) < 4:
        raise AutopilotError(
            "PX4's rotors (CA_ROTOR*) cannot give three torques; push the vehicle's parameters"
        )
    mix = _inverse(effects)
    # PX4's units: roll and pitch share one scale, a unit of yaw moves some motor by 1, of thrust all by 1.
    swing = max(
        np.sqrt(2.0 * (column @ column) / max(np.count_nonzero(abs(column) > _NEGLIGIBLE), 1))
        for column in mix.T[:2]
    )
    sizes = np.abs(mix[:, 3:])
    thrusts = sizes.sum(axis=0) / np.maximum((sizes > _FLOAT_EPSILON).sum(axis=0), 1)
    scales = np.array([swing, swing, mix[:, 2].max(), *thrusts])
    mix = mix / np.where(scales > _FLOAT_EPSILON, scales, 1.0)
    return np.where(np.abs(mix) < _NEGLIGIBLE, 0.0, mix)


def uncertain_axes(parameters: Mapping[str, Value]) -> list[str]:
    """The thrust axes whose scale depends on PX4's rounding.

    The scale is a mean over the entries that are not zero. An entry that is zero only because terms cancel
    may come out as a rounding error, and then counts. One between motors and axes that nothing links cannot.
    """
    effects = _kept(motor_effects(parameters))
    sizes = np.abs(_inverse(effects))
    linked = effects != 0.0
    _, groups = connected_components(linked.astype(int) @ linked.T)
    may_count = (groups[:, None] == groups).astype(int) @ linked > 0
    is_doubtful = may_count.T & (np.abs(sizes - _FLOAT_EPSILON) < _ROUNDING * sizes.max(axis=0))
    return [AXES[axis] for axis in range(3, len(AXES)) if is_doubtful[:, axis].any()]


def motor_effects(parameters: Mapping[str, Value]) -> Array:
    """A row for each of the `AXES`, and a column for each motor."""
    parameters = _SQUARE_X if has_legacy_mixer(parameters) else parameters
    motors = range(min(int(parameters["CA_ROTOR_COUNT"]), len(MOTORS)))
    table = np.array(
        [
            [parameters.get(f"CA_ROTOR{motor}_{key}", stock) for key, stock in _STOCK_ROTOR.items()]
            for motor in motors
        ],
        float,
    ).reshape(-1, len(_STOCK_ROTOR))
    pushes = table[:, 3:6] / np.maximum(np.linalg.norm(table[:, 3:6], axis=1, keepdims=True), _FLOAT_EPSILON)
    effects = rotor_effects(table[:, :3], pushes, table[:, 6]) * table[:, 7]
    return np.asarray(effects[[ROLL, PITCH, YAW, LIFT, FORWARD, RIGHT]])


def motor_with(effect: Array) -> dict[str, float]:
    """The keys of a motor that has this column in `motor_effects`. Its force must not be zero."""
    torque, (lift, forward, right) = effect[:3], effect[3:]
    size = float(np.linalg.norm(effect[3:]))
    push = np.array([forward, right, -lift]) / size
    position = np.cross(push, torque) / size
    numbers = *position, *push, -(torque @ push) / size, size
    return dict(zip(_STOCK_ROTOR, map(float, numbers), strict=True))


def kept_axes(effects: Array) -> NDArray[np.bool_]:
    """For each row of the effects, whether PX4 keeps it."""
    return np.asarray(np.abs(effects).max(axis=1) > WEAKEST_EFFECT)


def _kept(effects: Array) -> Array:
    return np.asarray(effects * kept_axes(effects)[:, None])


def _inverse(effects: Array) -> Array:
    mix = np.linalg.pinv(_kept(effects), 1e-6)
    return np.where(np.abs(mix) < 1e-12, 0.0, mix)
