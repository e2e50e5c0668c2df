"""The routes by which the rotors' thrusts get to PX4's motors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from gacore import InnerLoop
from gacore.airframe_model import AirframeModel
from gacore.control.gyro_loop import GyroLoop
from hil.errors import AutopilotError
from hil.options import TorquePath
from hil.px4.allocator import has_legacy_mixer
from hil.px4.client import Client
from hil.px4.firmware import RateAndMixerGains, Setpoint, inner_loop
from hil.px4.parameters import Value
from hil.routes.allocator import ALLOCATOR, AMONG_THE_MOTORS
from hil.routes.loss_time import SHORTEST_LOSS_TIME, loss_time
from hil.routes.route import Route
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable

XRCE_PARAMETERS = ("UXRCE_DDS_KEY", "UXRCE_DDS_SYNCT", "UXRCE_DDS_SYNCC")
"""Those that tell of the uXRCE-DDS client. PX4 lists them only once that runs."""


class Autopilot(NamedTuple):
    """What decides which routes an autopilot can serve."""

    version: str
    parameters: Mapping[str, Value]
    may_be_lockstep: bool


class ThrustRoute(ABC):
    """One way for an order to get to the motors. It has no state and no socket."""

    path: TorquePath
    described: str
    """What it sends."""
    notice: str | None = None
    """Said when a flight takes it."""
    has_rate_loop: bool
    """PX4's rate loop lies between us and the motors, and keeps a vehicle that we cannot see upright."""
    has_gyro_loop = False
    """Ours does, over a link of its own. Only if that fails are setpoints sent."""

    def __repr__(self) -> str:
        return self.path

    def obstacle(self, autopilot: Autopilot) -> str | None:
        """Why it cannot serve there."""
        return None

    @property
    def damps_rates(self) -> bool:
        """Whether a loop on the gyro, PX4's or ours, sets the throttles between two orders."""
        return self.has_rate_loop or self.has_gyro_loop

    def parameters(self, vehicle: Vehicle) -> dict[str, Value]:
        """What it needs of PX4, besides the shipped files' settings."""
        return {}

    def loss_times(self, vehicle: Vehicle) -> tuple[float, float]:
        """The least and the most that `COM_OF_LOSS_T` may be (s)."""
        return 0.2, 0.5

    def with_tilt(self, route: Route) -> Route:
        """What becomes of a tilt's route beside this one."""
        return route

    @abstractmethod
    def inner_loop(
        self, firmware: RateAndMixerGains, airframe: AirframeModel, tilt_delay: float, gyro: GyroLoop
    ) -> InnerLoop | GyroLoop:
        """What adjusts the rotors between our orders, for the predictor and the margins.

        `gyro` is what we would do ourselves, if we had the motors.
        """

    def send(
        self, client: Client, now: float, setpoint: Setpoint, sideways: tuple[float, float] | None
    ) -> None:
        """Put a setpoint into the client's outbox. `sideways` is the thrust's x and y, if it has any."""
        client.send_rates(now, setpoint, sideways)


class _Rates(ThrustRoute):
    path, described = TorquePath.RATES, "SET_ATTITUDE_TARGET"
    has_rate_loop = True

    def inner_loop(
        self, firmware: RateAndMixerGains, airframe: AirframeModel, tilt_delay: float, gyro: GyroLoop
    ) -> InnerLoop:
        return inner_loop(firmware, airframe, tilt_delay)


class _Torque(ThrustRoute):
    path, described = TorquePath.ACTUATOR_CONTROLS, "SET_ACTUATOR_CONTROL_TARGET"
    notice = f"sending torque as {described}"
    has_rate_loop = False

    def obstacle(self, autopilot: Autopilot) -> str | None:
        """Firmware that ignores the message says nothing, so we must know."""
        if "SYS_CTRL_ALLOC" not in autopilot.parameters:
            return f"{autopilot.version} ignores it; only PX4 up to v1.13 takes it"
        if autopilot.may_be_lockstep:
            return "a lockstep build ignores it, and this may be one; it needs a board, or --hitl"
        if not has_legacy_mixer(autopilot.parameters):
            return "only the old mixers listen to it; set SYS_CTRL_ALLOC to 0 and reboot"
        return None

    def inner_loop(
        self, firmware: RateAndMixerGains, airframe: AirframeModel, tilt_delay: float, gyro: GyroLoop
    ) -> InnerLoop:
        return InnerLoop(tilt_delay=tilt_delay)

    def send(
        self, client: Client, now: float, setpoint: Setpoint, sideways: tuple[float, float] | None
    ) -> None:
        client.send_torque(now, setpoint)


class _Motors(ThrustRoute):
    path, described = TorquePath.MOTORS, "motor commands"
    notice = "commanding the motors over uXRCE-DDS"
    has_rate_loop = False
    has_gyro_loop = True

    def obstacle(self, autopilot: Autopilot) -> str | None:
        if "UXRCE_DDS_KEY" not in autopilot.parameters:
            return f"{autopilot.version} was built without the uXRCE-DDS client, as it is for fmu-v2 and v4"
        if "UXRCE_DDS_SYNCT" not in autopilot.parameters:
            return f"{autopilot.version} does not take them; v1.15 and later do"
        if autopilot.parameters.get("UXRCE_DDS_SYNCC"):
            return "PX4 would set its calendar by our clock, which has none; set UXRCE_DDS_SYNCC to 0"
        return None

    def parameters(self, vehicle: Vehicle) -> dict[str, Value]:
        return {"COM_OF_LOSS_T": loss_time(vehicle), "UXRCE_DDS_SYNCT": 0}

    def loss_times(self, vehicle: Vehicle) -> tuple[float, float]:
        return SHORTEST_LOSS_TIME, loss_time(vehicle)

    def with_tilt(self, route: Route) -> Route:
        return AMONG_THE_MOTORS if route is ALLOCATOR else route

    def inner_loop(
        self, firmware: RateAndMixerGains, airframe: AirframeModel, tilt_delay: float, gyro: GyroLoop
    ) -> GyroLoop:
        return gyro._replace(tilt_delay=tilt_delay)


USUAL_THRUST_ROUTE: ThrustRoute = _Rates()
"""It serves every firmware."""
_PAST_THE_RATE_LOOP = _Torque()
_MOTORS = _Motors()
_BEST_FIRST = (_PAST_THE_RATE_LOOP, USUAL_THRUST_ROUTE, _MOTORS)
"""So the motors are taken only if they are wished for."""


def choose_thrust_route(wish: TorquePath, autopilot: Autopilot) -> ThrustRoute:
    """The one that is wished for, or the best that can serve. Raises `AutopilotError`."""
    for route in _BEST_FIRST:
        if wish == route.path and (obstacle := route.obstacle(autopilot)):
            raise AutopilotError(f"cannot send {route.described}: {obstacle}. Or use --torque-path rates")
    wished = (route for route in _BEST_FIRST if wish in (route.path, TorquePath.AUTO))
    return next(route for route in wished if not route.obstacle(autopilot))


def planned_thrust_route(controller: ControllerTable, actuators: str = "rate-loop") -> ThrustRoute:
    """The one that a scenario is set up for, and that direct mode models with this `direct.actuators`."""
    if actuators != "rate-loop":
        return _PAST_THE_RATE_LOOP
    return _MOTORS if controller.commands_motors else USUAL_THRUST_ROUTE
