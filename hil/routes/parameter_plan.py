"""All that PX4 is given for a flight on some route: the vehicle, its outputs and the failsafe."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hil.parameters import servo_outputs
from hil.parameters.derivation import for_mocap, for_simulated_sensors, for_vehicle, gains_for
from hil.parameters.files import shipped_values
from hil.parameters.settings import in_every_spelling
from hil.px4.outputs import FIRST_MOTOR, Output, channels_of, parse_output
from hil.px4.parameters import Value
from hil.routes.choice import LAST_RESORT, Obstacle, preferred_route, route_of
from hil.routes.route import Route, for_offboard_loss
from hil.routes.thrust import USUAL_THRUST_ROUTE, ThrustRoute
from hil.scenario import Vehicle
from hil.scenario.model import Px4
from hil.scenario.world import Origin, Sensors

_QUICK_OUTPUT: dict[str, Value] = {"EKF2_TAU_POS": 0.1, "EKF2_TAU_VEL": 0.25, "EKF2_ACC_NOISE": 0.35}
"""Poses have little noise to keep from the motors."""


def for_target(
    target: str, vehicle: Vehicle, route: Route, own: Mapping[str, Value] | None = None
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
    return {**own} | values | route.parameters(vehicle) | for_offboard_loss(route.failsafe)


def for_servo_outputs(
    vehicle: Vehicle, route: Route, outputs: Sequence[Sequence[Output]], parameters: Mapping[str, Value]
) -> dict[str, Value]:
    """The settings of each servo's outputs on a board with these `parameters`."""
    values: dict[str, Value] = {}
    for (_, servo, calibration), function, group in zip(
        vehicle.servos(), route.functions(vehicle), outputs, strict=True
    ):
        for output in group:
            if servo_outputs.has_range(output, parameters):
                values |= servo_outputs.timer_values(servo, output, parameters)
                values |= servo_outputs.range_values(servo, calibration, route.scale, output, parameters)
                values |= servo_outputs.resting_values(servo, calibration, route.scale, output, parameters)
            values[str(output)] = function
    return values


def for_simulated_outputs(
    vehicle: Vehicle,
    route: Route,
    channels: Sequence[Output],
    parameters: Mapping[str, Value] | None = None,
) -> dict[str, Value]:
    """The motors and then the servos, on the channels where our plant expects them."""
    count = len(vehicle.rotors.positions)
    motors, others = channels[:count], channels[count:]
    values: dict[str, Value] = {str(output): FIRST_MOTOR + index for index, output in enumerate(motors)}
    for output, is_reversible in zip(motors, vehicle.rotors.reversibles(), strict=True):
        if is_reversible and parameters and servo_outputs.has_range(output, parameters):
            values[output.parameter("DIS")] = round(servo_outputs.present_span(output, parameters).middle)
    servos = [[output] for output in others[: len(vehicle.servos())]]
    return values | (for_servo_outputs(vehicle, route, servos, parameters or {}) or {str(others[0]): 0})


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
    thrust_route: ThrustRoute = USUAL_THRUST_ROUTE

    def simulated_route(self, obstacle_to: Obstacle | None = None) -> tuple[Route, str | None]:
        """The route to set up for our plant, and a notice if PX4 cannot level the rotors on it."""
        given = route_of([value for name, value in self.table.parameters.items() if parse_output(name)])
        if given and not self.vehicle.hinges:
            return given, None
        return self.preferred_route(obstacle_to)

    def preferred_route(self, obstacle_to: Obstacle | None) -> tuple[Route, str | None]:
        """`choice.preferred_route`, beside this plan's route for the thrusts."""
        beside = self.thrust_route.with_tilt
        if obstacle_to is None and self.thrust_route.has_gyro_loop:  # any firmware that has that will do
            return preferred_route(self.vehicle, lambda _: None)
        return preferred_route(self.vehicle, obstacle_to and (lambda route: obstacle_to(beside(route))))

    def for_our_plant(
        self,
        route: Route | None = None,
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

    def for_another_plant(self, route: Route = LAST_RESORT) -> dict[str, Value]:
        """The same without what describes the vehicle and its sensors, which are not ours."""
        general = ("COM_", "FD_", "MAV_", "MC_BAT_", "NAV_", "SDLOG_", "SIM_")
        values = {name: value for name, value in shipped_values("sitl").items() if name.startswith(general)}
        values |= route.parameters_beside_another_plant(self.vehicle)
        return values | for_offboard_loss(route.failsafe) | self._for_the_flight()

    def at_boot(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """These and the scenario's own, for a PX4 that we start and whose firmware is not known yet."""
        names = self.table.names
        return in_every_spelling(values, names) | in_every_spelling(self.table.parameters, names)

    def _for_the_flight(self) -> dict[str, Value]:
        tuning = shipped_values("px4-tuned") if self.tuned else {}
        of_the_route = self.thrust_route.parameters(self.vehicle)
        return {"MIS_TAKEOFF_ALT": self.height, **tuning, **for_mocap(self.sensors), **of_the_route}
