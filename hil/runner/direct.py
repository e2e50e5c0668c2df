"""A flight in direct mode: stepped from Python with telemetry, or all in machine code for its figures."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

import numpy as np

import gacore
from gacore import (
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Bivector,
    Command,
    ControlStep,
    Course,
    Observation,
    State,
    Vector,
)
from gacore._shapes import conform
from gacore.airframe import EACH, thrust_frame
from gacore.control.loop import in_trim
from gacore.control.observer import Model
from hil.parameters.derivation import for_vehicle
from hil.phases import Phase
from hil.plant.dynamics import Truth
from hil.plant.plant import true_world
from hil.plant.wind import developed_gusts
from hil.px4.firmware import Setpoint, inner_loop, setpoint_maker
from hil.px4.modes import Mode
from hil.px4.parameters import Value
from hil.runner import direct_step as kernels
from hil.runner.direct_step import Buffers, Progress, Setting
from hil.runner.faults import FaultSchedule
from hil.safety.supervisor import NONE, Verdict, bounds_for, explain, stale_state
from hil.scenario import Scenario
from hil.scenario.building import LAWS, build_controller, idealised
from hil.scenario.plugins import describe
from hil.seeds import Stream, generator
from hil.standin.defaults import STOCK
from hil.standin.rate_loop import RateMemory, rate_loop_for
from hil.telemetry.feed import Feed, Level, LinkHealth, Snapshot, TrueState
from hil.telemetry.score import Tally
from hil.telemetry.summary import Outcome

_BLOCK = 2048
_REACH = 1.1
"""Seconds before and after a block for which a delayed or predicting controller may ask the reference."""
_IDLE = Command(0.0, ZERO_BIVECTOR)


class DirectFlight:
    def __init__(
        self, scenario: Scenario, course: Course, parameters: Mapping[str, Value] | None = None
    ) -> None:
        """`parameters` are those of a real PX4, whose rate loop is to be modelled."""
        direct, table = scenario.direct, scenario.controller
        ideal, nominal = direct.actuators == "ideal", scenario.vehicle.airframe(direct.gravity)
        self.airframe = airframe = idealised(nominal) if ideal else nominal
        self.parameters = {
            **STOCK,
            **for_vehicle(scenario.vehicle),
            **scenario.px4.parameters,
            **(parameters or {}),
        }
        self.failure: str | None = None
        self._scenario, self._course = scenario, course
        self._last_step = math.floor(course.duration / direct.step + 1e-9)
        self._faults = FaultSchedule(scenario, true_world(scenario, airframe, direct.ground))
        self._wind, self._chance = (
            generator(scenario.seed, Stream.WIND),
            generator(scenario.seed, Stream.COMMANDS),
        )

        rate_loop, (world, _, commands, states) = rate_loop_for(self.parameters), self._faults.conditions
        assert world is not None
        has_rate_loop = direct.actuators == "rate-loop"
        inner = inner_loop(rate_loop.firmware, airframe.rotors, 0.0) if has_rate_loop else gacore.InnerLoop()
        first = course(0.0)
        self._setting = Setting(
            Model(airframe, inner, table.observers(airframe, exact_state=ideal)),
            world,
            rate_loop,
            has_rate_loop,
            ideal,
            commands,
            states,
            bounds_for(scenario, first.motion.position, direct.ground, ideal),
            scenario.safety.max_state_age,
            direct.step,
            max(round(1.0 / (scenario.log.rate * direct.step)), 1),
            scenario.limits.score_from,
        )
        state, weight = _start(scenario, first), airframe.body.mass * airframe.body.gravity
        belief, orders = in_trim(airframe, 0.0, state, weight, first.tilt)
        _, wire = in_trim(airframe, 0.0, state, weight, first.tilt)
        truth = Truth(
            state, *belief.actuators, developed_gusts(self._wind), world.air.steady, ZERO_VECTOR, False
        )
        verdict, memory = Verdict(NONE, 0.0, math.inf), RateMemory(state.rate)
        self.progress = Progress(0, truth, belief, memory, EACH * 0.0, verdict, Tally())
        self._buffers = Buffers(
            orders,
            wire,
            np.empty((kernels.STATES_KEPT, 13)),
            np.empty((_BLOCK, kernels.NOISE_WIDTH)),
            np.empty((_BLOCK, kernels.CHANCE_WIDTH)),
        )

    def ending(self) -> tuple[Outcome, str | None]:
        verdict = self.progress.verdict
        if self.failure:
            return Outcome.ABORTED, self.failure
        if verdict.breach == NONE:
            return Outcome.COMPLETED, None
        if verdict.breach == kernels.CRASHED:
            return Outcome.CRASHED, "the vehicle hit the ground"
        if verdict.breach == kernels.NOT_FINITE:
            return Outcome.ABORTED, "the controller's command is not finite"
        if verdict.breach == kernels.STALE:
            return Outcome.ABORTED, stale_state(verdict.value, self._setting.max_state_age)
        return Outcome.ABORTED, explain(self._setting.bounds, verdict)

    def fly_silently(self) -> None:
        """To the end, in machine code unless the controller is a user's. `progress.tally` has the score."""
        table, step = self._scenario.controller, self._setting.step
        if table.name not in LAWS:
            for _ in self.steps(Feed()):
                pass
            return
        law, tuning = int(LAWS[table.name]), table.tuning(self.airframe)
        fly = kernels.FLY_STEPS.bind(
            self._setting, self._buffers, self.progress, law, tuning, np.zeros((1, 1)), 0, 0
        )
        for until in self._stretches(Feed()):
            first, references = _references(self._course, step, self.progress.steps // _BLOCK)
            self.progress = fly(
                self._setting, self._buffers, self.progress, law, tuning, references, first, until
            )

    def steps(self, feed: Feed) -> Iterator[float]:
        """Compiles, then returns an iterator that flies a step and yields its time. `failure` stops it."""
        shared, progress = (self._setting, self._buffers, self.progress), self.progress
        controller = build_controller(self._scenario, self.airframe)
        sense = kernels.SENSE.bind(*shared)
        act = kernels.ACT.bind(*shared, Observation(), _IDLE, ZERO_VECTOR)
        advance = kernels.ADVANCE.bind(*shared, progress.belief, progress.verdict, ZERO_VECTOR)
        make_setpoint = setpoint_maker(self.airframe.rotors, self._setting.rate_loop.firmware)
        trusted = isinstance(controller, gacore.CompiledController)

        def fly() -> Iterator[float]:
            step, buffers = None, self._buffers
            for until in self._stretches(feed):
                setting = self._setting
                while self._goes_on(until):
                    progress, verdict = self.progress, self.progress.verdict
                    now = progress.steps * setting.step
                    belief, observation, fresh = sense(setting, buffers, progress)
                    try:
                        present = self._course(now)
                        if fresh:
                            reference = present if observation.time == now else self._course(observation.time)
                            command = controller(observation, reference)
                            command = (
                                command if trusted else conform(command, _IDLE, "the controller's command")
                            )
                    except (Exception, SystemExit) as error:  # a user's code may raise anything
                        self.failure = f"the controller failed: {describe(error)}"
                        return
                    if fresh:
                        verdict, *issued = act(
                            setting, buffers, progress, observation, command, reference.motion.position
                        )
                        step = ControlStep(observation, reference, command, *issued)  # type: ignore[arg-type]
                    if feed.listeners and progress.steps % setting.sample_every == 0:
                        feed.sample(self._snapshot(now, present, step, make_setpoint))
                    self.progress = advance(
                        setting, buffers, progress, belief, verdict, present.motion.position
                    )
                    yield now

        return fly()

    def _goes_on(self, until: int) -> bool:
        return self.progress.steps < until and self.progress.verdict.breach == NONE and not self.failure

    def _stretches(self, feed: Feed) -> Iterator[int]:
        """Make ready each stretch in which noise and faults are known, and yield the step that ends it."""
        step, end = self._setting.step, self._last_step + 1
        changes = [math.ceil(time / step - 1e-9) for time in self._faults.change_times()]
        while self._goes_on(end):
            done = self.progress.steps
            if done % _BLOCK == 0:
                self._wind.standard_normal(out=self._buffers.noise)
                self._chance.random(out=self._buffers.chance)
            for news in self._faults.advance(done * step, 0.0):
                feed.message(done * step, Level.WARNING, news)
                world, _, commands, states = self._faults.conditions
                assert world is not None
                self._setting = self._setting._replace(world=world, commands=commands, states=states)
            yield min(end, (done // _BLOCK + 1) * _BLOCK, *(change for change in changes if change > done))

    def _snapshot(
        self,
        now: float,
        reference: gacore.Reference,
        step: ControlStep | None,
        make: Callable[[gacore.Order], Setpoint],
    ) -> Snapshot:
        setting, truth, mixed = self._setting, self.progress.truth, self._setting.has_rate_loop
        setpoint = make(step.order) if step and mixed else None
        link = LinkHealth(
            setting.commands.delay + setting.states.delay, 0.0, setting.states.loss, self.progress.steps
        )
        return Snapshot(
            now,
            Phase.TRACKING,
            now,
            truth.state,
            TrueState(truth.state, truth.tilt.value, truth.wind),
            reference,
            step,
            setpoint,
            step.order.tilt if step else reference.tilt,
            self.progress.throttles if mixed else None,
            True,
            True,
            Mode.OFFBOARD.nav_state,
            link,
            0.0,
            0.0,
        )


def _start(scenario: Scenario, first: gacore.Reference) -> State:
    direct = scenario.direct
    attitude = first.preferred.attitude * ~thrust_frame(first.tilt)
    if direct.start_attitude_deg is not None:
        attitude = gacore.from_euler(*map(math.radians, direct.start_attitude_deg))
    position = first.motion.position + Vector(*direct.start_offset_ned)
    return State(position, Vector(*direct.start_velocity_ned), attitude, Bivector(*direct.start_rate))


@lru_cache(maxsize=32)
def _references(course: Course, step: float, block: int) -> tuple[int, np.ndarray]:
    """The first step and the references of a block. A campaign flies the same ones again and again."""
    reach = math.ceil(_REACH / step)
    first = max(block * _BLOCK - reach, 0)
    end = min((block + 1) * _BLOCK, math.ceil(course.duration / step) + 1) + reach
    return first, np.array([kernels.reference_row(course(index * step)) for index in range(first, end)])
