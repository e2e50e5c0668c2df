"""One action of an episode: the command, the plant's steps until the next, the observation and the reward.

The link, the rate loop, the plant and the estimate are those of direct mode.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore import (
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Bivector,
    Command,
    Jet,
    Learnt,
    Observation,
    Reference,
    Tilts,
    Vector,
    Wrench,
    dot,
    norm,
)
from gacore.control.drive import Actuators, Order, record, tilts_of_hinges
from gacore.control.learning import restart_filters
from gacore.control.loop import Actuation, StateSample, actuation_of, observe_state, order_for
from gacore.control.observer import Memory, ObserverState
from gacore.control.wrench import command_for_actuators
from gacore.elementary import atan2
from gacore.jit import (
    BatchKernel,
    copied_into,
    is_none,
    jitable,
    read_row,
    row_of,
    scratch,
    specialised,
    write_row,
)
from gacore.tilts import UPRIGHT, thrust_axis
from hil.gym.noise import drawn, normal_pair, uniform_pair
from hil.plant.dynamics import PlantState
from hil.plant.hinges import forward_tilt
from hil.plant.wind import NO_NOISE, developed_from
from hil.policy.motor_signals import MotorMemory, command_actuators, follow_actuators, take_action
from hil.policy.signals import (
    Action,
    PolicyConstants,
    PolicyMemory,
    after_action,
    after_tilt,
    command_for,
    observe,
)
from hil.safety.breaches import NONE
from hil.safety.supervisor import EVERY_DUTY, SupervisedMoment, is_saturated
from hil.sim.direct_step import (
    Buffers,
    DirectModel,
    DirectState,
    LinkDraws,
    LinkState,
    Progress,
    Rows,
    expected_action,
    move,
    newest_sample,
    pass_state,
    send,
)
from hil.sim.sensing import SensingDraws

# What a step is to do with a world. Compiled code takes them as plain numbers.
ACT = 0
START = 1
"""Only observe the first moment of its episode."""
REST = 2

_SENSING_DRAWS = tuple(row_of(SensingDraws()))
_LINK_DRAWS = tuple(row_of(LinkDraws()))
_COUNTERS_PER_ROW = len(_SENSING_DRAWS)
"""More than the longest row of random numbers uses."""

# Each of these alone halves the default reward.
_HALVING_ERROR = 0.25
"""m."""
_HALVING_ANGLE = 0.4
"""rad of the heading's error, the tilt's or the attitude's."""
_HALVING_RATE = 6.0
"""rad/s."""
_HALVING_CHANGE = 0.25
"""From one action to the next."""


class EpisodeConstants(NamedTuple):
    """What stays the same from one fault's beginning or end to the next."""

    model: DirectModel
    policy: PolicyConstants
    steps_per_action: int
    first_reference: int
    """The row at which the course begins."""
    last_step: int
    valid_until: float = math.inf
    """The step from which the next row of constants holds."""


class EpisodeState(NamedTuple):
    """An episode between two actions."""

    present: DirectState
    newest: StateSample
    """The latest estimate that has arrived."""
    memory: PolicyMemory
    order: Order
    """The latest."""
    constants_row: int
    observer: ObserverState | None
    """Only where a part may fail, for the supervisor to find that. The observers slow a step by a third."""
    motors: MotorMemory | None
    """Only where the actions are on the motors."""


class EpisodeArrays(NamedTuple):
    """A world's own."""

    buffers: Buffers
    constants: Rows
    """One row, with the present `EpisodeConstants`."""
    observers: Memory | tuple[()]
    """Empty without an observer."""


class Tables(NamedTuple):
    """What episodes are made from."""

    starts: Rows
    """An `EpisodeState` for each variant."""
    constants: Rows
    """Each variant's `EpisodeConstants`, in order of time."""
    references: Rows
    """Each course, a row for each step."""


class Decision(NamedTuple):
    """What an action asks for."""

    memory: PolicyMemory
    order: Order
    is_saturated: bool
    squared_change: float
    """From the action before."""


