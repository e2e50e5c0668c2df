"""The values that PX4 needs for a vehicle, for our simulated sensors and for a flight."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.parameters import gimbal, servo_motors, servo_outputs
from hil.parameters.files import shipped_values
from hil.parameters.servo_curves import TiltRoute
from hil.parameters.settings import in_every_spelling
from hil.parameters.tilt_route import Obstacles, preferred_route, servo_functions
from hil.parameters.tuning import px4_gains
from hil.plant.earth import magnetic_field
from hil.px4.firmware import STOCK_THRUST_COEFFICIENT, WEAKEST_EFFECT, hover_setpoint, mixer
from hil.px4.modes import OFFBOARD_LOSS_ACTIONS, Mode
from hil.px4.outputs import ACTUATORS, FIRST_MOTOR, GIMBAL_AXES, Output, channels_of, parse_output
from hil.px4.parameters import Value
from hil.scenario import Vehicle
from hil.scenario.model import Px4
from hil.scenario.world import Origin, Sensors

_PLAIN_GPS: dict[str, Value] = {"EKF2_GPS_P_NOISE": 0.5, "EKF2_GPS_V_NOISE": 0.1}
_QUICK_OUTPUT: dict[str, Value] = {"EKF2_TAU_POS": 0.1, "EKF2_TAU_VEL": 0.25, "EKF2_ACC_NOISE": 0.35}
"""Poses have little noise to keep from the motors."""
HOVER_ESTIMATE_RANGE = 0.15
"""Of the hover thrust. It leaves room for a payload or a sagging battery."""
_SAFE_EFFECT = 1.2 * WEAKEST_EFFECT
_THRUST_FLOORS = {"MPC_THR_MIN": (0.12, 0.5), "MPC_MANTHR_MIN": (0.08, 0.35)}
"""Each with its stock value, and the largest share of the hover thrust that it may be."""


def hover_thrust(vehicle: Vehicle, thrust_model: float | None = None) -> float:
    """PX4's thrust in a hover, with this THR_MDL_FAC. Without one, the share of the rotors' full thrust."""
    return hover_setpoint(vehicle.airframe(), vehicle.rotors.curve if thrust_model is None else thrust_model)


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


def for_geometry(vehicle: Vehicle) -> dict[str, Value]:
    """The vehicle's rotors, as PX4's allocator must know them."""
    rotors = vehicle.rotors
    # PX4 drops an axis on which the rotors have too little effect, and normalises a common scale away.
    levers = np.abs(np.column_stack([np.array(rotors.positions)[:, :2], rotors.reaction]))
    coefficient = max(float(math.ceil(_SAFE_EFFECT / levers.max(axis=0).min())), STOCK_THRUST_COEFFICIENT)
    values: dict[str, Value] = {"CA_ROTOR_COUNT": len(rotors.positions)}
    for index, (position, reaction) in enumerate(zip(rotors.positions, rotors.reaction, strict=True)):
        geometry = zip(("PX", "PY", "PZ", "KM", "CT"), (*position, reaction, coefficient), strict=True)
        values |= {f"CA_ROTOR{index}_{key}": value for key, value in geometry}
    return values


def steady_hover_estimate(hover: float) -> dict[str, Value]:
    """Keeps PX4's estimate of the hover thrust near this one, and slow.

    That estimator takes the rotors to be upright, so a tilted flight misleads it on every route. PX4 would
    then take the vehicle back with up to half too much thrust, or too little.
    """
    return {"HTE_THR_RANGE": max(round(HOVER_ESTIMATE_RANGE * hover, 3), 0.01), "HTE_HT_NOISE": 0.0001}


def for_vehicle(vehicle: Vehicle) -> dict[str, Value]:
    """What a simulated PX4's allocator and position controller are told of the vehicle."""
    hover = hover_thrust(vehicle)
    thrust = {"THR_MDL_FAC": vehicle.rotors.curve, "MPC_THR_HOVER": round(hover, 4)}
    estimator = steady_hover_estimate(hover) if vehicle.servo.calibrations() else {}
    return thrust_floors(hover) | thrust | estimator | for_geometry(vehicle)


def mixer_for(vehicle: Vehicle) -> NDArray[np.float64]:
    """What PX4's allocator makes of the vehicle's rotors."""
    return mixer(for_geometry(vehicle))


def has_geometry(vehicle: Vehicle, parameters: Mapping[str, Value]) -> bool:
    """Whether PX4 mixes as it would for the vehicle's rotors. Their size does not matter."""
    ours, theirs = mixer_for(vehicle), mixer(parameters)
    return ours.shape == theirs.shape and bool(np.allclose(ours, theirs, atol=0.05))


def gains_for(vehicle: Vehicle) -> dict[str, Value]:
    """PX4's gains in simulation. On a board they are the user's, and these are only offered."""
    return px4_gains(vehicle.airframe(), mixer_for(vehicle))


def for_offboard_loss(route: TiltRoute) -> dict[str, Value]:
    """The failsafe for lost setpoints.

    Land levels a servo on the gimbal output. Otherwise Hold leaves the pilot the most time.
    """
    mode = Mode.LAND if route is TiltRoute.GIMBAL else Mode.HOLD
    return {
        "COM_OBL_RC_ACT": next(action for action, other in OFFBOARD_LOSS_ACTIONS.items() if other is mode)
    }


