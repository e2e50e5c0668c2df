"""Sends orders to the motors themselves, and corrects them at each sample of the gyro."""

import math
import statistics
from collections.abc import Callable, Mapping
from functools import partial

from gacore import ZERO_BIVECTOR, Bivector, Order, per_rotor
from gacore.airframe_model import AirframeModel
from gacore.control.drive import with_slots
from gacore.control.gyro_loop import GyroFilters, GyroLoop, GyroMemory, GyroTiming, filter_gyro, settled_at
from gacore.control.learning import TOLERATED_TILT_ERROR
from gacore.hinge_allocation import trim
from gacore.jit import Kernel, Slots, packed
from gacore.motors import thrust_share
from hil.plant.sensors import STEP
from hil.px4.parameters import Value
from hil.px4.servo_mix import before_thrust_model
from hil.routes.motor_commands import throttles_for
from hil.routes.senders import OrderSender
from hil.routes.tilt_commander import TiltCommander
from hil.xrce.link import FASTEST_TURN, MotorLink
from hil.xrce.shortcut import Shortcut

SILENCE_BORNE = 0.6
"""Of `COM_OF_LOSS_T`. The rest is for a setpoint over MAVLink to reach PX4 before its failsafe."""
SHORTCUT_KEPT = 0.012
"""Seconds for which what `respond` has found may be taken to hold."""
_ORDER_HELD = 0.07
"""Seconds. A controller that flies gives its next order sooner, even without states."""
_LONGEST_DAMPING = 0.4
"""Seconds after the last order, for which the rates are still damped. PX4's failsafe comes sooner."""
_FAILSAFE_KEPT = 0.3
"""Seconds for which a PX4 that has taken the motors is not asked for them, which would end its failsafe.

By then the mission knows, and goes on giving orders only if it must have the vehicle back.
"""
_SAMPLES_MISSED = 2.5
_THRUST_PERIOD = 0.02
"""Seconds between two reports to the land detector."""
_THRUST_STEP = 0.2
"""Of full thrust. A larger change is reported at once."""
_LONGEST_FILTER_STEP = 0.05
"""Seconds. After a longer gap the filters start afresh."""


def _controls_for(
    airframe: AirframeModel,
    loop: GyroLoop,
    thrust_model: float,
    order: Order,
    rate: Bivector,
    controls: Slots[float],
) -> Slots[float]:
    """What PX4 must be given for the rotors' throttles, since it puts them through `THR_MDL_FAC`."""
    throttles_for(airframe, loop, order, rate, controls)
    for index in range(len(controls)):
        controls[index] = thrust_share(controls[index], thrust_model)
    return controls


_CONTROLS = Kernel(_controls_for)
_FILTER = Kernel(filter_gyro)


