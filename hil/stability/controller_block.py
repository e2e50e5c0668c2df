"""Our control step, linearised in a hover: the observers, the predictor, the law and the setpoint."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from gacore import ControlLoop, InnerLoop, Jet, Motion, Order, Reference, Turning
from gacore.control.drive import Actuators, ordered_angles, steady_actuators, with_slots
from gacore.control.gyro_loop import GyroLoop
from gacore.jit import Slots, from_row, row_of
from hil.controllers.plug_in import PlugInController
from hil.errors import InputError
from hil.px4.firmware import RateAndMixerGains, SetpointMaker
from hil.safety.poses import Pose, hover_in
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.plugins import describe
from hil.stability.airframe_blocks import STATE_SIZE, with_free_servos
from hil.stability.linear import NUDGE, SINGLE_PRECISION_NUDGE, Complex, LinearBlock, linearised
from hil.stability.plugin_memory import PlugInMemory

_WARM_UP_STEPS = 3
_MOST_PLUG_IN_STATES = 200


class NotLinearisableError(InputError):
    """A user's controller cannot be linearised, so its margins are unknown."""


class OrderGains(NamedTuple):
    """The rows of a transfer matrix whose outputs are an order's numbers."""

    thrusts: Complex
    motion: Complex
    """The rate and the acceleration."""
    tilts: Complex
    angles: Complex


class ControllerResponse(NamedTuple):
    """The controller at some values of the Laplace variable."""

    orders: OrderGains
    """From the state to the order."""
    setpoints: Complex
    """Likewise to the setpoint's rates, thrust and torque, and its two sideways inputs."""
    modes: Complex
    own_loop: Complex
    """The determinant of the loop that it closes through its own earlier orders."""


class ControllerBlock:
    """The linear control step. Its earlier orders are inputs, so a long delay adds no states."""

    def __init__(self, loop: "OpenControlLoop", firmware: RateAndMixerGains, twist_per_yaw: float) -> None:
        self._block, self._order_size = loop.linearised(firmware, twist_per_yaw), len(row_of(loop.trim_order))
        self._rotors = len(loop.trim_order.thrusts)

    def at(self, s: Complex) -> ControllerResponse:
        block, size = self._block, self._order_size
        whole = block.response(s)
        by_age = whole[:, :, STATE_SIZE:].reshape(*whole.shape[:2], -1, size)
        ages = block.period * np.arange(1, by_age.shape[2] + 1)
        from_state, from_order = (
            whole[:, :, :STATE_SIZE],
            np.einsum("soai,sa->soi", by_age, np.exp(-np.outer(s, ages))),
        )
        own_loop = np.eye(size) - from_order[:, :size]
        orders = np.linalg.solve(own_loop, from_state[:, :size])
        setpoints = from_state[:, size:] + from_order[:, size:] @ orders
        parts = OrderGains(*np.split(orders, np.cumsum([self._rotors, 6, 3]), axis=1))
        return ControllerResponse(parts, setpoints, block.modes(s), np.linalg.det(own_loop))