def for_route(vehicle: Vehicle, route: TiltRoute) -> dict[str, Value]:
    """What a route needs of PX4's modules."""
    if route is TiltRoute.ALLOCATOR:
        return servo_motors.declaration(vehicle)
    if route is TiltRoute.GIMBAL:
        return gimbal.MODES | gimbal.ranges(vehicle.servo) | gimbal.pass_through(vehicle.servo)
    return {}


def for_target(
    target: str, vehicle: Vehicle, route: TiltRoute, own: Mapping[str, Value] | None = None
) -> dict[str, Value]:
    """A shipped file's settings for this vehicle and route, without any output's.

    `own` takes the place of `for_vehicle`.
    """
    values = {
        name: value
        for name, value in shipped_values(target).items()
        if not name.startswith(("MNT_", "CA_ROTOR", "HTE_", "THR_MDL_FAC", "MPC_THR_HOVER"))
        and parse_output(name) is None
    }
    own = for_vehicle(vehicle) if own is None else own
    # The floors go first: PX4 raises a hover thrust that is written below the floor of the moment.
    return {**own} | values | for_route(vehicle, route) | for_offboard_loss(route)


def for_servo_outputs(
    vehicle: Vehicle, route: TiltRoute, outputs: Sequence[Sequence[Output]], parameters: Mapping[str, Value]
) -> dict[str, Value]:
    """The settings of each servo's outputs on a board with these `parameters`."""
    servo = vehicle.servo
    values: dict[str, Value] = {}
    for calibration, function, group in zip(
        servo.calibrations(), servo_functions(vehicle, route), outputs, strict=True
    ):
        for output in group:
            if servo_outputs.has_range(output, parameters):
                values |= servo_outputs.timer_values(servo, output, parameters)
                values |= servo_outputs.range_values(servo, calibration, route, output, parameters)
                values |= servo_outputs.resting_values(servo, calibration, route, output, parameters)
            values[str(output)] = function  # last, since with it the output starts to give pulses
    return values


def for_simulated_outputs(
    vehicle: Vehicle,
    route: TiltRoute,
    channels: Sequence[Output],
    parameters: Mapping[str, Value] | None = None,
) -> dict[str, Value]:
    """The motors and then the servos, on the channels where our plant expects them."""
    servo, count = vehicle.servo, len(vehicle.rotors.positions)
    motors, others = channels[:count], channels[count:]
    values: dict[str, Value] = {str(output): FIRST_MOTOR + index for index, output in enumerate(motors)}
    servos = [[output] for output in others[: len(servo.calibrations())]]
    return values | (for_servo_outputs(vehicle, route, servos, parameters or {}) or {str(others[0]): 0})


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


class ParameterPlan(NamedTuple):
    """What decides PX4's parameters for a flight."""

    vehicle: Vehicle
    sensors: Sensors
    origin: Origin
    height: float
    """Of the take-off (m)."""
    tuned: bool
    """PX4's own position controller flies, with our tuning."""
    table: Px4

    def simulated_route(self, obstacles: Obstacles | None = None) -> tuple[TiltRoute, str | None]:
        """The route to set up for our plant, and a notice if PX4 cannot level the rotors on it."""
        given = {value for name, value in self.table.parameters.items() if parse_output(name)}
        if given.intersection(ACTUATORS):
            return TiltRoute.ACTUATOR, None
        if given.intersection(GIMBAL_AXES):
            return TiltRoute.GIMBAL, None
        return preferred_route(self.vehicle, obstacles)

    def for_our_plant(
        self,
        route: TiltRoute | None = None,
        channels: Sequence[Output] = (),
        parameters: Mapping[str, Value] | None = None,
    ) -> dict[str, Value]:
        """Everything that a simulated PX4 is given, before the scenario's own parameters."""
        route = route or self.simulated_route()[0]
        sensors = self.sensors
        delay = sensors.mocap_delay + 0.008 if sensors.is_mocap else max(sensors.gps_delay, 0.1)
        return {
            **for_target("sitl", self.vehicle, route),
            **gains_for(self.vehicle),
            **for_simulated_outputs(self.vehicle, route, channels or channels_of("PWM_MAIN"), parameters),
            **for_simulated_sensors(self.sensors, self.origin),
            **dict.fromkeys(("EKF2_DELAY_MAX", "EKF2_AVEL_DELAY"), delay * 1000.0 + 8.0),
            **({"EKF2_GPS_DELAY": 0.0, **_QUICK_OUTPUT} if sensors.is_mocap else {}),
            **self._for_the_flight(),
        }

    def for_another_plant(self, route: TiltRoute = TiltRoute.ACTUATOR) -> dict[str, Value]:
        """The same without what describes the vehicle and its sensors, which are not ours."""
        general = ("COM_", "FD_", "MAV_", "MC_BAT_", "NAV_", "SDLOG_", "SIM_")
        values = {name: value for name, value in shipped_values("sitl").items() if name.startswith(general)}
        if route is TiltRoute.GIMBAL:
            values |= gimbal.pass_through(self.vehicle.servo)
        return values | for_offboard_loss(route) | self._for_the_flight()

    def at_boot(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """These and the scenario's own, for a PX4 that we start and whose firmware is not known yet."""
        names = self.table.names
        return in_every_spelling(values, names) | in_every_spelling(self.table.parameters, names)

    def _for_the_flight(self) -> dict[str, Value]:
        tuning = shipped_values("px4-tuned") if self.tuned else {}
        return {"MIS_TAKEOFF_ALT": self.height, **tuning, **for_mocap(self.sensors)}
