"""Flies a user's controller at its own rate, and closes the inner loops that it leaves to us."""

import math
import threading
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from queue import SimpleQueue
from typing import Any

import gacore
from gacore import (
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    AttitudeCommand,
    Bivector,
    Command,
    Observation,
    PoseCommand,
    RateCommand,
    Reference,
    WrenchCommand,
)
from gacore.airframe import checked_airframe
from gacore.control.cascade import attitude_loop
from gacore.control.wrench import COMMAND_FOR_WRENCH
from gacore.jit import conform, packed

_STEPS_COUNTED, _MOST_LATE = 50, 10
_ANY_QUATERNION = (0.0, 0.0, 0.0, 0.0)


class OverrunError(RuntimeError):
    """A plug-in does not keep to its rate."""


class PlugInController:
    """A `Controller` around a plug-in. `loop` must be set to the `ControlLoop` that calls it."""

    loop: gacore.ControlLoop

    def __init__(
        self, plug_in: Any, airframe: gacore.Airframe, tuning: gacore.Tuning, rate: float | None
    ) -> None:
        """Without a `rate` (Hz) the plug-in answers each state."""
        self.delay = 0.0
        """From the start of a step in the background until its command is taken up, s."""
        self._plug_in, self._airframe, self._tuning = plug_in, airframe, tuning
        constants = packed(checked_airframe(airframe))
        kernel = COMMAND_FOR_WRENCH.bind(constants, Observation(), ZERO_VECTOR, ZERO_BIVECTOR)
        self._for_wrench = partial(kernel, constants)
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
                self._running = now, self._ask_later(self.loop.predict(now + self.delay))
        if self._answer is None and self._meanwhile is not None:
            return self._meanwhile(observation, reference)
        return self._close_inner_loops(self._answer, observation, reference)

    def _ask(self, observation: Observation) -> Any:
        reference_at = self.loop.reference_at
        if hasattr(self._plug_in, "control"):
            return self._plug_in.control(gacore.Situation(observation, reference_at))
        return self._plug_in(observation, reference_at(observation.time))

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

    def _close_inner_loops(self, answer: Any, observation: Observation, reference: Reference) -> Command:
        if isinstance(answer, WrenchCommand):
            force = conform(answer.force, ZERO_VECTOR, "its force")
            return self._for_wrench(observation, force, conform(answer.torque, ZERO_BIVECTOR, "its torque"))
        if not isinstance(answer, RateCommand | AttitudeCommand | PoseCommand):
            return answer  # type: ignore[no-any-return]  # the control loop checks it
        attitude, rates = observation.state.attitude, conform(answer.rates, ZERO_BIVECTOR, "its rates")
        if not isinstance(answer, RateCommand):
            w, x, y, z = conform(answer.quaternion, _ANY_QUATERNION, "its quaternion")
            if not abs(math.hypot(w, x, y, z) - 1.0) < 0.1:
                raise ValueError(f"its quaternion has the length {math.hypot(w, x, y, z):.3g}, not 1")
            attitude = gacore.from_quaternion((w, x, y, z))
        desired = gacore.Turning(attitude, rates)
        error: Bivector = gacore.angle_of(~attitude * observation.state.attitude)
        torque, _ = attitude_loop(self._airframe, self._tuning, observation, desired, error)
        if isinstance(answer, PoseCommand):
            force = conform(answer.force, ZERO_VECTOR, "its force")
            return self._for_wrench(observation, force, torque - observation.torque)._replace(desired=desired)
        tilt = reference.tilt if answer.tilt is None else answer.tilt
        return Command(answer.thrust, torque - observation.torque, tilt, desired)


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


def control_loop(
    airframe: gacore.Airframe,
    controller: gacore.Controller,
    observers: gacore.Observers,
    inner: gacore.InnerLoop | None = None,
) -> gacore.ControlLoop:
    """A control loop, which a plug-in in it can ask for the reference and for predictions."""
    loop = gacore.ControlLoop(airframe, controller, observers, inner)
    if isinstance(controller, PlugInController):
        controller.loop = loop
    return loop
