"""A flight in direct mode: stepped from Python with telemetry, or all in machine code for its figures."""

import math
from collections.abc import Iterator
from copy import deepcopy
from functools import lru_cache
from typing import Any

import numpy as np

import gacore
from gacore import ZERO_BIVECTOR, Bivector, ControlStep, Course, State, Vector
from gacore.airframe import thrust_frame
from gacore.control.drive import fitted, real_tilts
from gacore.control.loop import in_trim
from gacore.control.observer import ObserverModel
from gacore.hinge_allocation import tilts_for
from gacore.jit import packed, read_row, row_of
from gacore.mounts import tilts_of
from hil.parameters.derivation import for_vehicle, gains_for, twist_per_yaw
from hil.plant.dynamics import first_state
from hil.plant.hinges import steady_commands
from hil.plant.wind import NO_NOISE, developed_gusts
from hil.px4.firmware import SetpointMaker, inner_loop, require_rotor_count
from hil.px4.modes import Mode
from hil.safety.oscillation import Swings, describe_oscillation
from hil.safety.supervisor import NONE, LimitCheck, explain, safety_limits, servo_failure, stale_state
from hil.scenario.model import Direct
from hil.scenario.plugin_controller import control_loop
from hil.scenario.plugins import describe
from hil.seeds import Stream, generator
from hil.sim import direct_step as kernels
from hil.sim.direct_step import (
    Buffers,
    DirectModel,
    DirectState,
    LinkDraws,
    LinkState,
    ReferenceTable,
)
from hil.sim.faults import FaultSchedule
from hil.sim.sensing import STATE_AGE, STATE_PERIOD, Errors, SensingDraws, hidden_delay, sensing_for
from hil.sim.setup import DirectSetup
from hil.standin.defaults import STOCK
from hil.standin.rate_loop import rate_loop_for, steady_at
from hil.telemetry.feed import Feed, Level, LinkHealth, Snapshot, true_state
from hil.telemetry.phase import Phase
from hil.telemetry.score import ErrorStatistics, figures
from hil.telemetry.shake import SAMPLE_SIZE, ShakeMeter
from hil.telemetry.summary import Ending, Outcome

_BLOCK = 2048
"""Steps for which random numbers are drawn, and references tabulated, at a time."""
_REACH = 1.1
"""Seconds before and after a block for which a delayed or predicting controller may ask the reference."""