class ActionOutcome(NamedTuple):
    """How an action turned out, by the true state."""

    reward: float = 0.0
    breach: int = NONE
    time_left: float = 0.0
    time: float = 0.0
    position_error: Vector = ZERO_VECTOR
    heading_error: float = 0.0
    lean: float = 0.0
    tilt_error: float = 0.0
    rate: Bivector = ZERO_BIVECTOR
    action_change: float = 0.0


class Exchange(NamedTuple):
    """What goes into a step of all worlds, and comes out. Each array has a row for each world."""

    actions_taken: int
    """By the batch, including these."""
    duties: NDArray[np.int64]
    keys: NDArray[np.int64]
    actions: NDArray[np.float32]
    observations: NDArray[np.float32]
    """Each row is a `PolicyObservation`."""
    motors: Rows
    """Each is a `MotorMemory`, if there is one."""
    outcomes: Rows


_ANY_REFERENCE = Reference()
_ANY_ACTION = Action()
_STILL = Jet(0.0, 0.0, 0.0)
_NO_PUSH = Jet(ZERO_VECTOR, ZERO_VECTOR, ZERO_VECTOR)
_NOTHING_LEARNT = Learnt(), Learnt()


def step_episode(
    world: int,
    _: tuple[()],
    episode: EpisodeState,
    arrays: EpisodeArrays,
    tables: Tables,
    any_constants: EpisodeConstants,
    exchange: Exchange,
) -> EpisodeState:
    duty = exchange.duties[world]
    if duty == REST:
        return episode
    key = exchange.keys[world]
    if duty == START:
        episode = copied_into(read_row(tables.starts, key % len(tables.starts), episode), episode)
    row = episode.constants_row
    if duty == START or episode.present.steps >= read_row(arrays.constants, 0, any_constants).valid_until:
        while episode.present.steps >= read_row(tables.constants, row, any_constants).valid_until:
            row += 1
        write_row(arrays.constants, 0, read_row(tables.constants, row, any_constants))
    constants = read_row(arrays.constants, 0, any_constants)

    squared_change = 0.0
    if duty == START:
        episode = _begun(constants, episode, arrays.buffers, key, exchange.actions_taken)
        _forget(episode.observer, arrays.observers, constants.model, episode.order)
    else:
        decision = _decided(episode.motors, constants, episode, exchange.actions, world)
        episode = _acted(constants, episode, arrays, tables.references, decision, key)
        squared_change = decision.squared_change

    present, newest, memory, order, _row, observer, motors = episode
    measured_at = round(newest.time / constants.model.step)
    seen = _reference_at(constants, tables.references, measured_at)
    observation, memory = observe(constants.policy, memory, newest.state, seen)
    write_row(exchange.observations, world, observation)
    _observe_motors(motors, constants, exchange.motors, world)
    wanted = _reference_at(constants, tables.references, present.steps)
    write_row(exchange.outcomes, world, _outcome(constants, present, wanted, squared_change))
    return EpisodeState(present, newest, memory, order, row, observer, motors)


@jitable
def _observe_motors(motors: MotorMemory | None, constants: EpisodeConstants, rows: Rows, world: int) -> None:
    if motors is not None:
        follow_actuators(constants.model.known.airframe.geometry, motors, constants.policy.period)
        write_row(rows, world, motors)


@jitable
def _reference_at(constants: EpisodeConstants, references: Rows, step: int) -> Reference:
    return read_row(references, constants.first_reference + min(step, constants.last_step), _ANY_REFERENCE)


@jitable
def _draw(buffers: Buffers, key: int, step: int) -> None:
    counter = 3 * step * _COUNTERS_PER_ROW
    write_row(buffers.gusts, 0, drawn(NO_NOISE, normal_pair, key, counter))
    write_row(buffers.noises, 0, drawn(_SENSING_DRAWS, normal_pair, key, counter + _COUNTERS_PER_ROW))
    write_row(buffers.draws, 0, drawn(_LINK_DRAWS, uniform_pair, key, counter + 2 * _COUNTERS_PER_ROW))


