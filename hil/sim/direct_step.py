"""One step of the closed loop without MAVLink: a state arrives, a command leaves, the plant moves on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore import (
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Airframe,
    Bivector,
    ControlStep,
    Law,
    Learnt,
    Order,
    PerRotor,
    Reference,
    State,
    Tilts,
    Tuning,
)
from gacore.airframe import thrusts_at
from gacore.control.drive import CommandHistory, order_at, record
from gacore.control.loop import LoopState, StateSample, control_step_from, issue, observe_state
from gacore.control.observer import Memory, ObserverModel
from gacore.jit import BatchKernel, Kernel, jitable, read_row, ring_place, write_row
from hil.plant.dynamics import PlantModel, PlantState, step_world
from hil.plant.effects import EffectState
from hil.plant.hinges import Angles, after_dead_time, angles_for
from hil.plant.wind import NO_NOISE
from hil.px4.firmware import setpoint_and_integral
from hil.safety.oscillation import Swings, follow_swings, oscillation_in
from hil.safety.supervisor import NONE, LimitCheck, SafetyLimits, check_limits, is_saturated
from hil.sim.impairment import LinkDraw, LinkImpairment, arrival_time
from hil.sim.sensing import Errors, Sensing, SensingDraws, estimate, step_errors
from hil.standin.rate_loop import RateLoop, RateLoopState, step_rate_loop
from hil.telemetry.score import ErrorStatistics, add_sample
from hil.telemetry.shake import motion_sample

# Breaches besides the supervisor's. Compiled code takes them as plain numbers.
CRASHED = 100
NOT_FINITE = 101
STALE = 102
SERVO_FAILED = 103
OSCILLATING = 104

Rows = NDArray[np.float64]


class DirectModel(NamedTuple):
    """What stays the same from one fault's beginning or end to the next."""

    airframe: Airframe
    world: PlantModel
    rate_loop: RateLoop
    has_rate_loop: bool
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
    sensing: Sensing | None
    """None for the exact state."""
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
    swings: Rows
    """One row, with the oscillation watch's `Swings`."""
    hinge_commands: Rows
    """A ring of the latest, for the servos' dead time."""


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


class Sent(NamedTuple):
    """The link and the limits after a control step."""

    link: LinkState
    check: LimitCheck


class DirectState(NamedTuple):
    """The simulation after a number of steps."""

    steps: int
    truth: PlantState
    rate_loop: RateLoopState
    integral: Bivector
    """Our copy of the rate loop's."""
    throttles: PerRotor
    angles: Angles
    """As commanded."""
    link: LinkState
    check: LimitCheck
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


class FlightConstants(NamedTuple):
    """Those of one flight of a batch."""

    model: DirectModel
    observers: ObserverModel
    tuning: Tuning


class FlightArrays(NamedTuple):
    """Those of one flight of a batch."""

    buffers: Buffers
    memory: Memory


class FlightSegment(NamedTuple):
    """What all flights of a batch are to fly next."""

    references: ReferenceTable
    until: int
    """The step before which they stop."""


# The shapes that `read_row` is to give.
_ANY_STATE = State()
_ANY_REFERENCE = Reference()
_ANY_DRAWS = LinkDraws()
_ANY_NOISE = SensingDraws()
_NO_SWINGS = Swings()


@jitable
def _on_grid(model: DirectModel, now: float, arrival: float) -> float:
    """The time of the step in which a message that arrives at `arrival` is acted on."""
    return now + model.step * (round((arrival - now) / model.step) + model.latency)


@jitable
def _measured_state(sensing: Sensing | None, present: DirectState) -> State:
    if sensing is None:
        return present.truth.state
    return estimate(present.truth.state, present.errors)


@jitable
def _next_errors(
    sensing: Sensing | None, rough: EffectState | None, noises: Rows, present: DirectState, step: float
) -> Errors:
    if sensing is None:
        return present.errors
    shake = ZERO_VECTOR
    gyro_shake = ZERO_BIVECTOR
    if rough is not None:
        shake = present.truth.state.attitude.rotate(rough.shake)
        gyro_shake = rough.gyro_shake
    draws = read_row(noises, ring_place(noises, present.steps), _ANY_NOISE)
    return step_errors(sensing, present.errors, draws, shake, gyro_shake, step)


@jitable
def receive(model: DirectModel, buffers: Buffers, present: DirectState) -> Reception:
    """Put this step's state on the link, and take the newest one that has arrived off it."""
    now = present.steps * model.step
    link = pass_state(model, buffers, present)
    return Reception(
        link=link,
        is_fresh=link.newest > present.link.newest,
        sample=newest_sample(model, buffers, link),
        acts_at=_on_grid(model, now, now + model.commands.delay + model.commands.jitter / 2.0),
    )


@jitable
def pass_state(model: DirectModel, buffers: Buffers, present: DirectState) -> LinkState:
    """Put this step's state on the link, and find the newest one that has arrived."""
    steps = present.steps
    link = present.link
    now = steps * model.step
    arrivals = buffers.arrivals
    place = ring_place(arrivals, steps + link.ring_shift)

    draws = read_row(buffers.draws, ring_place(buffers.draws, steps), _ANY_DRAWS)
    arrival = arrival_time(model.states, draws.states, now, link.states_end)
    arrivals[place] = math.inf
    if arrival.time < math.inf and steps % model.state_every == 0:
        write_row(buffers.states, place, _measured_state(model.sensing, present))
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
    measured: State,
    step: ControlStep,
    learnt: Learnt,
) -> Sent:
    """Put a control step's order on the wire, and check the flight's limits."""
    now = present.steps * model.step
    link = transmit(model, buffers, present, link, step.order)
    saturated = is_saturated(model.limits, step.command, step.allocation)
    since = present.check.saturated_since
    check = check_limits(
        model.limits, now, step.observation.state, step.reference.motion.position, saturated, since
    )
    swings = read_row(buffers.swings, 0, _NO_SWINGS)
    tilt_rate = step.observation.tilt.rate
    swings = follow_swings(swings, now, measured, step.reference.motion, tilt_rate, model.limits.oscillation)
    write_row(buffers.swings, 0, swings)
    if check.breach == NONE and oscillation_in(swings)[0] >= 0:
        check = LimitCheck(OSCILLATING, 0.0, 0.0)
    if check.breach == NONE and learnt.servo_doubt >= 1.0:
        check = LimitCheck(SERVO_FAILED, learnt.tilt_error, learnt.at_tilt)
    return Sent(link, check)


