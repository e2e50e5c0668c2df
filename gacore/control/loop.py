"""One control step from a measured state to an order for the rotors, for any controller.

1. `observe_state` updates the observers, and predicts the vehicle for the time when the order will act.
2. The controller turns that observation and the reference into a force, a torque and tilts.
3. `issue` blends that command with the one found at the hand-over (a bumpless transfer), shares it among the
   rotors, and records the order for the predictor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from gacore._compiler import Kernel, Slots, conform, jitable, outlined, packed
from gacore.airframe import Airframe, model_of
from gacore.airframe_model import AirframeModel
from gacore.algebra import E3, ZERO_BIVECTOR, ZERO_VECTOR, Bivector
from gacore.control.blend import NO_BLEND, Blend, blend_in
from gacore.control.drive import (
    ORDERS_KEPT,
    Actuators,
    CommandHistory,
    InnerLoop,
    Issued,
    Order,
    autopilot_model,
    order_at,
    record,
    steady_actuators,
    steady_history,
    with_slots,
)
from gacore.control.free_issue import FreeIssuer
from gacore.control.gyro_loop import GyroLoop
from gacore.control.interface import Command, Controller, Observation, checked_state
from gacore.control.laws import CompiledController
from gacore.control.learning import Learnt, initial_filters
from gacore.control.observer import (
    Memory,
    ObserverModel,
    Observers,
    ObserverState,
    first_observer,
    observe,
    update,
)
from gacore.control_allocation import Allocation, add_reaction, add_side_force, share_wrench
from gacore.free_airframe import hovering_stance
from gacore.geometry import Wrench, has_free_hinges
from gacore.hinge_allocation import trim, twist_tilt_for, within_travel
from gacore.per_rotor import per_rotor
from gacore.rigid_body import State
from gacore.tilts import Tilts
from gacore.trajectories.reference import Reference

__all__ = ["ControlLoop", "ControlStep", "NonFiniteCommandError"]


class NonFiniteCommandError(ArithmeticError):
    """A controller returned NaN or infinity. Nothing of it was recorded."""


class ControlStep(NamedTuple):
    """All that one control step saw and decided."""

    observation: Observation
    reference: Reference
    command: Command
    allocation: Allocation
    order: Order


class StateSample(NamedTuple):
    """A state, and when it was measured."""

    time: float
    state: State
    airborne: bool


class Actuation(NamedTuple):
    """The newest measured state, with what the model has the rotors and the hinges do at its time."""

    time: float
    state: State
    actuators: Actuators
    servos: tuple[Learnt, Learnt]
    """What the Kalman filters make of the forward and of the right tilt, and of the air."""


class LoopState(NamedTuple):
    """What one control step leaves for the next, besides its arrays."""

    observer: ObserverState
    blend: Blend
    room: tuple[Slots[float], Slots[float]]
    """For an order's thrusts and angles."""


class Observed(NamedTuple):
    """The observers after a measurement, and what they tell the controller."""

    observer: ObserverState
    observation: Observation


class StepResult(NamedTuple):
    """A control step, and what it leaves for the next."""

    is_finite: bool
    loop: LoopState
    step: ControlStep


class LoopStart(NamedTuple):
    """All that a control loop remembers before its first step."""

    loop: LoopState
    memory: Memory


_IDLE = Command(0.0, ZERO_BIVECTOR)