class MotorSender(OrderSender):
    """Call `respond` whenever something has arrived on the link, and after each order."""

    def __init__(
        self,
        airframe: AirframeModel,
        filters: GyroFilters,
        link: MotorLink,
        tilt_commander: TiltCommander,
        thrust_found: Callable[[], float],
    ) -> None:
        """`thrust_found` gives the thrust (N) with which PX4 holds the vehicle."""
        self.link = link
        self.timing = GyroTiming()
        self.loop = GyroLoop()
        """For the orders of the controller that flies."""
        self.damping = GyroLoop()
        """For the moments before its first order, and after its last."""
        self.is_damaged = False
        """A sound vehicle's hover would then turn it over."""
        self._airframe = airframe
        self._tilt_commander = tilt_commander
        self._thrust_found = thrust_found
        self._thrust_model = 0.0
        self._reversible = 0
        self._patience = math.inf
        self._hover = trim(airframe.geometry, airframe.weight)
        self._room = Slots(self._hover.thrusts)
        self._order = self._holding(airframe.weight)
        self._order_loop = self.loop
        self._servos: list[float] = []
        self._is_new = False
        self._had_motors = self._takes_back = False
        self._ordered_at = self._sampled_at = self._thrust_told_at = self._motors_taken_at = -math.inf
        self._thrust_told = 0.0
        self._memory = GyroMemory()
        self._shortcut: Shortcut | None = None
        """Only while the next gyro sample is certain to get a command."""
        self._answered: list[float] | None = None
        """The rotors' controls, if the newest sample has had them by that way."""
        constants = packed(airframe)
        kernel = _CONTROLS.bind(constants, self.loop, 0.0, with_slots(self._order), ZERO_BIVECTOR, self._room)
        self._controls = partial(kernel, constants)
        self._filter = partial(_FILTER.bind(filters, self._memory, ZERO_BIVECTOR, 0.0), filters)

    def configure(self, settings: Mapping[str, Value]) -> None:
        """Take PX4's settings, and the timing that the link has shown so far."""
        self._thrust_model = float(settings["THR_MDL_FAC"])
        self._reversible = int(settings["CA_R_REV"])
        self._patience = SILENCE_BORNE * settings["COM_OF_LOSS_T"]
        period = statistics.fmean(self.link.gyro_intervals)
        self.timing = GyroTiming(period, max(statistics.median(self.link.round_trips), STEP))

    @property
    def delay(self) -> float:
        return self.timing.delay

    def offer(self, now: float) -> None:
        """Its order is flown from when PX4 stops its allocator until the mission has heard of that."""
        self._takes_back = self.link.expects_px4
        if self._takes_back:  # PX4 has the motors at our wish, so there is no failsafe to keep
            self._motors_taken_at = -math.inf
        self._tilt_commander.twist = self._hover.tilts.twist
        self._take(now, self._holding(self._thrust_found()), self.damping)

    def send(self, now: float, order: Order, held_for: float) -> None:
        if self._takes_back:
            self.link.expects_px4 = self._takes_back = False
        self._take(now, self._at_the_real_tilt(order), self.loop)

    def send_on_the_ground(self, now: float, order: Order, thrust: float, held_for: float) -> None:
        """The gyro alone damps the rates. The order's torque is for predicted ones, which a touch upsets."""
        even = self._holding(thrust)
        damped = order._replace(thrusts=even.thrusts, rate=ZERO_BIVECTOR, acceleration=ZERO_BIVECTOR)
        self._take(now, self._at_the_real_tilt(damped), self.damping)

    def _at_the_real_tilt(self, order: Order) -> Order:
        """Or with a failed servo the gyro's loop would turn the vehicle about the wrong axes."""
        has_failed = abs(self.tilt_error) > TOLERATED_TILT_ERROR
        return order._replace(tilt=order.tilt + self.tilt_error) if has_failed else order

    def send_last(self, now: float) -> None:
        self._ordered_at = min(self._ordered_at, now - _ORDER_HELD)
        self._shortcut = None
        self._is_new = True

    def cut_thrust(self, now: float) -> None:
        self._take(now, self._holding(0.0), GyroLoop())

    def expect_px4(self) -> None:
        self.link.expects_px4 = True

    def stop(self) -> None:
        self._ordered_at = -math.inf
        self._shortcut = None

    def failure(self, now: float) -> str | None:
        link = self.link
        if not link.is_verified:
            return "PX4 has started its uXRCE-DDS link afresh"
        for what, heard_at in (("gyro sample", link.gyro_at), ("answer", link.answered_at)):
            if now - heard_at > self._patience:
                return f"the uXRCE-DDS link has brought no {what} for {self._patience * 1e3:.0f} ms"
        return None

    @property
    def awaits_px4(self) -> bool:
        return not self.link.has_motors

    def respond(self, now: float) -> None:
        """Queue the command for the newest gyro sample and the newest order, if either is new."""
        link = self.link
        # Only a sample that has just come shows that PX4 has not yet done as it was asked.
        is_due = self._take_gyros() or (self._is_new and not link.expects_px4)
        self._is_new = False
        answered, self._answered, self._shortcut = self._answered, None, None
        if self._had_motors and not link.has_motors:
            self._motors_taken_at = now
        self._had_motors = link.has_motors
        age = now - self._ordered_at
        is_held = age < _ORDER_HELD - 1e-6
        may_ask = is_held and now - self._motors_taken_at > _FAILSAFE_KEPT
        # Without samples we would not hear either that PX4 has taken the motors.
        may_command = link.has_motors and now - link.gyro_at <= _SAMPLES_MISSED * self.timing.period
        if may_ask and may_command and age < _ORDER_HELD - SHORTCUT_KEPT:
            self._shortcut = link.shortcut(self._reversible)
        if not is_due or age > _LONGEST_DAMPING:
            return
        if may_ask and not answered:
            link.ask_for_the_motors()
        if not may_command:
            return
        rotors = answered
        if not rotors:
            order, loop = (
                (self._order, self._order_loop)
                if is_held
                else (self._without_torque(self._order), self.damping)
            )
            rotors = self._controls(loop, self._thrust_model, order, self._memory.rate, self._room)
            link.command(rotors + self._servos, self._reversible)
        thrust = sum(map(abs, rotors)) / len(rotors)
        if now - self._thrust_told_at >= _THRUST_PERIOD or abs(thrust - self._thrust_told) > _THRUST_STEP:
            self._thrust_told_at, self._thrust_told = now, thrust
            link.tell_thrust(thrust)

    def answer_at_once(self, datagram: bytes) -> bytes | None:
        """The command for a gyro sample that the link has yet to receive, if that is all there is to it.

        Call it only within `SHORTCUT_KEPT` of `respond`, and that again once the link has the datagram.
        """
        shortcut = self._shortcut
        if not (shortcut and (rate := shortcut.rate_in(datagram)) and math.hypot(*rate) < FASTEST_TURN):
            return None
        filtered = self._filter(self._memory, rate, self.timing.period).rate
        self._answered = self._controls(
            self._order_loop, self._thrust_model, self._order, filtered, self._room
        )
        return shortcut.command(self._answered + self._servos)

    def _take(self, now: float, order: Order, loop: GyroLoop) -> None:
        self._order, self._order_loop = order, loop
        self._ordered_at = now
        self._shortcut = None
        self._is_new = True
        outputs = self._tilt_commander.motor_outputs()
        self._servos = [before_thrust_model(output, self._thrust_model) for output in outputs]

    def _take_gyros(self) -> bool:
        gyros, self.link.gyros = self.link.gyros, []
        for time, rate in gyros:
            step = time - self._sampled_at
            self._sampled_at = time
            is_steady = 0.0 < step < _LONGEST_FILTER_STEP
            # The filters' state holds for one period, so samples that come unevenly count as even.
            self._memory = (
                self._filter(self._memory, rate, self.timing.period) if is_steady else settled_at(rate)
            )
        return bool(gyros)

    def _holding(self, thrust: float) -> Order:
        share = thrust / self._airframe.weight
        thrusts = per_rotor(one * share for one in self._hover.thrusts)
        return Order(thrusts, ZERO_BIVECTOR, ZERO_BIVECTOR, *self._hover.tilts)

    def _without_torque(self, order: Order) -> Order:
        """A hover's thrusts at the order's tilts. Canted and free rotors keep theirs, at any attitude."""
        geometry = self._airframe.geometry
        thrusts = order.thrusts
        if any(thrusts) and not (geometry.side_reach or order.angles or self.is_damaged):
            thrusts = trim(geometry, self._airframe.weight, order.tilt, order.right_tilt).thrusts
        return order._replace(thrusts=thrusts, rate=ZERO_BIVECTOR, acceleration=ZERO_BIVECTOR)
