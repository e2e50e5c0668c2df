"""The tilt as MAV_CMD_DO_SET_ACTUATOR."""

import math
from collections.abc import Mapping

from hil.parameters.servo_curves import OutputScale, ServoCurves
from hil.parameters.settings import FirmwareSettings
from hil.px4.client import Client
from hil.px4.messages import actuator_message
from hil.px4.outputs import ACTUATORS
from hil.px4.parameters import Value
from hil.routes.route import Route, TiltEncoder
from hil.scenario.vehicle import Vehicle


class ActuatorRoute(Route):
    """Every firmware has it, but PX4 holds its last value for ever."""

    name, described = "actuator", "DO_SET_ACTUATOR"
    scale = OutputScale.CALIBRATION
    mean_age = 0.008
    in_own_modes = "the last tilt"

    def functions(self, vehicle: Vehicle) -> list[int]:
        return [ACTUATORS[servo.calibration.actuator - 1] for servo in vehicle.servos()]

    def levelling(self, settings: FirmwareSettings) -> tuple[str | None, str | None]:
        return None, None

    def encoder(self, vehicle: Vehicle, settings: Mapping[str, Value], client: Client) -> TiltEncoder:
        return _Encoder(vehicle, client) if vehicle.servos() else TiltEncoder()


class _Encoder(TiltEncoder):
    period = 0.02

    def __init__(self, vehicle: Vehicle, client: Client) -> None:
        self._curves, self._client = ServoCurves(vehicle.servo, ActuatorRoute.scale), client
        self._places = [calibration.actuator - 1 for calibration in vehicle.servo.calibrations()]

    def frames(self, tilt: float, claim: bool) -> list[bytes]:
        values = [math.nan] * len(ACTUATORS)  # NaN leaves an actuator alone
        for place, output in zip(self._places, self._curves.outputs(tilt), strict=True):
            values[place] = output
        return [self._client.encode(actuator_message(self._client.system or 0, values))]


ACTUATOR = ActuatorRoute()