def control_step_from(
    observe_state: Callable[..., Observed],
    reference_at: Callable[[Any, float], Reference],
    law: Callable[[Any, Any, Observation, Reference], Command],
    issue: Callable[..., Issued],
) -> Callable[..., StepResult]:
    """Build the control step from its four parts.

    From jitable functions it compiles as a whole, for campaigns. From kernels it runs in Python, around any
    controller.
    """

    def control_step(
        model: ObserverModel,
        airframe: AirframeModel,
        tuning: Any,
        references: Any,
        memory: Memory,
        last: LoopState,
        sample: StateSample,
        acts_at: float,
    ) -> StepResult:
        observer, observation = observe_state(model, memory, last.observer, sample, acts_at)
        reference = reference_at(references, observation.time)
        command = law(airframe, tuning, observation, reference)
        issued = issue(airframe, memory.orders, last.blend, observation, command, acts_at, last.room)
        step = ControlStep(observation, reference, command, issued.allocation, issued.order)
        return StepResult(issued.is_finite, LoopState(observer, issued.blend, last.room), step)

    return control_step


class ControlLoop:
    """Observes, calls the controller and allocates. It compiles all that it needs when it is made."""

    _last: LoopState
    _memory: Memory
    has_rate_loop: bool
    """Whether an autopilot's rate loop lies between the orders and the rotors."""

    def __init__(
        self,
        airframe: Airframe | AirframeModel,
        controller: Controller,
        observers: Observers,
        inner: InnerLoop | GyroLoop | None = None,
    ) -> None:
        self._airframe = model_of(airframe)
        self._packed_airframe = packed(self._airframe)
        self._observers = observers
        self._free = FreeIssuer(self._airframe) if has_free_hinges(self._airframe.geometry) else None
        self.reroute(inner or InnerLoop())
        self._controller = controller
        self.take_over(0.0, State(), 0.0)
        self.reference_at: Callable[[float], Reference] = lambda _: Reference()
        """That of the latest step, for a controller that looks ahead."""
        self.measured: StateSample | None = None
        """The latest step's state before the observers have corrected it. None in dead reckoning."""
        self._observe = _OBSERVE_STATE.bind(
            self._model, self._memory, self._last.observer, StateSample(0.0, State(), True), 0.0
        )
        issue: Callable[..., Issued] | None = self._free
        if issue is None:
            orders, room = self._memory.orders, self._last.room
            issue = _ISSUE.bind(self._packed_airframe, orders, NO_BLEND, Observation(), _IDLE, 0.0, room)
        observe = self._free.watching(self._observe) if self._free else self._observe
        self._step = control_step_from(observe, operator.call, _call_controller, issue)

    @property
    def controller(self) -> Controller:
        """The one that flies. Another may be put in its place, and inherits nothing of its hand-over."""
        return self._controller

    @controller.setter
    def controller(self, controller: Controller) -> None:
        if controller is not self._controller and not math.isnan(self._last.blend.start):
            self._last = self._last._replace(blend=NO_BLEND)
        self._controller = controller

    def reroute(self, inner: InnerLoop | GyroLoop) -> None:
        """Go on with another loop between the orders and the rotors."""
        self._autopilot = autopilot_model(inner, self._airframe.geometry)
        self.has_rate_loop = any(any(gains.rate) for gains in self._autopilot.rotors)
        self.retune(self._observers)

    def retune(self, observers: Observers) -> None:
        """Go on with other observers, which keep what the present ones have found."""
        self._observers = observers
        model = ObserverModel(self._airframe, self._autopilot, observers)
        self._model = packed(model)
        self._predicting_model = packed(model._replace(observers=observers._replace(predict=True)))

    @property
    def learnt(self) -> Learnt:
        """What the steps since `take_over` have shown of the vehicle and its air."""
        return self._last.observer.learnt

    @property
    def learnt_of_servos(self) -> tuple[Learnt, Learnt]:
        """That, and the like from the filter that watches hinges which only push to the right."""
        return self._last.observer.learnt, self._last.observer.right_learnt

    @property
    def actuation(self) -> Actuation:
        """What a search for a failed motor or hinge takes from the latest step."""
        observer = self._last.observer
        return actuation_of(observer, self.measured.state if self.measured else observer.state)

    @property
    def newest_order(self) -> Order:
        """That of the latest step, or the one with which the loop took over."""
        return order_at(self._memory.orders, math.inf, self._last.room[0])

    def predict(self, time: float) -> Observation:
        """The vehicle at a later `time`, if the latest order holds. It changes nothing."""
        observer = self._last.observer
        known = StateSample(observer.time, observer.state, True)
        return self._observe(self._model, self._memory, observer, known, float(time)).observation

    def take_over(
        self, time: float, state: State, thrust: float, tilt: float = 0.0, *, blend: bool = True
    ) -> None:
        """Start afresh on a vehicle that something else holds in trim with this thrust (N) and tilt.

        With `blend` that thrust fades into the controller's.
        """
        self._last, self._memory = in_trim(
            self._airframe, float(time), checked_state(state), float(thrust), float(tilt), blend
        )
        if self._free:
            self._free.start(float(time), [angle.value for angle in self._last.observer.actuators.hinges])

    def carry_on(self, other: "ControlLoop") -> None:
        """Take a flight over from a loop that has another model of the same vehicle."""
        observer = other._last.observer._replace(learnt=Learnt(), right_learnt=Learnt())
        self._last = LoopState(observer, NO_BLEND, self._last.room)
        self._memory = Memory(other._memory.orders, initial_filters(self._airframe.geometry))

    def step(
        self,
        time: float,
        state: State,
        acts_at: float,
        reference_at: Callable[[float], Reference],
        airborne: bool = True,
    ) -> ControlStep:
        """Run one control step. `state` was measured at `time`; the order reaches the rotors at `acts_at`."""
        self.measured = StateSample(time, checked_state(state), airborne)
        return self._run(self._model, self.measured, acts_at, reference_at)

    def shadow(self, time: float, state: State, order: Order, acts_at: float, airborne: bool) -> None:
        """Keep the model and the observers up with a vehicle to which something else gave this order."""
        self.measured = StateSample(time, state, airborne)
        record(self._memory.orders, acts_at, with_slots(order))
        observed = self._observe(self._model, self._memory, self._last.observer, self.measured, time)
        self._last = self._last._replace(observer=observed.observer)

    def dead_reckon(self, acts_at: float, reference_at: Callable[[float], Reference]) -> ControlStep:
        """Run a control step without a new state, on what the model makes of the orders since the last.

        Behind an autopilot's rate loop it serves for a few seconds, whether or not the observers predict.
        """
        observer = self._last.observer._replace(push_rate=ZERO_VECTOR)  # trends do not last
        self._last = self._last._replace(observer=observer)
        known = StateSample(observer.time, observer.state, True)
        self.measured = None
        return self._run(self._predicting_model, known, acts_at, reference_at)

    def _run(
        self, model: Any, sample: StateSample, acts_at: float, reference_at: Callable[[float], Reference]
    ) -> ControlStep:
        self.reference_at = reference_at
        is_finite, self._last, step = self._step(
            model,
            self._packed_airframe,
            self._controller,
            reference_at,
            self._memory,
            self._last,
            sample,
            acts_at,
        )
        if not is_finite:
            raise NonFiniteCommandError(f"the controller's command is not finite: {step.command[:3]}")
        observation, reference, command, allocation, order = step
        thrusts = per_rotor(order.thrusts)
        order = Order(thrusts, *order[1:-1], tuple(order.angles))
        return ControlStep(observation, reference, command, Allocation(thrusts, *allocation[1:]), order)


