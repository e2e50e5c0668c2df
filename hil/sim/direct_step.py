"""One step of the closed loop without MAVLink: a state arrives, a command leaves, the plant moves on."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore import Bivector, Command, ControlStep, Observation, Order, Reference, State, Tuning
from gacore.airframe_model import AirframeModel
from gacore.control.drive import CommandHistory, order_at, ordered_angle, record
from gacore.control.gyro_loop import GyroFilters, GyroMemory, filter_gyro
from gacore.control.laws import any_law
from gacore.control.loop import (
    Actuation,
    LoopState,
    StateSample,
    actuation_of,
    control_step_from,
    issue,
    observe_state,
)
from gacore.control.observer import Memory, ObserverModel
from gacore.jit import BatchKernel, Kernel, Slots, jitable, read_row, ring_place, scratch, write_row
from gacore.motors import thrust_at
from hil.plant.dynamics import PlantModel, PlantState, step_world
from hil.plant.hinges import after_dead_time
from hil.plant.wind import NO_NOISE
from hil.px4.firmware import setpoint_and_integral
from hil.routes.motor_commands import throttles_for
from hil.safety.breaches import CRASHED, NO_RIVAL, NONE, NOT_FINITE, STALE, Breach
from hil.safety.room import NO_ROOM
from hil.safety.supervisor import (
    EVERY_DUTY,
    SafetyLimits,
    SupervisedMoment,
    SupervisorMemory,
    first_breach,
    is_saturated,
    supervise,
)
from hil.safety.verdict import Moment, Verdict, judge
from hil.sim.impairment import LinkDraw, LinkImpairment, arrival_time
from hil.sim.sensing import Errors, Sensing, SensingDraws, estimate, step_errors
from hil.standin.rate_loop import RateLoop, RateLoopState, step_rate_loop
from hil.telemetry.score import ErrorStatistics, add_sample
from hil.telemetry.shake import motion_sample

Rows = NDArray[np.float64]


class DirectModel(NamedTuple):
    """What stays the same from one fault's beginning or end to the next."""

    known: ObserverModel
    """The vehicle as the controller knows it."""
    world: PlantModel
    rate_loop: RateLoop
    has_rate_loop: bool
    has_gyro_loop: bool
    """We command the motors. The loop's gain and lag are in `known`."""
    gyro_filters: GyroFilters
    twist_per_yaw: float
    """The hinges' twist (rad) for a unit of the rate loop's yaw. Zero where the rotors give the yaw."""
    latency: int
    """Steps that a state and a command each take on a perfect link."""
    commands: LinkImpairment
    states: LinkImpairment
    limits: SafetyLimits
    max_state_age: float
    step: float
    """Seconds."""
    sample_every: int
    """Steps between two samples of the score."""
    score_from: float
    sensing: Sensing
    is_exact: bool
    """The controller then gets the true state, and `sensing` does not count."""
    state_every: int
    """Steps between two states."""
    state_age: int
    """Steps by which a state is old when it is sent."""
    hidden_delay: float = 0.0
    """Seconds by which each order acts later than the controller is told."""


class LinkDraws(NamedTuple):
    """One step's random numbers for the two directions of the link."""

    states: LinkDraw = LinkDraw()
    commands: LinkDraw = LinkDraw()


class Buffers(NamedTuple):
    """The arrays that the steps read and write."""

    wire: CommandHistory
    """The orders as they really arrive."""
    states: Rows
    """A ring of the latest states."""
    arrivals: NDArray[np.float64]
    """The time at which each of those arrives."""
    gusts: Rows
    """The wind's random numbers, a row for each step of the block. If none is needed, one of zeros."""
    draws: Rows
    """Likewise, `LinkDraws`."""
    noises: Rows
    """Likewise, `SensingDraws`."""
    motions: Rows
    """A ring of the latest `MotionSample`s."""
    hinge_commands: Rows
    """A ring of the latest, for the servos' dead time."""
    gyros: Rows
    """A ring of the latest filtered rates, for the link's delay."""


class LinkState(NamedTuple):
    """Where the link's two queues stand."""

    newest: int = -1
    """The step of the newest state that has arrived."""
    states_end: float = 0.0
    """When the last state that was sent arrives."""
    commands_end: float = 0.0
    """When the last command does."""
    ring_shift: int = 0
    """Added to a step's number for its place in a ring.

    It changes no result. Worlds of a batch that began at different times then still use the same places.
    """
    tilt: float = 0.0
    """That of the last order that was sent, whether or not it arrives."""


class Reception(NamedTuple):
    """What the controller has at the start of a step."""

    link: LinkState
    is_fresh: bool
    """Whether a newer state has arrived."""
    sample: StateSample
    """The newest state."""
    acts_at: float
    """When a command that is sent now is expected to act."""


