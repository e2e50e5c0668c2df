"""Flies a user's controller at its own rate."""

import math
import threading
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from queue import SimpleQueue
from typing import Any

import numpy as np

import gacore
from gacore import Command, ControlStep, MotorCommand, Observation, Order, Reference, per_rotor
from gacore.airframe_model import AirframeModel
from gacore.control.blend import BLEND_TIME
from gacore.control.drive import amend_newest, ordered_angles
from gacore.control.gyro_loop import GyroLoop
from gacore.control.loop import Actuation
from gacore.geometry import rotor_load, turn_by
from gacore.jit import Slots
from hil.controllers.commands import InnerLoops, from_enu, typed
from hil.controllers.signals import SignalBook, Signals

_STEPS_COUNTED, _MOST_LATE = 50, 10


class OverrunError(RuntimeError):
    """A plug-in does not keep to its rate."""


class PlugInController:
    """A `Controller` around a plug-in. `loop` must be set to the `ControlLoop` that calls it."""

    loop: gacore.ControlLoop

    def __init__(
        self, plug_in: Any, airframe: AirframeModel, tuning: gacore.Tuning, rate: float | None
    ) -> None:
        """Without a `rate` (Hz) the plug-in answers each state."""
        self.delay = 0.0
        """From the start of a step in the background until its command is taken up, s."""
        self.signals = SignalBook()
        self.log = self.signals.log
        self._plug_in = plug_in
        self._geometry = airframe.geometry
        self._at_the_start: tuple[Order, Actuation] | None = None
        """Of the step in the background, during which the loop goes on."""
        self._close_inner_loops = InnerLoops(airframe, tuning)
        self._period, self._due = 1.0 / rate if rate else 0.0, -math.inf
        self._answer: Any = None
        self._meanwhile: gacore.Controller | None = None
        self._patience = math.inf
        self._running: tuple[float, Future[Any]] | None = None
        self._late: deque[bool] = deque(maxlen=_STEPS_COUNTED)
        self._jobs: SimpleQueue[tuple[Observation, Future[Any]] | None] = SimpleQueue()

    def work_in_background(
        self,
        meanwhile: gacore.Controller,
        patience: float,
        priority: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        """On a wall clock. `meanwhile` flies until the first answer, and one may be `patience` s late."""
        if self._period:
            self._meanwhile, self._patience = meanwhile, patience
            # Started once, since starting waits for it. A daemon, since a step may never end.
            work = (weakref.WeakMethod(self._answer_in), self._jobs, priority)
            threading.Thread(target=_work, args=work, name="plug-in", daemon=True).start()
            weakref.finalize(self, self._jobs.put, None)

    def __call__(self, observation: Observation, reference: Reference, /) -> Command:
        now = observation.time
        self._collect(now)
        if self._running is None and now >= self._due - 1e-6:
            self._due = (self._due if now - self._due < self._period else now) + self._period
            if self._meanwhile is None:
                self._answer = self._ask(observation)
            else:
                self._at_the_start = self.loop.newest_order, self.loop.actuation
                self._running = now, self._ask_later(self.loop.predict(now + self.delay))
        if self._answer is None and self._meanwhile is not None:
            return self._meanwhile(observation, reference)
        command = self._command(self._answer, observation, reference)
        return command if self.loop.has_rate_loop else self._close_inner_loops.for_rates(command, observation)

    def as_named(self, order: Order) -> Order | None:
        """The order with each motor's thrust and each hinge's angle, if the last answer gave those."""
        if not isinstance(self._answer, MotorCommand):
            return None
        loops = self._close_inner_loops
        return order._replace(
            thrusts=per_rotor(loops.thrusts_in(self._answer)), angles=loops.angles_in(self._answer)
        )

    def made(self) -> gacore.Made:
        """What the plug-in's `Situation` tells it of its last command."""
        order, actuation = self._at_the_start or (self.loop.newest_order, self.loop.actuation)
        turns = Slots(turn_by(angle.value) for angle in actuation.actuators.hinges)
        force, torque = rotor_load(self._geometry, order.thrusts, turns)
        return gacore.Made(
            *map(np.array, (force, torque, order.thrusts, ordered_angles(self._geometry, order)))
        )

    def answer_each_state(self) -> None:
        """Leave it to the caller to keep the rate."""
        self._period = 0.0

    def _command(self, answer: Any, observation: Observation, reference: Reference) -> Command:
        return self._close_inner_loops(answer, observation, reference)

    def _ask(self, observation: Observation) -> Any:
        reference_at = self.loop.reference_at
        if hasattr(self._plug_in, "control"):
            return typed(self._plug_in.control(gacore.Situation(observation, reference_at, self)))
        if hasattr(self._plug_in, "control_enu"):
            return from_enu(
                typed(self._plug_in.control_enu(gacore.EnuSituation(observation, reference_at, self)))
            )
        return typed(self._plug_in(observation, reference_at(observation.time)))

    def _ask_later(self, observation: Observation) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((observation, future))
        return future

    def _answer_in(self, observation: Observation, future: Future[Any]) -> None:
        try:
            if (answer := self._ask(observation)) is None:
                raise TypeError("the controller returned None")
            future.set_result(answer)
        except BaseException as error:
            future.set_exception(error)

    def _collect(self, now: float) -> None:
        if self._running is None:
            return
        started, future = self._running
        took = now - started
        if future.done():
            self._answer, self._running = future.result(), None
            self._late.append(took > 1.5 * self._period)
            self.delay += (took - self.delay) / min(len(self._late), 10)
        if sum(self._late) > _MOST_LATE or took > self._period + self._patience:
            raise OverrunError(
                f"a step took {took * 1e3:.0f} ms, and controller.rate leaves {self._period * 1e3:.0f}"
            )


def signals_of(controller: gacore.Controller | None) -> Signals | None:
    """What it has logged, if it is a user's."""
    return controller.signals.latest() if isinstance(controller, PlugInController) else None


def _work(
    answer: "weakref.WeakMethod[Callable[[Observation, Future[Any]], None]]",
    jobs: SimpleQueue[tuple[Observation, Future[Any]] | None],
    priority: Callable[[], AbstractContextManager[object]],
) -> None:
    """The background thread. It holds its controller weakly, and ends when that is gone."""
    with priority():
        for job in iter(jobs.get, None):
            if method := answer():
                method(*job)
            del method


class _LoopAroundAPlugIn(gacore.ControlLoop):
    """Where we command the motors, those of a `MotorCommand` get its very thrusts and not only its wrench."""

    def reroute(self, inner: gacore.InnerLoop | GyroLoop) -> None:
        super().reroute(inner)
        self._reaches_each_motor = isinstance(inner, GyroLoop)

    def _run(self, model: Any, sample: Any, acts_at: float, reference_at: Any) -> ControlStep:
        step = super()._run(model, sample, acts_at, reference_at)
        controller = self.controller
        order = controller.as_named(step.order) if isinstance(controller, PlugInController) else None
        if order and order.angles and not self._reaches_each_motor:
            raise ValueError("an angle for each hinge needs --torque-path motors")
        if not (order and self._reaches_each_motor and acts_at - self._last.blend.start >= BLEND_TIME):
            return step
        if self._free:  # so that a controller which takes over goes on from there
            self._free.start(acts_at, order.angles)
        amend_newest(self._memory.orders, order)
        return step._replace(allocation=step.allocation._replace(thrusts=order.thrusts), order=order)


def control_loop(
    airframe: AirframeModel,
    controller: gacore.Controller,
    observers: gacore.Observers,
    inner: gacore.InnerLoop | GyroLoop | None = None,
) -> gacore.ControlLoop:
    """A control loop, which a plug-in in it can ask for the reference and for predictions."""
    if not isinstance(controller, PlugInController):
        return gacore.ControlLoop(airframe, controller, observers, inner)
    controller.loop = _LoopAroundAPlugIn(airframe, controller, observers, inner)
    return controller.loop