@jitable
def actuation_of(observer: ObserverState, measured: State) -> Actuation:
    return Actuation(observer.time, measured, observer.actuators, (observer.learnt, observer.right_learnt))


def _call_controller(
    _: AirframeModel, controller: Controller, observation: Observation, reference: Reference
) -> Command:
    command = controller(observation, reference)
    if isinstance(controller, CompiledController):
        return command
    return conform(command, _IDLE, "the controller's command")


def in_trim(
    airframe: AirframeModel,
    time: float,
    state: State,
    thrust: float,
    tilt: float,
    blend: bool,
    orders_kept: float = ORDERS_KEPT,
) -> LoopStart:
    """The start of a control loop, on a vehicle that has long had this thrust (N) and tilt."""
    found = Wrench(thrust, ZERO_BIVECTOR)
    order = steady_order(airframe, state, thrust, tilt, is_handed_over=blend)
    observer = first_observer(time, state, steady_actuators(airframe.geometry, order), tilt)
    fade = Blend(math.nan, found, found) if blend else NO_BLEND
    loop = LoopState(observer, fade, (Slots(order.thrusts), Slots.of(order.angles, 0.0)))
    return LoopStart(loop, Memory(steady_history(order, orders_kept), initial_filters(airframe.geometry)))


def steady_order(
    airframe: AirframeModel, state: State, thrust: float, tilt: float, is_handed_over: bool = False
) -> Order:
    """That which holds a vehicle with this thrust (N) and tilt. Free hinges point it straight up instead.

    A vehicle that `is_handed_over` by an autopilot has them at zero.
    """
    if not has_free_hinges(airframe.geometry):
        thrusts, tilts = trim(airframe.geometry, thrust, tilt)
        return Order(thrusts, state.rate, ZERO_BIVECTOR, *tilts)
    down = E3 if is_handed_over else (~state.attitude).rotate(E3)
    stance = hovering_stance(airframe, down)
    share = thrust / airframe.weight
    angles = stance.angles
    if is_handed_over:
        share *= airframe.weight / sum(stance.thrusts)
        angles = (0.0,) * len(angles)
    return Order(
        per_rotor(one * share for one in stance.thrusts), state.rate, ZERO_BIVECTOR, 0.0, angles=angles
    )