@jitable
def _begun(
    constants: EpisodeConstants, start: EpisodeState, buffers: Buffers, key: int, actions_taken: int
) -> EpisodeState:
    """A variant's start in gusts of its own. The last episode's orders no longer count."""
    buffers.wire.written[0] = actions_taken - 1
    record(buffers.wire, -math.inf, start.order)
    for place in range(len(buffers.hinge_commands)):
        for hinge in range(len(start.present.angles)):
            buffers.hinge_commands[place, hinge] = start.present.angles[hinge]

    _draw(buffers, key, 0)
    state, thrusts, hinges, _, wind, specific_force, on_ground, rough = start.present.truth
    gusts = developed_from(read_row(buffers.gusts, 0, NO_NOISE))
    truth = PlantState(state, thrusts, hinges, gusts, wind, specific_force, on_ground, rough)
    link = LinkState(-1, 0.0, 0.0, actions_taken * constants.steps_per_action, start.order.tilt)
    return EpisodeState(
        _with(start.present, truth, link),
        start.newest,
        start.memory,
        start.order,
        start.constants_row,
        start.observer,
        start.motors,
    )


@jitable
def _with(present: DirectState, truth: PlantState, link: LinkState) -> DirectState:
    steps, _, rate_loop, gyro, integral, throttles, angles, progress, verdict, statistics, errors = present
    progress = Progress(link, progress.supervisor, progress.breach)
    return DirectState(
        steps, truth, rate_loop, gyro, integral, throttles, angles, progress, verdict, statistics, errors
    )


@jitable
def _forget(observer: ObserverState | None, observers: Any, model: DirectModel, order: Order) -> None:
    """Clear the observers' arrays for a new episode."""
    if observer is not None:
        record(observers.orders, -math.inf, order)
        restart_filters(model.known.airframe.geometry, observers.kalman)


def _by_the_observer(
    observer: Any, observers: Any, model: DirectModel, episode: EpisodeState, order: Order
) -> tuple[ObserverState | None, Observation, Actuation]:
    acts_at = expected_action(model, episode.present.steps * model.step)
    updated, seen = observe_state(model.known, observers, observer, episode.newest, acts_at)
    record(observers.orders, acts_at, order)
    return updated, seen, actuation_of(updated, episode.newest.state)


def _as_measured(
    observer: Any, observers: Any, model: DirectModel, episode: EpisodeState, order: Order
) -> tuple[ObserverState | None, Observation, Actuation]:
    time, state, _ = episode.newest
    tilt = episode.memory.tilt
    seen = Observation(time, state, tilt, _NO_PUSH, ZERO_BIVECTOR, ZERO_BIVECTOR, _STILL, UPRIGHT, 0.0)
    truth = episode.present.truth  # only for its shape: at this time no state is new to the diagnosis
    return None, seen, Actuation(-math.inf, state, Actuators(truth.thrusts, truth.hinges), _NOTHING_LEARNT)


_observed = specialised(_by_the_observer, _as_measured, is_none)
"""The observer after the newest state and this order, with what the supervisor needs of it."""


def _on_the_rates(
    _: None, constants: EpisodeConstants, episode: EpisodeState, actions: Any, world: int
) -> Decision:
    memory = after_action(episode.memory, read_row(actions, world, _ANY_ACTION))
    squared_change = 0.0
    for index in range(len(_ANY_ACTION)):
        squared_change += (memory.last_action[index] - episode.memory.last_action[index]) ** 2
    command = command_for(constants.policy, memory.last_action, episode.newest.state.rate)
    tilts = Tilts(memory.tilt.value, 0.0, episode.order.twist_tilt)
    order, saturated = _allocated(constants.model, episode, tilts, command)
    return Decision(memory, order, saturated, squared_change)


def _on_the_motors(
    motors: Any, constants: EpisodeConstants, episode: EpisodeState, actions: Any, world: int
) -> Decision:
    geometry = constants.model.known.airframe.geometry
    action = scratch(0.0, len(motors.motor_actions)), scratch(0.0, len(motors.hinge_actions))
    for index in range(len(action[0])):
        action[0][index] = actions[world, index]
    for index in range(len(action[1])):
        action[1][index] = actions[world, len(action[0]) + index]
    squared_change = take_action(motors, action[0], action[1])
    room: Any = episode.order.thrusts, episode.order.angles
    command_actuators(geometry, motors, room[0], room[1])
    command = command_for_actuators(geometry, room[0], room[1])
    # As in a flight, the supervisor judges the wrench, and then the motors get their own thrusts.
    tilts = tilts_of_hinges(geometry, motors.hinges).value
    order, saturated = _allocated(constants.model, episode, tilts, command)
    command_actuators(geometry, motors, room[0], room[1])
    return Decision(after_tilt(episode.memory, command.tilt), order, saturated, squared_change)