class Progress(NamedTuple):
    """What a control step changes of a `DirectState`."""

    link: LinkState
    supervisor: SupervisorMemory
    breach: Breach


class DirectState(NamedTuple):
    """The simulation after a number of steps."""

    steps: int
    truth: PlantState
    rate_loop: RateLoopState
    gyro: GyroMemory
    integral: Bivector
    """Our copy of the rate loop's."""
    throttles: Slots[float]
    angles: Slots[float]
    """As commanded."""
    progress: Progress
    verdict: Verdict
    statistics: ErrorStatistics
    errors: Errors


class ReferenceTable(NamedTuple):
    """A course's references, a row for each step from `first` on."""

    rows: Rows
    first: int
    step: float


class FlownSteps(NamedTuple):
    """The simulation and the control loop after many steps."""

    present: DirectState
    loop: LoopState


class Controlled(NamedTuple):
    """What the controller made of a state."""

    is_finite: bool
    """If not, the step must not be sent."""
    loop: LoopState
    step: ControlStep
    actuation: Actuation


class _CompiledPilot(NamedTuple):
    known: ObserverModel
    law: int
    tuning: Tuning
    references: ReferenceTable
    memory: Memory


class FlightConstants(NamedTuple):
    """Those of one flight of a batch."""

    model: DirectModel
    tuning: Tuning


class FlightArrays(NamedTuple):
    """Those of one flight of a batch."""

    buffers: Buffers
    memory: Memory


class FlightSegment(NamedTuple):
    """What all flights of a batch are to fly next."""

    law: int
    references: ReferenceTable
    until: int
    """The step before which they stop."""


# The shapes that `read_row` is to give.
_ANY_STATE = State()
_ANY_REFERENCE = Reference()
_ANY_DRAWS = LinkDraws()
_ANY_NOISE = SensingDraws()


@jitable
def _on_grid(model: DirectModel, now: float, arrival: float) -> float:
    """The time of the step in which a message that arrives at `arrival` is acted on."""
    return now + model.step * (round((arrival - now) / model.step) + model.latency)


@jitable
def _next_errors(model: DirectModel, noises: Rows, present: DirectState, truth: PlantState) -> Errors:
    if model.is_exact:
        return present.errors
    shake = present.truth.state.attitude.rotate(truth.rough.shake)
    draws = read_row(noises, ring_place(noises, present.steps), _ANY_NOISE)
    return step_errors(model.sensing, present.errors, draws, shake, truth.rough.gyro_shake, model.step)


@jitable
def receive(model: DirectModel, buffers: Buffers, present: DirectState) -> Reception:
    """Put this step's state on the link, and take the newest one that has arrived off it."""
    now = present.steps * model.step
    link = pass_state(model, buffers, present)
    return Reception(
        link=link,
        is_fresh=link.newest > present.progress.link.newest,
        sample=newest_sample(model, buffers, link),
        acts_at=expected_action(model, now),
    )


@jitable
def expected_action(model: DirectModel, now: float) -> float:
    """When a command that is sent now is expected to act."""
    return _on_grid(model, now, now + model.commands.delay + model.commands.jitter / 2.0)


@jitable
def pass_state(model: DirectModel, buffers: Buffers, present: DirectState) -> LinkState:
    """Put this step's state on the link, and find the newest one that has arrived."""
    steps = present.steps
    link = present.progress.link
    now = steps * model.step
    arrivals = buffers.arrivals
    place = ring_place(arrivals, steps + link.ring_shift)

    draws = read_row(buffers.draws, ring_place(buffers.draws, steps), _ANY_DRAWS)
    arrival = arrival_time(model.states, draws.states, now, link.states_end)
    arrivals[place] = math.inf
    if arrival.time < math.inf and steps % model.state_every == 0:
        state = present.truth.state
        write_row(buffers.states, place, state if model.is_exact else estimate(state, present.errors))
        arrivals[place] = _on_grid(model, now, arrival.time) + model.state_age * model.step

    too_old = max(link.newest, steps - len(arrivals))
    newest = steps
    while (
        newest > too_old and arrivals[ring_place(arrivals, newest + link.ring_shift)] > now + model.step / 2.0
    ):
        newest -= 1
    # The loop starts in trim on the first state, so that one is fresh only if it comes at once.
    is_fresh = newest > too_old and (newest > 0 or steps == 0)
    return LinkState(
        newest if is_fresh else link.newest, arrival.queue_end, link.commands_end, link.ring_shift, link.tilt
    )


@jitable
def newest_sample(model: DirectModel, buffers: Buffers, link: LinkState) -> StateSample:
    """The state that has just arrived. The ring does not keep it for long."""
    state = read_row(buffers.states, ring_place(buffers.states, link.newest + link.ring_shift), _ANY_STATE)
    return StateSample(link.newest * model.step, state, True)


