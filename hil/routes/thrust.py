"""The routes by which the rotors' thrusts get to PX4's motors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from gacore import InnerLoop
from gacore.airframe_model import AirframeModel
from hil.errors import AutopilotError
from hil.options import TorquePath
from hil.px4.allocator import has_legacy_mixer
from hil.px4.client import Client
from hil.px4.firmware import RateAndMixerGains, Setpoint, inner_loop
from hil.px4.parameters import Value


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

    def __repr__(self) -> str:
        return self.path

    def obstacle(self, autopilot: Autopilot) -> str | None:
        """Why it cannot serve there."""
        return None

    @abstractmethod
    def inner_loop(
        self, firmware: RateAndMixerGains, airframe: AirframeModel, tilt_delay: float
    ) -> InnerLoop:
        """What PX4 does to the rotors between our orders, for the predictor and the margins."""

    @abstractmethod
    def send(
        self, client: Client, now: float, setpoint: Setpoint, sideways: tuple[float, float] | None
    ) -> None:
        """Put a setpoint into the client's outbox. `sideways` is the thrust's x and y, if it has any."""


class _Rates(ThrustRoute):
    path, described = TorquePath.RATES, "SET_ATTITUDE_TARGET"
    has_rate_loop = True

    def inner_loop(
        self, firmware: RateAndMixerGains, airframe: AirframeModel, tilt_delay: float
    ) -> InnerLoop:
        return inner_loop(firmware, airframe, tilt_delay)

    def send(
        self, client: Client, now: float, setpoint: Setpoint, sideways: tuple[float, float] | None
    ) -> None:
        client.send_rates(now, setpoint, sideways)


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
        self, firmware: RateAndMixerGains, airframe: AirframeModel, tilt_delay: float
    ) -> InnerLoop:
        return InnerLoop(tilt_delay=tilt_delay)

    def send(
        self, client: Client, now: float, setpoint: Setpoint, sideways: tuple[float, float] | None
    ) -> None:
        client.send_torque(now, setpoint)


USUAL_THRUST_ROUTE: ThrustRoute = _Rates()
"""It serves every firmware."""
_PAST_THE_RATE_LOOP = _Torque()
_BEST_FIRST = (_PAST_THE_RATE_LOOP, USUAL_THRUST_ROUTE)


def choose_thrust_route(wish: TorquePath, autopilot: Autopilot) -> ThrustRoute:
    """The one that is wished for, or the best that can serve. Raises `AutopilotError`."""
    for route in _BEST_FIRST:
        if wish == route.path and (obstacle := route.obstacle(autopilot)):
            raise AutopilotError(f"cannot send {route.described}: {obstacle}. Or use --torque-path rates")
    wished = (route for route in _BEST_FIRST if wish in (route.path, TorquePath.AUTO))
    return next(route for route in wished if not route.obstacle(autopilot))


def simulated_thrust_route(actuators: str) -> ThrustRoute:
    """The one that direct mode models with this `direct.actuators`."""
    return USUAL_THRUST_ROUTE if actuators == "rate-loop" else _PAST_THE_RATE_LOOP
