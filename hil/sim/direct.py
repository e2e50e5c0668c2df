"""A flight in direct mode, stepped from Python with telemetry. `direct_batch` flies many at once."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

import gacore
from gacore import ZERO_BIVECTOR, Bivector, ControlStep, Course, State, Vector
from gacore.airframe_model import AirframeModel
from gacore.control.drive import ordered_angles, steady_history, with_slots
from gacore.control.gyro_loop import settled_at
from gacore.control.loop import StateSample, in_trim, steady_order
from gacore.geometry import Geometry
from gacore.hinge_allocation import tilts_for
from gacore.jit import Slots, World, packed, ring_length, row_of
from gacore.motors import throttle_at
from gacore.net_thrust import net_tilts
from gacore.tilts import thrust_frame, tilts_of
from hil.controllers.plug_in import control_loop, signals_of
from hil.plant.dynamics import first_state
from hil.plant.wind import NO_NOISE, developed_gusts
from hil.px4.firmware import SetpointMaker
from hil.px4.modes import Mode
from hil.safety import breaches
from hil.safety.breaches import NO_BREACH
from hil.safety.limits import explain, safety_limits, stale_state
from hil.safety.supervisor import first_memory
from hil.safety.verdict import Verdict, ending_of
from hil.scenario.model import Direct
from hil.scenario.plugins import describe
from hil.seeds import Stream, generator
from hil.sim import direct_step as kernels
from hil.sim.direct_step import (
    Buffers,
    Controlled,
    DirectModel,
    DirectState,
    FlightArrays,
    FlightConstants,
    FlownSteps,
    LinkDraws,
    LinkState,
    Progress,
    Reception,
    Rows,
    direct_step_from,
)
from hil.sim.direct_vehicle import known_vehicle
from hil.sim.faults import FaultSchedule
from hil.sim.impairment import REORDERING_DELAY
from hil.sim.sensing import STATE_AGE, STATE_PERIOD, Errors, SensingDraws, hidden_delay, sensing_for
from hil.sim.setup import DirectSetup
from hil.standin.rate_loop import steady_at
from hil.telemetry.feed import Feed, Level, LinkHealth, Snapshot, true_state
from hil.telemetry.phase import Phase
from hil.telemetry.score import ErrorStatistics, figures
from hil.telemetry.shake import SAMPLE_SIZE, ShakeMeter
from hil.telemetry.summary import Ending, touchdown_figures

BLOCK = 2048
"""Steps for which random numbers are drawn, and references tabulated, at a time."""
_SPARE_STEPS = 4
"""In a ring, for rounding and for the steps that any link takes."""
_LONGEST_GAP = 4.0
"""Seconds between two states, across which the observers still replay the orders."""

_in_trim = lru_cache(maxsize=16)(in_trim)
"""Flights may share the arrays of a start, since a batch copies them."""


class DirectFlight:
    """The controller and the plant joined without an autopilot."""

    def __init__(self, setup: DirectSetup, course: Course) -> None:
        simulation = setup.simulation
        direct = setup.direct
        table = setup.controller
        ideal = direct.actuators == "ideal"
        known = known_vehicle(setup)
        airframe = known.airframe
        modelled = known.observers.airframe
        self.airframe = airframe
        self.parameters = dict(known.parameters)
        self._known = known
        self.failure: str | None = None
        self.law = table.law
        self.fits_a_batch = table.law is not None and not table.free_hinges
        self._table = table
        self._vehicle = simulation.vehicle
        self.course = course
        self.last_step = math.floor(course.duration / direct.step + 1e-9)
        plant = simulation.plant_model(airframe, direct.ground)
        self._faults = FaultSchedule(simulation.faults, simulation.link, plant)
        self._wind = generator(simulation.seed, Stream.WIND)
        self._chance = generator(simulation.seed, Stream.COMMANDS)
        self._noise = generator(simulation.seed, Stream.IMU)

        world, _, commands, states = self._faults.conditions
        assert world is not None
        as_px4 = direct.sensing == "px4"
        first = course(0.0)
        self._set_model(
            DirectModel(
                known=known.observers,
                world=world,
                rate_loop=known.rate_loop,
                has_rate_loop=known.route.has_rate_loop,
                has_gyro_loop=known.route.has_gyro_loop,
                gyro_filters=known.gyro_filters,
                twist_per_yaw=known.twist_per_yaw,
                latency=0 if ideal else 1,  # a real rate loop sees a setpoint on its next sample
                commands=commands,
                states=states,
                limits=safety_limits(
                    setup.safety,
                    known.watched,
                    first.motion.position,
                    simulation.sensors.is_mocap,
                    direct.ground,
                ),
                max_state_age=setup.safety.max_state_age,
                step=direct.step,
                sample_every=max(round(1.0 / (setup.log_rate * direct.step)), 1),
                score_from=setup.shake.score_from,
                sensing=sensing_for(simulation.sensors, direct.step),
                is_exact=not as_px4,
                state_every=max(round(STATE_PERIOD / direct.step), 1) if as_px4 else 1,
                state_age=round(STATE_AGE / direct.step) if as_px4 else 0,
            )
        )
        state = _start(direct, first, airframe.geometry)
        self._trim = (0.0, state, airframe.weight, _first_tilt(modelled, first))
        longest_gap = min(setup.safety.max_state_age, _LONGEST_GAP)
        replayed = (longest_gap + airframe.servo.delay) / direct.step + 2.0 * self.steps_in_transit()
        self._start = _in_trim(modelled, *self._trim, False, ring_length(replayed))
        self.first_order = with_slots(steady_order(modelled, *self._trim[1:]))
        geometry, thrusts = airframe.geometry, self.first_order.thrusts
        angles = ordered_angles(geometry, self.first_order)
        truth = first_state(world, state, thrusts, angles, developed_gusts(self._wind))
        throttles = [
            throttle_at(*pair, geometry.curve) for pair in zip(geometry.rotors, thrusts, strict=True)
        ]
        self.present = DirectState(
            steps=0,
            truth=truth,
            rate_loop=steady_at(state.rate),
            gyro=settled_at(state.rate),
            integral=ZERO_BIVECTOR,
            throttles=Slots(throttles if self._known.route.damps_rates else [math.nan] * len(throttles)),
            angles=Slots.of((angle.value for angle in truth.hinges), 0.0),
            progress=Progress(LinkState(), first_memory(modelled, self.model.limits), NO_BREACH),
            verdict=Verdict(),
            statistics=ErrorStatistics(),
            errors=Errors(),
        )
        self.buffers = self._own_buffers()
        self._shake = ShakeMeter(setup.shake)

    def buffers_of(self, orders: float, states: float, hinge_commands: float) -> Buffers:
        """With rings that hold at least so many, and one row for all else."""
        return Buffers(
            wire=steady_history(self.first_order, orders),
            states=np.zeros((ring_length(states), len(row_of(State())))),
            arrivals=np.zeros(ring_length(states)),
            gusts=np.zeros((1, len(NO_NOISE))),
            draws=np.zeros((1, len(row_of(LinkDraws())))),
            noises=np.zeros((1, len(row_of(SensingDraws())))),
            motions=np.zeros((1, SAMPLE_SIZE)),
            hinge_commands=np.tile(self.present.angles, (ring_length(hinge_commands), 1)),
            gyros=np.tile(
                self.present.gyro.rate, (ring_length(2.0 * states if self.model.has_gyro_loop else 1), 1)
            ),
        )

    def _own_buffers(self) -> Buffers:
        """Each is as short as this flight allows, since those of a batch are to stay in the cache."""
        model = self.model
        dead_time = model.world.airframe.servo.delay
        in_transit = self.steps_in_transit()
        buffers = self.buffers_of(in_transit, in_transit, dead_time / model.step + _SPARE_STEPS)
        air = model.world.air
        is_gusty = any(air.sigma) or air.wind_at_20ft > 0.0
        is_chancy = any(link.jitter or link.loss or link.reordering for link in self._faults.links())
        return buffers._replace(
            gusts=_rows_like(buffers.gusts, BLOCK if is_gusty else 1),
            draws=_rows_like(buffers.draws, BLOCK if is_chancy else 1),
            noises=_rows_like(buffers.noises, 1 if model.is_exact else BLOCK),
            motions=_rows_like(buffers.motions, ring_length(BLOCK / model.sample_every)),
        )

    def steps_in_transit(self) -> float:
        """The most from when a state is measured, or a command sent, until it arrives."""
        links = self._faults.links()
        longest = max(link.delay + link.jitter + REORDERING_DELAY * bool(link.reordering) for link in links)
        return (longest + STATE_AGE + hidden_delay(2.0 * longest)) / self.model.step + _SPARE_STEPS

    def _set_model(self, model: DirectModel) -> None:
        if not model.is_exact:
            model = model._replace(hidden_delay=hidden_delay(model.commands.delay + model.states.delay))
        self.model = model

    def fault_steps(self) -> list[int]:
        """The steps at which a fault begins or ends."""
        return [math.ceil(time / self.model.step - 1e-9) for time in self._faults.change_times()]

    def apply_faults(self, steps: int) -> list[str]:
        """Make `model` what it is after so many steps, and say what began or ended."""
        if news := self._faults.advance(steps * self.model.step, 0.0):
            world, _, commands, states = self._faults.conditions
            assert world is not None
            self._set_model(self.model._replace(world=world, commands=commands, states=states))
        return news

    def figures(self) -> dict[str, Any]:
        """Those of `summary.json` that the flight so far gives."""
        return figures(self.present.statistics) | self._shake.figures() | self.touchdown()

    def touchdown(self) -> dict[str, float | None]:
        """Those of them that say how the vehicle hit the ground, if it did."""
        return touchdown_figures(self.present.verdict.touchdown)

    def ending(self) -> Ending:
        """The outcome so far, and its reason."""
        return ending_of(self.present.verdict, self.failure or self._breach())

    def _breach(self) -> str | None:
        breach = self.present.progress.breach
        match breach.kind:
            case breaches.CRASHED:
                return None  # the verdict tells of it
            case breaches.NOT_FINITE:
                return "the controller's command is not finite"
            case breaches.STALE:
                return stale_state(breach.value, self.model.max_state_age)
        return explain(self.model.limits, breach)

    def world(self) -> World[FlightConstants, FlownSteps, FlightArrays]:
        """This flight as one of a batch. The constants are the present ones; the rest is for its start."""
        loop, memory = self._start
        return World(
            FlightConstants(self.model, self._known.tuning),
            FlownSteps(self.present, loop),
            FlightArrays(self.buffers, memory),
        )

    def steps(self, feed: Feed) -> Iterator[float]:
        """An iterator that flies one step at a time, and yields its time. Setting `failure` stops it.

        All is compiled before this returns.
        """
        known = self._known
        controller = self._table.resolved(self.airframe, self._vehicle).build()
        loop = control_loop(known.observers.airframe, controller, known.observers.observers, known.inner)
        loop.take_over(*self._trim, blend=False)
        make_setpoint = SetpointMaker(self.airframe.geometry, self.model.rate_loop.firmware)
        reference_at = self.course if self.law is None else self._tabulated_reference
        latest: ControlStep | None = None

        def control(_: None, unused: Any, sample: StateSample, acts_at: float) -> Controlled:
            nonlocal latest
            try:
                latest = loop.step(sample.time, sample.state, acts_at, reference_at)
            except gacore.NonFiniteCommandError:
                return Controlled(False, unused, any_step, loop.actuation)
            return Controlled(True, unused, latest, loop.actuation)

        def logged_reference(_: None, steps: int) -> gacore.Reference:
            now = steps * self.model.step
            reference = self.course(now)
            if feed.listeners and steps % self.model.sample_every == 0:
                snapshot = self._snapshot(now, reference, latest, make_setpoint)
                feed.sample(snapshot._replace(learnt=loop.learnt, signals=signals_of(controller)))
            return reference

        shared = (packed(self.model), self.buffers, self.present)
        any_step = _any_step(self.first_order)
        any_reception = Reception(LinkState(), True, StateSample(0.0, State(), True), 0.0)
        direct_step = direct_step_from(
            kernels.RECEIVE.bind(*shared),
            control,
            kernels.SEND.bind(*shared, any_reception, any_step, loop.actuation),
            logged_reference,
            kernels.ADVANCE.bind(*shared, self.present.progress, gacore.Reference()),
        )

        def fly() -> Iterator[float]:
            for until in self.segments(feed):
                model = packed(self.model)
                while self._goes_on(until):
                    now = self.present.steps * self.model.step
                    try:
                        self.present, _ = direct_step(model, self.buffers, None, (self.present, None))
                    except (Exception, SystemExit) as error:  # a user's code may raise anything
                        self.failure = f"the controller failed: {describe(error)}"
                        return
                    yield now

        return fly()

    def _tabulated_reference(self, time: float) -> gacore.Reference:
        """At the very time of a batch's table, since an unstable flight would show the rounding."""
        return self.course(round(time / self.model.step) * self.model.step)

    def _goes_on(self, until: int) -> bool:
        return (
            self.present.steps < until
            and self.present.progress.breach.kind == breaches.NONE
            and not self.failure
        )

    def segments(self, feed: Feed) -> Iterator[int]:
        """Split the flight where a block or a fault begins or ends, and yield each segment's last step.

        Before a segment its random numbers are drawn and its faults applied. After it its shake is measured.
        """
        every = self.model.sample_every
        end = self.last_step + 1
        changes = self.fault_steps()
        while self._goes_on(end):
            done = self.present.steps
            if done % BLOCK == 0:
                _draw(self._wind.standard_normal, self.buffers.gusts, end - done)
                _draw(self._noise.standard_normal, self.buffers.noises, end - done)
                _draw(self._chance.random, self.buffers.draws, end - done)
            for news in self.apply_faults(done):
                feed.message(done * self.model.step, Level.WARNING, news)
            yield min(end, (done // BLOCK + 1) * BLOCK, *(change for change in changes if change > done))
            samples = np.arange(math.ceil(done / every), math.ceil(self.present.steps / every))
            self._shake.add(self.buffers.motions[samples % len(self.buffers.motions)])

    def _snapshot(
        self,
        now: float,
        reference: gacore.Reference,
        step: ControlStep | None,
        make: SetpointMaker,
    ) -> Snapshot:
        model = self.model
        truth = self.present.truth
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
            make(step.order, 0.0, servo_yaw) if step and model.has_rate_loop else None,
            step.order.tilt if step else reference.tilt,
            self.present.throttles if self._known.route.damps_rates else None,
            True,
            True,
            Mode.OFFBOARD.nav_state,
            LinkHealth(model.commands.delay + model.states.delay, 0.0, model.states.loss, self.present.steps),
            0.0,
            0.0,
            hinge_commands=self.present.angles if self._vehicle.hinges else (),
        )


def _rows_like(row: Rows, count: int) -> Rows:
    return np.zeros((count, row.shape[1]))


def _draw(source: Callable[[tuple[int, int]], Rows], block: Rows, steps_left: int) -> None:
    if len(block) == BLOCK:  # or else the flight has no use for them
        block[:steps_left] = source((min(steps_left, BLOCK), block.shape[1]))


def _any_step(order: gacore.Order) -> ControlStep:
    """A control step of the right shape, to compile for."""
    allocation = gacore.Allocation(order.thrusts, gacore.Wrench(), 1.0, 1.0)
    return ControlStep(
        gacore.Observation(), gacore.Reference(), gacore.Command(0.0, ZERO_BIVECTOR), allocation, order
    )


def _first_tilt(airframe: AirframeModel, first: gacore.Reference) -> float:
    """The reference's, or that which hovers at the preferred pitch if the controller is to choose."""
    if not first.coordination:
        return first.tilt
    return tilts_for(airframe, tilts_of((~first.preferred.attitude).rotate(gacore.E3))).forward


def _start(direct: Direct, first: gacore.Reference, geometry: Geometry) -> State:
    attitude = first.preferred.attitude * ~thrust_frame(net_tilts(geometry, gacore.Tilts(first.tilt)))
    if direct.start_attitude_deg is not None:
        attitude = gacore.from_euler(*map(math.radians, direct.start_attitude_deg))
    position = first.motion.position + Vector(*direct.start_offset_ned)
    return State(position, Vector(*direct.start_velocity_ned), attitude, Bivector(*direct.start_rate))