@jitable
def transmit(
    model: DirectModel, buffers: Buffers, present: DirectState, link: LinkState, order: Order
) -> LinkState:
    """Put an order on the wire."""
    now = present.steps * model.step
    draws = read_row(buffers.draws, ring_place(buffers.draws, present.steps), _ANY_DRAWS)
    arrival, commands_end = arrival_time(model.commands, draws.commands, now, link.commands_end)
    if arrival < math.inf:
        record(buffers.wire, _on_grid(model, now, arrival) + model.hidden_delay, order)
    return LinkState(link.newest, link.states_end, commands_end, link.ring_shift, order.tilt)


@jitable
def send(
    model: DirectModel,
    buffers: Buffers,
    present: DirectState,
    link: LinkState,
    order: Order,
    sample: SupervisedMoment,
) -> Progress:
    """Put an order on the wire, and have the supervisor judge the moment."""
    supervisor, findings = supervise(model.known.airframe, model.limits, present.progress.supervisor, sample)
    return Progress(transmit(model, buffers, present, link, order), supervisor, first_breach(findings))


@jitable
def _send_step(
    model: DirectModel,
    buffers: Buffers,
    present: DirectState,
    reception: Reception,
    step: ControlStep,
    actuation: Actuation,
) -> Progress:
    time, state, _ = reception.sample
    saturated = is_saturated(model.limits, step.command, step.allocation)
    now = present.steps * model.step
    seen, wanted = step.observation, step.reference.motion
    sample = SupervisedMoment(now, time, state, state, seen, wanted, saturated, actuation, EVERY_DUTY)
    return send(model, buffers, present, reception.link, step.order, sample)


