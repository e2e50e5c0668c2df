"""The values that PX4 needs for a vehicle and for our simulated sensors."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from gacore.motors import thrust_slope
from hil.parameters.files import shipped_values
from hil.parameters.geometry import for_geometry
from hil.parameters.servo_curves import HingeCurves, OutputScale
from hil.parameters.tuning import px4_gains
from hil.plant.earth import magnetic_field
from hil.px4.firmware import hover_setpoint, mixer
from hil.px4.parameters import Value
from hil.px4.servo_mix import ServoInputs, ServoMix
from hil.scenario import Vehicle
from hil.scenario.world import Origin, Sensors

_PLAIN_GPS: dict[str, Value] = {"EKF2_GPS_P_NOISE": 0.5, "EKF2_GPS_V_NOISE": 0.1}
HOVER_ESTIMATE_RANGE = 0.15
"""Of the hover thrust. It leaves room for a payload or a sagging battery."""
_SMALL_YAW = 0.02
"""In the allocator's units: about what holds a heading."""
_ALIKE_MIX = 0.95
"""The cosine between two mixes of one axis. Two rotors that are swapped leave far less."""
_THRUST_FLOORS = {"MPC_THR_MIN": (0.12, 0.5), "MPC_MANTHR_MIN": (0.08, 0.35)}
"""Each with its stock value, and the largest share of the hover thrust that it may be."""


def hover_thrust(vehicle: Vehicle, thrust_model: float | None = None) -> float:
    """PX4's thrust in a hover, with this THR_MDL_FAC. Without one, the share of the rotors' full thrust."""
    return hover_setpoint(
        vehicle.airframe_model(), vehicle.rotors.curve if thrust_model is None else thrust_model
    )


def best_thrust_model(vehicle: Vehicle) -> float:
    """THR_MDL_FAC: the rotors' own curve, or none where PX4 yaws by the hinges.

    It bends the servos' outputs too, so that the gain of PX4's yaw loop would change fivefold with the tilt.
    """
    return 0.0 if any(share.twist for share in vehicle.hinge_shares()) else vehicle.rotors.curve


def thrust_floors(hover: float) -> dict[str, Value]:
    """PX4's least thrusts, where the stock ones are too near this hover thrust.

    With MPC_THR_MIN above the hover PX4 climbs in every mode, Land too. Near MPC_MANTHR_MIN its land
    detector takes a still hover in Offboard for the ground.
    """
    return {
        name: round(share * hover, 4)
        for name, (stock, share) in _THRUST_FLOORS.items()
        if share * hover < stock
    }


def steady_hover_estimate(hover: float) -> dict[str, Value]:
    """Keeps PX4's estimate of the hover thrust near this one, and slow.

    That estimator takes the rotors to be upright, so a tilted flight misleads it on every route. PX4 would
    then take the vehicle back with up to half too much thrust, or too little.
    """
    return {"HTE_THR_RANGE": max(round(HOVER_ESTIMATE_RANGE * hover, 3), 0.01), "HTE_HT_NOISE": 0.0001}


def for_vehicle(vehicle: Vehicle) -> dict[str, Value]:
    """What a simulated PX4's allocator and position controller are told of the vehicle."""
    hover = hover_thrust(vehicle, best_thrust_model(vehicle))
    thrust = {"THR_MDL_FAC": best_thrust_model(vehicle), "MPC_THR_HOVER": round(hover, 4)}
    estimator = steady_hover_estimate(hover) if vehicle.servos() or vehicle.rotors.axes else {}
    return thrust_floors(hover) | thrust | estimator | for_geometry(vehicle)


def mixer_for(vehicle: Vehicle) -> NDArray[np.float64]:
    """What PX4's allocator makes of the vehicle's rotors."""
    return mixer(for_geometry(vehicle))


def has_geometry(vehicle: Vehicle, parameters: Mapping[str, Value]) -> bool:
    """Whether PX4 mixes as it would for the vehicle's rotors. Their size does not matter."""
    ours, theirs = mixer_for(vehicle), mixer(parameters)
    return ours.shape == theirs.shape and bool(np.allclose(ours, theirs, atol=0.05))


def reaches_geometry(vehicle: Vehicle, parameters: Mapping[str, Value]) -> bool:
    """Whether PX4 mixes much as for the vehicle's rotors, and some input of its gives each of our mixes.

    We solve for that input, so then only PX4's own modes feel the difference.
    """
    ours, theirs = mixer_for(vehicle), mixer(parameters)
    if ours.shape != theirs.shape or not np.allclose(theirs @ np.linalg.pinv(theirs) @ ours, ours, atol=0.02):
        return False
    sizes = np.linalg.norm(ours, axis=0) * np.linalg.norm(theirs, axis=0)
    return bool(((ours * theirs).sum(axis=0) >= _ALIKE_MIX * sizes).all())


def gains_for(vehicle: Vehicle) -> dict[str, Value]:
    """PX4's gains in simulation. On a board they are the user's, and these are only offered.

    Where they count on a thrust model that is not the rotors' curve, that comes with them.
    """
    thrust_model = best_thrust_model(vehicle)
    gains = gains_with(vehicle, thrust_model)
    if thrust_model != vehicle.rotors.curve:
        gains |= {name: for_vehicle(vehicle)[name] for name in ("THR_MDL_FAC", "MPC_THR_HOVER")}
    return gains


def gains_with(vehicle: Vehicle, thrust_model: float) -> dict[str, Value]:
    """The gains alone, for this THR_MDL_FAC."""
    throttle = hover_thrust(vehicle, 0.0)
    own, modelled = (thrust_slope(throttle, curve) for curve in (vehicle.rotors.curve, thrust_model))
    twist = twist_per_yaw(vehicle, for_geometry(vehicle) | {"THR_MDL_FAC": thrust_model})
    return px4_gains(vehicle, mixer_for(vehicle) * (own / modelled), twist)


def twist_per_yaw(vehicle: Vehicle, parameters: Mapping[str, Value]) -> float:
    """The hinges' twist (rad) for a unit of PX4's yaw, near zero. Zero where the rotors give the yaw."""
    twists = np.array([share.twist for share in vehicle.hinge_shares()])
    if not twists.any():
        return 0.0
    outputs = ServoMix(parameters).outputs(ServoInputs(yaw=_SMALL_YAW))
    return (
        float(HingeCurves(vehicle, OutputScale.CENTRED).angles(outputs) @ twists / (twists @ twists))
        / _SMALL_YAW
    )


def for_simulated_sensors(sensors: Sensors, origin: Origin) -> dict[str, Value]:
    field = magnetic_field(origin)
    declination = round(math.degrees(math.atan2(field.y, field.x)), 1)
    plain = _PLAIN_GPS if sensors.gps == "plain" else {}
    return {"EKF2_GPS_DELAY": sensors.gps_delay * 1000.0, "EKF2_MAG_DECL": declination, **plain}


def for_mocap(sensors: Sensors) -> dict[str, Value]:
    """What goes on top of all else under motion capture. Nothing with GPS."""
    return (
        shipped_values("mocap") | {"EKF2_EV_DELAY": sensors.mocap_delay * 1000.0} if sensors.is_mocap else {}
    )


def for_old_estimator(parameters: Mapping[str, Value]) -> dict[str, Value]:
    """For HITL up to v1.13: the height from the GPS, and a horizon without which fixes are fused late."""
    return {"EKF2_HGT_MODE": 1, "EKF2_AVEL_DELAY": 150.0} if "EKF2_HGT_MODE" in parameters else {}