class OpenControlLoop(ControlLoop):
    """The control loop that flies, in a hover in a `pose`, with all its memory open to be set.

    What it learns of the vehicle is held still: that changes far more slowly than the loop moves.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        table: ControllerTable,
        inner: InnerLoop | GyroLoop,
        pose: Pose,
        coordination: float,
        period: float,
        delay: float,
    ) -> None:
        """`delay` (s) is from a state's sampling until its order acts, as the controller is told it."""
        airframe = vehicle.airframe_model()
        # How free hinges stand depends on their stops, and so does the meaning of a policy's action.
        self._names_angles = table.may_name_angles
        setup = table.resolved(airframe if self._names_angles else with_free_servos(airframe), vehicle)
        airframe = setup.airframe
        observers = setup.observers._replace(learn=False, watch_servo=False)
        controller = setup.build()
        super().__init__(airframe, controller, observers, inner)
        if isinstance(controller, PlugInController):
            controller.loop = self
            controller.answer_each_state()
        self._nudge = SINGLE_PRECISION_NUDGE if table.is_policy else NUDGE
        self._period, self._delay = period, delay
        self._hover, self.trim_order = hover_in(airframe, pose)
        self.trim_order = self._in_full(self.trim_order)
        tilt = self.trim_order.tilt
        # A controller that chooses the tilt keeps this one if the fuselage is wanted as it is.
        preferred = Turning(self._hover.attitude) if coordination else Turning()
        self._reference = Reference(Motion(self._hover.position), preferred, tilt, coordination)
        self.take_over(0.0, self._hover, airframe.weight, tilt, blend=False)
        actuators = steady_actuators(airframe.geometry, self.trim_order)
        self._trim = self._last._replace(observer=self._last.observer._replace(actuators=actuators))
        unknown = from_row(itertools.repeat(math.nan), self.trim_order)
        self._columns = np.flatnonzero(np.isnan(row_of(with_slots(unknown))))
        """Where an order's numbers stand in a row of the history."""
        self._orders_in_play = math.ceil(
            (delay + inner.tilt_delay + airframe.servo.delay) / period + 1.0 - 1e-6
        )

    def linearised(self, firmware: RateAndMixerGains, twist_per_yaw: float) -> LinearBlock:
        """From the state and the earlier orders, newest first, to the order and the setpoint."""
        make_setpoint = SetpointMaker(self._airframe.geometry, firmware)
        shape = _remembered(self._trim.observer), make_setpoint.integral
        own, inputs = row_of(shape), row_of(self._hover) + row_of(self.trim_order) * self._orders_in_play

        def step(memory: list[float], inputs: list[float], time: float = 0.0) -> list[float]:
            remembered, make_setpoint.integral = from_row(memory, shape)
            self._recall(remembered, inputs[STATE_SIZE:], time)
            order = self.step(
                time, from_row(inputs, self._hover), time + self._delay, lambda _: self._reference
            ).order
            order = self._in_full(order)
            setpoint = make_setpoint(
                order, self._period, order.twist_tilt / twist_per_yaw if twist_per_yaw else 0.0
            )
            return row_of((_remembered(self._last.observer), make_setpoint.integral, order, setpoint))

        if not isinstance(self.controller, PlugInController):
            return linearised(step, own, inputs, self._period)
        try:
            return self._linearised_with_plug_in(step, own, inputs)
        except NotLinearisableError:
            raise
        except (Exception, SystemExit) as error:  # a user's code may raise anything
            raise NotLinearisableError(f"the controller fails in a hover: {describe(error)}") from None

    def _in_full(self, order: Order) -> Order:
        """With each hinge's angle, if any order may have those."""
        angles = ordered_angles(self._airframe.geometry, order) if self._names_angles else ()
        return order._replace(angles=tuple(angles))

    def _linearised_with_plug_in(self, step: Any, own: list[float], inputs: list[float]) -> LinearBlock:
        for count in range(_WARM_UP_STEPS, 0, -1):
            step(own, inputs, -count * self._period)
        stirred = [number + 1e-3 * math.sin(index + 1.0) for index, number in enumerate(inputs)]
        memory = PlugInMemory(self.controller, lambda: step(own, stirred))

        def step_both(numbers: list[float], inputs: list[float]) -> list[float]:
            memory.write(numbers[: -len(own)])
            after: list[float] = step(numbers[-len(own) :], inputs)
            return memory.read() + after

        start = memory.read() + own
        first = step_both(start, inputs)
        step_both(start, stirred)
        if len(start) > len(own) + _MOST_PLUG_IN_STATES or step_both(start, inputs) != first:
            raise NotLinearisableError(
                "the controller is random, or remembers more than a few floats and arrays in its attributes"
            )
        return linearised(step_both, start, inputs, self._period, nudge=self._nudge)

    def _recall(self, remembered: tuple[Any, ...], orders: list[float], time: float) -> None:
        state, thrusts, hinges, push, push_rate, torque, drift, residuals = remembered
        observer = self._trim.observer._replace(
            time=time - self._period,
            state=state,
            actuators=Actuators(Slots(thrusts), Slots.of(hinges, Jet(0.0, 0.0, 0.0))),
            push=push,
            push_rate=push_rate,
            torque=torque,
            drift=drift,
            residuals=residuals,
        )
        self._last = self._trim._replace(observer=observer)
        history, count = self._memory.orders, self._orders_in_play
        rows = np.reshape(orders, (count, -1))[::-1]
        history.rows[:count, self._columns] = rows
        if self._free:  # the newest order is where the hinges' plans stand
            self._free.start(time + self._delay - self._period, rows[-1, -len(hinges) :].tolist())
        history.times[:count] = time + self._delay - self._period * np.arange(count, 0, -1)
        history.written[0] = count


def _remembered(observer: Any) -> tuple[Any, ...]:
    return (
        observer.state,
        tuple(observer.actuators.thrusts),
        tuple(observer.actuators.hinges),
        observer.push,
        observer.push_rate,
        observer.torque,
        observer.drift,
        observer.residuals,
    )