_decided = specialised(_on_the_motors, _on_the_rates, is_none)


@jitable
def _allocated(
    model: DirectModel, episode: EpisodeState, tilts: Tilts, command: Command
) -> tuple[Order, bool]:
    """The order, in the room of the last one, and whether it saturates the rotors."""
    room: Any = episode.order.thrusts, episode.order.angles
    wrench = Wrench(command.thrust, command.torque)
    allocation, order = order_for(
        model.known.airframe, tilts, episode.newest.state.rate, command, wrench, room
    )
    return order, is_saturated(model.limits, command, allocation)


@jitable
def _acted(
    constants: EpisodeConstants,
    episode: EpisodeState,
    arrays: EpisodeArrays,
    references: Rows,
    decision: Decision,
    key: int,
) -> EpisodeState:
    """Send the action, and fly until the next is due."""
    model = constants.model
    buffers = arrays.buffers
    present = episode.present
    newest = episode.newest
    memory, order, saturated, _ = decision

    observer, seen, actuation = _observed(episode.observer, arrays.observers, model, episode, order)
    wanted = _reference_at(constants, references, round(seen.time / model.step)).motion
    now = present.steps * model.step
    sample = SupervisedMoment(
        now,
        newest.time,
        newest.state,
        newest.state,
        seen,
        wanted,
        saturated,
        actuation,
        EVERY_DUTY,
    )
    progress = send(model, buffers, present, present.progress.link, order, sample)

    end = present.steps + constants.steps_per_action
    while present.steps < end:
        _draw(buffers, key, present.steps + 1)
        present = move(model, buffers, present, progress, present.statistics)
        progress = Progress(pass_state(model, buffers, present), progress.supervisor, present.progress.breach)
    if progress.link.newest > episode.present.progress.link.newest:
        newest = newest_sample(model, buffers, progress.link)
    present = _with(present, present.truth, progress.link)
    return EpisodeState(present, newest, memory, order, episode.constants_row, observer, episode.motors)


@jitable
def _outcome(
    constants: EpisodeConstants, present: DirectState, wanted: Reference, squared_change: float
) -> ActionOutcome:
    step = constants.model.step
    state = present.truth.state
    tilt = forward_tilt(constants.model.world.airframe.geometry, present.truth.hinges)
    error = wanted.motion.position - state.position
    off = ~wanted.preferred.attitude * state.attitude
    axis = thrust_axis(tilt)
    heading_error = 2.0 * atan2(abs(off.e23 * axis.x + off.e12 * axis.z), abs(off.scalar))
    lean = 2.0 * atan2(norm((off.e23, off.e31)), norm((off.scalar, off.e12)))
    tilt_error = wanted.tilt - tilt

    # Where the controller is to choose the tilt, it is the fuselage that has an angle to keep.
    misalignment = tilt_error + (lean - tilt_error) * wanted.coordination
    cost = (
        norm(error) / _HALVING_ERROR
        + (heading_error + abs(misalignment)) / _HALVING_ANGLE
        + dot(state.rate, state.rate) / _HALVING_RATE**2
        + squared_change / _HALVING_CHANGE**2
    )
    breach = present.progress.breach.kind
    return ActionOutcome(
        reward=1.0 / (1.0 + cost) if breach == NONE else 0.0,
        breach=breach,
        time_left=(constants.last_step - present.steps) * step,
        time=present.steps * step,
        position_error=error,
        heading_error=heading_error,
        lean=lean,
        tilt_error=tilt_error,
        rate=state.rate,
        action_change=math.sqrt(squared_change),
    )


STEP_EPISODE = BatchKernel(step_episode)