class DirectFlight:
    """The controller and the plant joined without an autopilot."""

    def __init__(self, setup: DirectSetup, course: Course) -> None:
        simulation = setup.simulation
        direct = setup.direct
        table = setup.controller
        ideal = direct.actuators == "ideal"
        nominal = simulation.vehicle.airframe(direct.gravity)
        airframe = _idealised(nominal) if ideal else nominal
        self.airframe = airframe
        self.parameters = {
            **STOCK,
            **for_vehicle(simulation.vehicle),
            **gains_for(simulation.vehicle),
            **setup.parameters,
        }
        self.failure: str | None = None
        self._table = table
        self._has_hinges = bool(simulation.vehicle.hinges)
        self._course = course
        self._last_step = math.floor(course.duration / direct.step + 1e-9)
        plant = simulation.plant_model(airframe, direct.ground)
        if ideal:
            hinges = tuple(hinge._replace(servo=_ideal_servo(hinge.servo)) for hinge in plant.hinges)
            plant = plant._replace(hinges=hinges)
        self._faults = FaultSchedule(simulation.faults, simulation.link, plant)
        self._wind = generator(simulation.seed, Stream.WIND)
        self._chance = generator(simulation.seed, Stream.COMMANDS)
        self._noise = generator(simulation.seed, Stream.IMU)

        require_rotor_count(self.parameters, len(airframe.rotors.positions))
        rate_loop = rate_loop_for(self.parameters)
        world, _, commands, states = self._faults.conditions
        assert world is not None
        has_rate_loop = direct.actuators == "rate-loop"
        as_px4 = direct.sensing == "px4"
        inner = inner_loop(rate_loop.firmware, airframe, 0.0) if has_rate_loop else gacore.InnerLoop()
        self._observers = ObserverModel(
            airframe, fitted(inner, airframe.rotors), table.observers(airframe, exact_state=ideal)
        )
        first = course(0.0)
        full_thrust = math.inf if ideal else table.most_thrust(nominal)
        self._set_model(
            DirectModel(
                airframe=airframe,
                world=world,
                rate_loop=rate_loop,
                has_rate_loop=has_rate_loop,
                twist_per_yaw=twist_per_yaw(simulation.vehicle, self.parameters),
                latency=0 if ideal else 1,  # a real rate loop sees a setpoint on its next sample
                commands=commands,
                states=states,
                limits=safety_limits(setup.safety, full_thrust, first.motion.position, direct.ground),
                max_state_age=setup.safety.max_state_age,
                step=direct.step,
                sample_every=max(round(1.0 / (setup.log_rate * direct.step)), 1),
                score_from=setup.shake.score_from,
                sensing=sensing_for(simulation.sensors, direct.step) if as_px4 else None,
                state_every=max(round(STATE_PERIOD / direct.step), 1) if as_px4 else 1,
                state_age=round(STATE_AGE / direct.step) if as_px4 else 0,
            )
        )
        state = _start(direct, first, airframe.rotors)
        self._trim = (0.0, state, airframe.body.mass * airframe.body.gravity, _first_tilt(airframe, first))
        self._start = in_trim(airframe, *self._trim, blend=False)
        loop, memory = self._start
        gusts = developed_gusts(self._wind)
        actuators = loop.observer.actuators
        truth = first_state(
            world, state, actuators.thrusts, real_tilts(gacore.Learnt(), actuators).value, gusts
        )
        angles = tuple(angle.value for angle in truth.hinges)
        self.present = DirectState(
            steps=0,
            truth=truth,
            rate_loop=steady_at(state.rate),
            integral=ZERO_BIVECTOR,
            throttles=truth.thrusts * 0.0,
            angles=angles,
            link=LinkState(),
            check=LimitCheck(NONE, 0.0, math.inf),
            statistics=ErrorStatistics(),
            errors=Errors(),
        )
        ring_size = math.ceil(2.0 * _REACH / direct.step)
        self._buffers = Buffers(
            wire=deepcopy(memory.orders),
            states=np.empty((ring_size, len(row_of(state)))),
            arrivals=np.empty(ring_size),
            gusts=np.empty((_BLOCK, len(NO_NOISE))),
            draws=np.empty((_BLOCK, len(row_of(LinkDraws())))),
            noises=np.empty((_BLOCK if as_px4 else 0, len(row_of(SensingDraws())))),
            motions=np.empty((_BLOCK, SAMPLE_SIZE + len(truth.thrusts))),
            swings=np.array([row_of(Swings())]),
            hinge_commands=steady_commands(angles, direct.step),
        )
        self._shake = ShakeMeter(setup.shake)

    def _set_model(self, model: DirectModel) -> None:
        if model.sensing is not None:
            model = model._replace(hidden_delay=hidden_delay(model.commands.delay + model.states.delay))
        self._model = model
        self._packed = packed(model)

    def figures(self) -> dict[str, Any]:
        """Those of `summary.json` that the flight so far gives."""
        return figures(self.present.statistics) | self._shake.figures()

    def ending(self) -> Ending:
        """The outcome so far, and its reason."""
        check = self.present.check
        if self.failure:
            return Ending(Outcome.ABORTED, self.failure)
        if check.breach == NONE:
            return Ending(Outcome.COMPLETED, None)
        if check.breach == kernels.CRASHED:
            return Ending(Outcome.CRASHED, "the vehicle hit the ground")
        if check.breach == kernels.NOT_FINITE:
            return Ending(Outcome.ABORTED, "the controller's command is not finite")
        if check.breach == kernels.SERVO_FAILED:
            return Ending(Outcome.ABORTED, servo_failure(check.saturated_since, check.value))
        if check.breach == kernels.OSCILLATING:
            swings = read_row(self._buffers.swings, 0, Swings())
            return Ending(Outcome.ABORTED, describe_oscillation(swings, self._model.limits.oscillation))
        if check.breach == kernels.STALE:
            return Ending(Outcome.ABORTED, stale_state(check.value, self._model.max_state_age))
        return Ending(Outcome.ABORTED, explain(self._model.limits, check))

    def fly_without_telemetry(self) -> None:
        """Fly to the end, in machine code unless the controller is a user's. `present` has the score."""
        law = self._table.law
        step = self._model.step
        fly = None
        if law is None:
            for _ in self.steps(Feed()):
                pass
            return
        constants = packed(self._observers), packed(self._table.tuning(self.airframe)), self._buffers
        loop, memory = self._start
        for until in self._segments(Feed()):
            references = _references(self._course, step, self.present.steps // _BLOCK)
            arguments = (self._packed, *constants, references, memory, self.present, loop, until)
            fly = fly or kernels.compiled_flight(law).bind(*arguments)
            self.present, loop = fly(*arguments)

    def steps(self, feed: Feed) -> Iterator[float]:
        """An iterator that flies one step at a time, and yields its time. Setting `failure` stops it.

        All is compiled before this returns.
        """
        buffers = self._buffers
        present = self.present
        shared = (self._packed, buffers, present)
        airframe, inner, observers = self._observers
        loop = control_loop(airframe, self._table.build(airframe), observers, inner)
        loop.take_over(*self._trim, blend=False)
        receive = kernels.RECEIVE.bind(*shared)
        send = kernels.SEND.bind(*shared, present.link, State(), _any_step(airframe), loop.learnt)
        advance = kernels.ADVANCE.bind(*shared, present.link, present.check, gacore.Reference())
        make_setpoint = SetpointMaker(airframe.rotors, self._model.rate_loop.firmware)

        def fly() -> Iterator[float]:
            step = None
            for until in self._segments(feed):
                while self._goes_on(until):
                    model = self._packed
                    present = self.present
                    check = self.present.check
                    now = present.steps * self._model.step
                    link, fresh, sample, acts_at = receive(model, buffers, present)
                    try:
                        reference = self._course(now)
                        if fresh:
                            step = loop.step(sample.time, sample.state, acts_at, self._course)
                            link, check = send(model, buffers, present, link, sample.state, step, loop.learnt)
                    except gacore.NonFiniteCommandError:
                        check = LimitCheck(kernels.NOT_FINITE, 0.0, 0.0)
                    except (Exception, SystemExit) as error:  # a user's code may raise anything
                        self.failure = f"the controller failed: {describe(error)}"
                        return
                    if feed.listeners and present.steps % self._model.sample_every == 0:
                        feed.sample(
                            self._snapshot(now, reference, step, make_setpoint)._replace(learnt=loop.learnt)
                        )
                    self.present = advance(model, buffers, present, link, check, reference)
                    yield now

        return fly()

    def _goes_on(self, until: int) -> bool:
        return self.present.steps < until and self.present.check.breach == NONE and not self.failure

    def _segments(self, feed: Feed) -> Iterator[int]:
        """Split the flight where a block or a fault begins or ends, and yield each segment's last step.

        Before a segment its random numbers are drawn and its faults applied. After it its shake is measured.
        """
        step = self._model.step
        end = self._last_step + 1
        changes = [math.ceil(time / step - 1e-9) for time in self._faults.change_times()]
        while self._goes_on(end):
            done = self.present.steps
            if done % _BLOCK == 0:
                self._wind.standard_normal(out=self._buffers.gusts)
                self._noise.standard_normal(out=self._buffers.noises)
                self._chance.random(out=self._buffers.draws)
            for news in self._faults.advance(done * step, 0.0):
                feed.message(done * step, Level.WARNING, news)
                world, _, commands, states = self._faults.conditions
                assert world is not None
                self._set_model(self._model._replace(world=world, commands=commands, states=states))
            yield min(end, (done // _BLOCK + 1) * _BLOCK, *(change for change in changes if change > done))
            sampled = np.arange(done, self.present.steps)
            self._shake.add(self._buffers.motions[sampled[sampled % self._model.sample_every == 0] % _BLOCK])

    def _snapshot(
        self,
        now: float,
        reference: gacore.Reference,
        step: ControlStep | None,
        make: SetpointMaker,
    ) -> Snapshot:
        model = self._model
        truth = self.present.truth
        mixed = self._model.has_rate_loop
        make.integral = self.present.integral
        servo_yaw = step.order.twist_tilt / model.twist_per_yaw if step and model.twist_per_yaw else 0.0
        return Snapshot(
            now,
            Phase.TRACKING,
            now,
            truth.state,
            true_state(model.world, truth),
            reference,
            step,
            make(step.order, 0.0, servo_yaw) if step and mixed else None,
            step.order.tilt if step else reference.tilt,
            self.present.throttles if mixed else None,
            True,
            True,
            Mode.OFFBOARD.nav_state,
            LinkHealth(model.commands.delay + model.states.delay, 0.0, model.states.loss, self.present.steps),
            0.0,
            0.0,
            hinge_commands=self.present.angles if self._has_hinges else (),
        )


def _idealised(airframe: gacore.Airframe) -> gacore.Airframe:
    """The same vehicle with rotors and a servo that do anything at once."""
    return airframe._replace(
        rotors=airframe.rotors._replace(min_thrust=-math.inf, max_thrust=math.inf, lag=0.0),
        servo=_ideal_servo(airframe.servo),
    )


def _ideal_servo(servo: gacore.Servo) -> gacore.Servo:
    return servo._replace(frequency=math.inf, max_rate=math.inf, delay=0.0)


def _any_step(airframe: gacore.Airframe) -> ControlStep:
    """A control step of the right shape, to compile for."""
    allocation = gacore.allocate(airframe.rotors, gacore.Wrench(1.0), 0.0)
    order = gacore.Order(allocation.thrusts, ZERO_BIVECTOR, ZERO_BIVECTOR, 0.0)
    return ControlStep(
        gacore.Observation(), gacore.Reference(), gacore.Command(0.0, ZERO_BIVECTOR), allocation, order
    )


def _first_tilt(airframe: gacore.Airframe, first: gacore.Reference) -> float:
    """The reference's, or that which hovers at the preferred pitch if the controller is to choose."""
    if not first.coordination:
        return first.tilt
    return tilts_for(airframe, tilts_of((~first.preferred.attitude).rotate(gacore.E3))).forward


def _start(direct: Direct, first: gacore.Reference, rotors: gacore.Rotors) -> State:
    attitude = first.preferred.attitude * ~thrust_frame(gacore.net_tilt(rotors, first.tilt))
    if direct.start_attitude_deg is not None:
        attitude = gacore.from_euler(*map(math.radians, direct.start_attitude_deg))
    position = first.motion.position + Vector(*direct.start_offset_ned)
    return State(position, Vector(*direct.start_velocity_ned), attitude, Bivector(*direct.start_rate))


@lru_cache(maxsize=32)
def _references(course: Course, step: float, block: int) -> ReferenceTable:
    """The references of a block. A campaign flies the same ones again and again."""
    reach = math.ceil(_REACH / step)
    first = max(block * _BLOCK - reach, 0)
    end = min((block + 1) * _BLOCK, math.ceil(course.duration / step) + 1) + reach
    return ReferenceTable(
        np.array([row_of(course(index * step)) for index in range(first, end)]), first, step
    )
