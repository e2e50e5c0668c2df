"""What a flight's orders go through on their way to PX4, and the one that makes setpoints of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from gacore import ZERO_BIVECTOR, Bivector, ControlStep, Order, norm
from gacore.airframe_model import AirframeModel
from gacore.hinge_allocation import trim
from hil.plant.sensors import STEP
from hil.px4.client import Client
from hil.px4.firmware import RateAndMixerGains, Setpoint, SetpointMaker, thrust_of
from hil.px4.servo_mix import ServoInputs
from hil.routes.tilt_commander import TiltCommander

_ANY_RATE = Bivector(math.nan, math.nan, math.nan)
"""PX4 takes the measured rate for this. In airmode it would run the rotors up to hold any other."""
_NEGLIGIBLE_TILT = math.radians(5.0)

Send = Callable[[Client, float, Setpoint, tuple[float, float] | None], None]
"""Puts a setpoint into the client's outbox, with the time and the thrust's x and y, if it has any."""


class OrderSender(ABC):
    """A thrust route in one flight. The hinges' angles are those that the tilt commander has just then."""

    setpoint: Setpoint | None = None
    """The last order as a setpoint of PX4's, where it went as one."""
    tilt_error = 0.0
    """The forward tilt less its model's (rad), as the controller has learnt it."""

    @property
    @abstractmethod
    def delay(self) -> float:
        """Seconds until an order that is sent now acts."""

    @abstractmethod
    def offer(self, now: float) -> None:
        """Stream what carries on as PX4 is doing. PX4 enters Offboard only if it hears that."""

    @abstractmethod
    def send(self, now: float, order: Order, held_for: float) -> None:
        """PX4 will fly it for about `held_for` seconds."""

    @abstractmethod
    def send_last(self, now: float) -> None:
        """PX4 flies the last that it got until its failsafe. This one turns nothing."""

    @abstractmethod
    def cut_thrust(self, now: float) -> None: ...

    def send_on_the_ground(self, now: float, order: Order, thrust: float, held_for: float) -> None:
        """An order with this `thrust` (N), which is only to damp the rates."""
        self.send(now, order, held_for)

    def expect_px4(self) -> None:  # noqa: B027
        """PX4 has been asked to take the vehicle."""

    def stop(self) -> None:
        """PX4 has the vehicle."""
        self.setpoint = None

    @property
    def awaits_px4(self) -> bool:
        """Whether PX4 has yet to say that it takes these orders. What it said may have been lost."""
        return False

    def failure(self, now: float) -> str | None:
        """Why it can carry no more orders, although MAVLink may."""
        return None


class SetpointSender(OrderSender):
    """Sends each order over MAVLink, as the setpoint from which PX4 makes its thrusts again."""

    def __init__(self, airframe: AirframeModel, client: Client, tilt_commander: TiltCommander) -> None:
        self._needs_thrust_vector = self._sends_thrust_vector = False
        self._geometry = airframe.geometry
        self._hover = trim(airframe.geometry, airframe.weight)
        self._client = client
        self._tilt_commander = tilt_commander
        self._make_setpoint = SetpointMaker(airframe.geometry)
        self._trim_yaw = 0.0
        """What hinges need of PX4's yaw to hold a heading. Its integrator has that at the hand-over."""
        self._firmware: RateAndMixerGains
        self._send: Send

    def configure(self, firmware: RateAndMixerGains, send: Send, takes_thrust_vector: bool) -> None:
        route = self._tilt_commander.route
        self._needs_thrust_vector = self._geometry.side_reach > 0.0 or bool(route and route.in_thrust_vector)
        self._sends_thrust_vector = takes_thrust_vector and self._needs_thrust_vector
        self._firmware = firmware
        self._send = send
        self._make_setpoint = SetpointMaker(self._geometry, firmware)

    @property
    def delay(self) -> float:
        return self._client.timing.uplink + STEP  # the rate loop sees a setpoint on its next sample

    def thrust_found(self) -> float:
        """N: what PX4 holds the vehicle with."""
        return thrust_of(self._firmware, self._geometry, self._thrust_in_use())

    @property
    def carries_sideways(self) -> bool:
        """Whether a tilt or a sideways thrust gets to the outputs. Before v1.18 no setpoint has either."""
        return self._sends_thrust_vector or not self._needs_thrust_vector

    def can_carry(self, step: ControlStep) -> bool:
        """Whether PX4 would give about that order's force."""
        if self.carries_sideways:
            return True
        command = step.command
        sideways = math.hypot(step.order.tilt, step.order.right_tilt) * command.thrust + norm(
            command.side_force
        )
        return sideways <= _NEGLIGIBLE_TILT * command.thrust

    def take_over(self) -> None:
        self._tilt_commander.twist = self._hover.tilts.twist
        self._trim_yaw = self._servo_inputs().yaw

    def offer(self, now: float) -> None:
        self._put(now, Setpoint(ZERO_BIVECTOR, self._thrust_in_use(), ZERO_BIVECTOR))

    def send(self, now: float, order: Order, held_for: float) -> None:
        servos = self._servo_inputs()
        self.setpoint = self._make_setpoint(order, held_for, servos.yaw - self._trim_yaw)
        self._put(now, self.setpoint, servos)

    def send_last(self, now: float) -> None:
        if self.setpoint and any(self.setpoint.sideways):  # at any attitude, that force is what holds it up
            self._put(now, self.setpoint._replace(rate=ZERO_BIVECTOR))
        elif self.setpoint:
            self._put(now, Setpoint(ZERO_BIVECTOR, self._hover_thrust(), ZERO_BIVECTOR))

    def cut_thrust(self, now: float) -> None:
        self.setpoint = Setpoint(ZERO_BIVECTOR, 0.0, ZERO_BIVECTOR)
        self._put(now, self.setpoint._replace(rate=_ANY_RATE))

    def _put(self, now: float, setpoint: Setpoint, servos: ServoInputs | None = None) -> None:
        sideways = None
        if self._sends_thrust_vector:
            servos = servos or self._servo_inputs()
            sideways = setpoint.sideways[0] + servos.forward, setpoint.sideways[1] + servos.right
        self._send(self._client, now, setpoint, sideways)

    def _servo_inputs(self) -> ServoInputs:
        return self._tilt_commander.servo_inputs() or ServoInputs()

    def _thrust_in_use(self) -> float:
        return self._client.thrust_target or self._hover_thrust()

    def _hover_thrust(self) -> float:
        """As a thrust setpoint."""
        return self._make_setpoint(Order(self._hover.thrusts, ZERO_BIVECTOR, ZERO_BIVECTOR, 0.0)).thrust