@jitable
def _advance(
    model: DirectModel, buffers: Buffers, present: DirectState, progress: Progress, reference: Reference
) -> DirectState:
    """Score this moment against the reference, then move the plant on by a step."""
    steps = present.steps
    statistics = present.statistics
    if steps % model.sample_every == 0:
        now = steps * model.step
        state = present.truth.state
        tilt = progress.link.tilt if progress.link.newest >= 0 else reference.tilt  # as a flight's log has it
        moment = motion_sample(now, state, reference, tilt, present.throttles)
        write_row(buffers.motions, ring_place(buffers.motions, steps // model.sample_every), moment)
        if now >= model.score_from - 1e-9:
            statistics = add_sample(statistics, now, state, reference)
    return move(model, buffers, present, progress, statistics)


@jitable
def move(
    model: DirectModel,
    buffers: Buffers,
    present: DirectState,
    progress: Progress,
    statistics: ErrorStatistics,
) -> DirectState:
    """Step the rate loop, the plant and the estimate's errors, under the order that is in force."""
    steps, truth, rate_loop, filtered, integral, throttles, angles, _, verdict, _, errors = present
    link, supervisor, breach = progress
    step = model.step
    now = steps * step
    geometry = model.known.airframe.geometry
    order = order_at(buffers.wire, now + step / 2.0, throttles)
    twist = order.twist_tilt
    gyro = truth.state.rate + errors.rate
    if model.has_rate_loop:
        servo_yaw = twist / model.twist_per_yaw if model.twist_per_yaw else 0.0
        firmware = model.rate_loop.firmware
        setpoint, integral = setpoint_and_integral(firmware, geometry, order, integral, step, servo_yaw)
        rate_loop, _ = step_rate_loop(
            model.rate_loop,
            rate_loop,
            gyro,
            setpoint.rate,
            setpoint.thrust,
            step,
            setpoint.sideways,
            throttles,
        )
        twist = rate_loop.yaw * rate_loop.yaw_kept * model.twist_per_yaw
    elif model.has_gyro_loop:
        filtered = filter_gyro(model.gyro_filters, filtered, gyro, step)
        rate = _after_the_link(model, buffers.gyros, steps + link.ring_shift, filtered.rate)
        draws = read_row(buffers.draws, ring_place(buffers.draws, steps), _ANY_DRAWS)
        # The motors hold their throttles if either the gyro's sample or the answer to it is lost.
        if draws.states.loss >= model.states.loss and draws.commands.loss >= model.commands.loss:
            throttles_for(model.known.airframe, model.known.autopilot.gyro, order, rate, throttles)
    has_throttles = model.has_rate_loop or model.has_gyro_loop
    thrusts = scratch(0.0, len(throttles))
    for index in range(len(thrusts)):
        mixed = thrust_at(geometry.rotors[index], throttles[index], geometry.curve)
        thrusts[index] = mixed if has_throttles else order.thrusts[index]

    true_geometry = model.world.airframe.geometry
    for index in range(len(angles)):
        given_otherwise = geometry.hinges[index].share.twist * (twist - order.twist_tilt)
        angles[index] = ordered_angle(geometry, order, index) + given_otherwise
    followed = scratch(0.0, len(angles))
    after_dead_time(true_geometry, buffers.hinge_commands, steps + link.ring_shift, angles, step, followed)
    gusts = read_row(buffers.gusts, ring_place(buffers.gusts, steps), NO_NOISE)
    truth = step_world(model.world, truth, thrusts, followed, gusts, now, step)

    age = now - max(link.newest, 0) * step
    if truth.on_ground:  # in the air there is nothing to judge, with no room and no mode of PX4's
        moment = Moment(
            now + step, truth.state, True, present.truth.state, True, False, False, False, 0.0, NO_ROOM
        )
        verdict = judge(verdict, moment)
        breach = Breach(CRASHED, 0.0, 0.0, NO_RIVAL)
    elif age > model.max_state_age and breach.kind == NONE:
        breach = Breach(STALE, age, 0.0, NO_RIVAL)
    errors = _next_errors(model, buffers.noises, present, truth)
    progress = Progress(link, supervisor, breach)
    return DirectState(
        steps + 1,
        truth,
        rate_loop,
        filtered,
        integral,
        throttles,
        angles,
        progress,
        verdict,
        statistics,
        errors,
    )


@jitable
def _after_the_link(model: DirectModel, ring: Rows, steps: int, rate: Bivector) -> Bivector:
    """Record this step's filtered rate, and return the one whose command reaches the motors now."""
    write_row(ring, ring_place(ring, steps), rate)
    delay = model.commands.delay + model.states.delay + model.commands.jitter
    late = min(round(delay / model.step) + model.latency, len(ring) - 1)
    return read_row(ring, ring_place(ring, steps - late), rate)


def direct_step_from(
    receive: Callable[..., Reception],
    control: Callable[..., Controlled],
    send: Callable[..., Progress],
    reference_at: Callable[[Any, int], Reference],
    advance: Callable[..., DirectState],
) -> Callable[..., FlownSteps]:
    """Build the step from its parts. `pilot` is whatever `control` and `reference_at` need.

    From jitable functions it compiles as a whole, for campaigns. From kernels it runs in Python, around any
    controller and with a log.
    """

    def direct_step(model: DirectModel, buffers: Buffers, pilot: Any, flown: FlownSteps) -> FlownSteps:
        present, loop = flown
        reception = receive(model, buffers, present)
        progress = Progress(reception.link, present.progress.supervisor, present.progress.breach)
        if reception.is_fresh:
            is_finite, loop, step, actuation = control(pilot, loop, reception.sample, reception.acts_at)
            if is_finite:
                progress = send(model, buffers, present, reception, step, actuation)
            else:
                progress = Progress(
                    reception.link, progress.supervisor, Breach(NOT_FINITE, 0.0, 0.0, NO_RIVAL)
                )
        reference = reference_at(pilot, present.steps)
        return FlownSteps(advance(model, buffers, present, progress, reference), loop)

    return direct_step


@jitable
def _reference_at(table: ReferenceTable, time: float) -> Reference:
    row = min(max(round(time / table.step) - table.first, 0), len(table.rows) - 1)
    return read_row(table.rows, row, _ANY_REFERENCE)


@jitable
def _reference_in_step(pilot: _CompiledPilot, steps: int) -> Reference:
    return _reference_at(pilot.references, steps * pilot.references.step)


@jitable
def _law_of(
    airframe: AirframeModel, pilot: _CompiledPilot, observation: Observation, reference: Reference
) -> Command:
    return any_law(pilot.law, airframe, pilot.tuning, observation, reference)


_control_step = jitable(control_step_from(observe_state, _reference_at, _law_of, issue))


@jitable
def _control(pilot: _CompiledPilot, loop: LoopState, sample: StateSample, acts_at: float) -> Controlled:
    known = pilot.known
    is_finite, loop, step = _control_step(
        known, known.airframe, pilot, pilot.references, pilot.memory, loop, sample, acts_at
    )
    return Controlled(is_finite, loop, step, actuation_of(loop.observer, sample.state))


_direct_step = jitable(direct_step_from(receive, _control, _send_step, _reference_in_step, _advance))


def fly_steps(
    _: int, constants: FlightConstants, flown: FlownSteps, arrays: FlightArrays, segment: FlightSegment
) -> FlownSteps:
    """Fly a built-in law for many steps without returning to Python."""
    model = constants.model
    pilot = _CompiledPilot(model.known, segment.law, constants.tuning, segment.references, arrays.memory)
    while flown.present.steps < segment.until and flown.present.progress.breach.kind == NONE:
        flown = _direct_step(model, arrays.buffers, pilot, flown)
    return flown


FLY_STEPS = BatchKernel(fly_steps)
RECEIVE = Kernel(receive)
SEND = Kernel(_send_step)
ADVANCE = Kernel(_advance)