@outlined
def observe_state(
    model: ObserverModel,
    memory: Memory,
    observer: ObserverState,
    sample: StateSample,
    acts_at: float,
) -> Observed:
    """Take in a measured state, and predict the vehicle at `acts_at`."""
    observer = update(model, memory, observer, sample.time, sample.state, sample.airborne)
    return Observed(observer, observe(model, memory.orders, observer, acts_at))


@outlined
def issue(
    airframe: AirframeModel,
    history: CommandHistory,
    blend: Blend,
    observation: Observation,
    command: Command,
    acts_at: float,
    room: tuple[Slots[float], Slots[float]],
) -> Issued:
    """Share a command among the rotors and the hinges, and record the order if the command is finite."""
    finite, blend, wrench = blend_in(blend, command, acts_at)
    allocation, order = order_for(airframe, observation.hinges, observation.state.rate, command, wrench, room)
    if finite:
        record(history, acts_at, order)
    return Issued(finite, blend, allocation, order)


@jitable
def order_for(
    airframe: AirframeModel,
    tilts: Tilts,
    rate: Bivector,
    command: Command,
    wrench: Wrench,
    room: tuple[Slots[float], Slots[float]],
) -> tuple[Allocation, Order]:
    """The command with this wrench for its own, for a vehicle whose tilts and body rate are so.

    Both results have their thrusts in the `room`.
    """
    thrusts, no_angles = room
    geometry = airframe.geometry
    allocation = share_wrench(geometry, wrench, tilts, thrusts)
    add_side_force(geometry, thrusts, command.side_force)
    twist = twist_tilt_for(geometry, allocation, tilts, wrench.torque)
    forward, right, twist = within_travel(airframe, Tilts(command.tilt, command.right_tilt, twist))
    if geometry.served.twist:
        allocation = add_reaction(geometry, allocation, tilts, twist)
        twist *= allocation.twist_kept
    wanted_rate = rate + command.rate_change
    return allocation, Order(
        allocation.thrusts, wanted_rate, command.expected_acceleration, forward, right, twist, no_angles
    )


_OBSERVE_STATE = Kernel(observe_state)
_ISSUE = Kernel(issue)