@jitable
def advance(
    model: DirectModel,
    buffers: Buffers,
    present: DirectState,
    link: LinkState,
    check: LimitCheck,
    reference: Reference,
) -> DirectState:
    """Score this moment against the reference, then move the plant on by a step."""
    steps = present.steps
    statistics = present.statistics
    if steps % model.sample_every == 0:
        now = steps * model.step
        state = present.truth.state
        tilt = link.tilt if link.newest >= 0 else reference.tilt  # as a flight's log has it
        known = present.throttles if model.has_rate_loop else present.throttles * math.nan
        moment = motion_sample(now, state, reference, tilt, known)
        write_row(buffers.motions, ring_place(buffers.motions, steps // model.sample_every), moment)
        if now >= model.score_from - 1e-9:
            statistics = add_sample(statistics, now, state, reference)
    return move(model, buffers, present, link, check, statistics)


@jitable
def move(
    model: DirectModel,
    buffers: Buffers,
    present: DirectState,
    link: LinkState,
    check: LimitCheck,
    statistics: ErrorStatistics,
) -> DirectState:
    """Step the rate loop, the plant and the estimate's errors, under the order that is in force."""
    steps = present.steps
    step = model.step
    truth = present.truth
    now = steps * step
    rate_loop = present.rate_loop
    throttles = present.throttles
    integral = present.integral
    order = order_at(buffers.wire, now + step / 2.0, throttles)
    thrusts = order.thrusts
    rotors = model.airframe.rotors
    twist = order.twist_tilt
    if model.has_rate_loop:
        servo_yaw = twist / model.twist_per_yaw if model.twist_per_yaw else 0.0
        setpoint, integral = setpoint_and_integral(
            model.rate_loop.firmware, rotors, order, integral, step, servo_yaw
        )
        rate_loop, throttles = step_rate_loop(
            model.rate_loop,
            rate_loop,
            truth.state.rate + present.errors.rate,
            setpoint.rate,
            setpoint.thrust,
            step,
            setpoint.sideways,
        )
        thrusts = thrusts_at(rotors, throttles)
        twist = rate_loop.yaw * model.twist_per_yaw
    hinges = model.world.hinges
    angles = angles_for(hinges, Tilts(order.tilt, order.right_tilt, twist), present.angles)
    followed = after_dead_time(hinges, buffers.hinge_commands, steps + link.ring_shift, angles, step)
    gusts = read_row(buffers.gusts, ring_place(buffers.gusts, steps), NO_NOISE)
    truth = step_world(model.world, truth, thrusts, followed, gusts, now, step)
    age = now - max(link.newest, 0) * step
    if truth.on_ground:
        check = LimitCheck(CRASHED, 0.0, 0.0)
        # The flight ends in the state in which it met the ground, which is what the verdict needs.
        _, pushing, turned, gusty, wind, felt, _, rough = truth
        truth = PlantState(present.truth.state, pushing, turned, gusty, wind, felt, True, rough)
    elif age > model.max_state_age and check.breach == NONE:
        check = LimitCheck(STALE, age, 0.0)
    errors = _next_errors(model.sensing, truth.rough, buffers.noises, present, step)
    return DirectState(
        steps + 1, truth, rate_loop, integral, throttles, angles, link, check, statistics, errors
    )


@jitable
def _reference_at(table: ReferenceTable, time: float) -> Reference:
    row = min(max(round(time / table.step) - table.first, 0), len(table.rows) - 1)
    return read_row(table.rows, row, _ANY_REFERENCE)


def _flying_with(law: Law) -> Callable[..., FlownSteps]:
    """The function that flies a built-in law for many steps without returning to Python."""
    control_step = jitable(control_step_from(observe_state, _reference_at, law.function, issue))

    def fly_steps(
        _: int, constants: FlightConstants, flown: FlownSteps, arrays: FlightArrays, segment: FlightSegment
    ) -> FlownSteps:
        model, observers, tuning = constants
        present, loop = flown
        buffers, memory = arrays
        references, until = segment
        while present.steps < until and present.check.breach == NONE:
            link, fresh, sample, acts_at = receive(model, buffers, present)
            check = present.check
            if fresh:
                finite, loop, step = control_step(
                    observers, model.airframe, tuning, references, memory, loop, sample, acts_at
                )
                if finite:
                    learnt = loop.observer.learnt
                    link, check = send(model, buffers, present, link, sample.state, step, learnt)
                else:
                    check = LimitCheck(NOT_FINITE, 0.0, 0.0)
            reference = _reference_at(references, present.steps * model.step)
            present = advance(model, buffers, present, link, check, reference)
        return FlownSteps(present, loop)

    return fly_steps


FLIGHTS = {law: BatchKernel(_flying_with(law)) for law in Law}
RECEIVE = Kernel(receive)
SEND = Kernel(send)
ADVANCE = Kernel(advance)
