"""One action of an episode: the command, the plant's steps until the next, the observation and the reward.

The link, the rate loop, the plant and the estimate are those of direct mode.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Reference, Tilts, Vector, Wrench, dot, norm
from gacore.airframe import thrust_axis
from gacore.control.loop import StateSample, order_for
from gacore.elementary import atan2
from gacore.jit import BatchKernel, jitable, read_row, write_row
from hil.gym.noise import fill_row, normal_pair, uniform_pair
from hil.plant.dynamics import PlantState
from hil.plant.hinges import forward_tilt
from hil.plant.wind import NO_NOISE, developed_from
from hil.policy.signals import Action, PolicyConstants, PolicyMemory, after_action, command_for, observe
from hil.safety.supervisor import NONE, check_limits, is_saturated
from hil.sim.direct_step import Buffers, DirectModel, DirectState, Rows, move, receive, transmit

# What a step is to do with a world. Compiled code takes them as plain numbers.
ACT = 0
START = 1
"""Only observe the first moment of its episode."""
REST = 2

_COUNTERS_PER_STEP = 16
"""More than the pairs of random numbers that a step draws."""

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
    """What stays the same in an episode, but for its faults."""

    model: DirectModel
    policy: PolicyConstants
    steps_per_action: int
    first_reference: int
    """The row at which its course begins."""
    last_step: int


class EpisodeState(NamedTuple):
    """An episode between two actions."""

    present: DirectState
    newest: StateSample
    """The latest estimate that has arrived."""
    memory: PolicyMemory
    twist_tilt: float
    """As last ordered (rad)."""


class Outcome(NamedTuple):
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
    """What all episodes share. But for the references, each array has a row for each world."""

    references: Rows
    """Every course, a row for each step."""
    duties: NDArray[np.int64]
    keys: NDArray[np.int64]
    actions: NDArray[np.float32]
    observations: NDArray[np.float32]
    outcomes: Rows


_ANY_REFERENCE = Reference()
_ANY_ACTION = Action()


def step_episode(
    world: int, constants: EpisodeConstants, episode: EpisodeState, buffers: Buffers, exchange: Exchange
) -> EpisodeState:
    duty = exchange.duties[world]
    if duty == REST:
        return episode
    key = exchange.keys[world]
    action_before = episode.memory.last_action
    if duty == START:
        episode = _in_its_own_wind(episode, buffers, key)
    else:
        action = read_row(exchange.actions, world, _ANY_ACTION)
        episode = _acted(constants, episode, buffers, exchange.references, action, key)

    present, newest, memory, twist_tilt = episode
    measured_at = round(newest.time / constants.model.step)
    seen = _reference_at(constants, exchange.references, measured_at)
    observation, memory = observe(constants.policy, memory, newest.state, seen)
    write_row(exchange.observations, world, observation)
    wanted = _reference_at(constants, exchange.references, present.steps)
    write_row(
        exchange.outcomes, world, _outcome(constants, present, wanted, action_before, memory.last_action)
    )
    return EpisodeState(present, newest, memory, twist_tilt)


@jitable
def _reference_at(constants: EpisodeConstants, references: Rows, step: int) -> Reference:
    return read_row(references, constants.first_reference + min(step, constants.last_step), _ANY_REFERENCE)


@jitable
def _draw(buffers: Buffers, key: int, step: int) -> None:
    counter = fill_row(buffers.gusts, normal_pair, key, step * _COUNTERS_PER_STEP)
    counter = fill_row(buffers.noises, normal_pair, key, counter)
    fill_row(buffers.draws, uniform_pair, key, counter)


@jitable
def _in_its_own_wind(episode: EpisodeState, buffers: Buffers, key: int) -> EpisodeState:
    _draw(buffers, key, 0)
    present = episode.present
    state, thrusts, hinges, _, wind, specific_force, on_ground, rough = present.truth
    gusts = developed_from(read_row(buffers.gusts, 0, NO_NOISE))
    truth = PlantState(state, thrusts, hinges, gusts, wind, specific_force, on_ground, rough)
    steps, _, rate_loop, integral, throttles, angles, link, check, statistics, errors = present
    present = DirectState(
        steps, truth, rate_loop, integral, throttles, angles, link, check, statistics, errors
    )
    return EpisodeState(present, episode.newest, episode.memory, episode.twist_tilt)


@jitable
def _acted(
    constants: EpisodeConstants,
    episode: EpisodeState,
    buffers: Buffers,
    references: Rows,
    action: Action,
    key: int,
) -> EpisodeState:
    """Send the action, and fly until the next is due or the supervisor would end the flight."""
    model = constants.model
    present = episode.present
    newest = episode.newest
    memory = after_action(episode.memory, action)
    command = command_for(constants.policy, memory.last_action, newest.state.rate)
    hinges = Tilts(memory.tilt.value, 0.0, episode.twist_tilt)
    wrench = Wrench(command.thrust, command.torque)
    allocation, order = order_for(model.airframe, hinges, newest.state.rate, command, wrench)
    link = transmit(model, buffers, present, present.link, order)

    target = _reference_at(constants, references, present.steps).motion.position
    saturated = is_saturated(model.limits, command, allocation)
    now = present.steps * model.step
    check = check_limits(model.limits, now, newest.state, target, saturated, present.check.saturated_since)
    end = present.steps + constants.steps_per_action
    while present.steps < end:
        _draw(buffers, key, present.steps + 1)
        present = move(model, buffers, present, link, check, present.statistics)
        link, is_fresh, sample, _ = receive(model, buffers, present)
        check = present.check
        if is_fresh:
            newest = sample
    steps, truth, rate_loop, integral, throttles, angles, _, check, statistics, errors = present
    present = DirectState(
        steps, truth, rate_loop, integral, throttles, angles, link, check, statistics, errors
    )
    return EpisodeState(present, newest, memory, order.twist_tilt)


@jitable
def _outcome(
    constants: EpisodeConstants, present: DirectState, wanted: Reference, before: Action, action: Action
) -> Outcome:
    step = constants.model.step
    state = present.truth.state
    tilt = forward_tilt(constants.model.world.hinges, present.truth.hinges)
    error = wanted.motion.position - state.position
    off = ~wanted.preferred.attitude * state.attitude
    axis = thrust_axis(tilt)
    heading_error = 2.0 * atan2(abs(off.e23 * axis.x + off.e12 * axis.z), abs(off.scalar))
    lean = 2.0 * atan2(norm((off.e23, off.e31)), norm((off.scalar, off.e12)))
    tilt_error = wanted.tilt - tilt
    squared_change = 0.0
    for index in range(len(action)):
        squared_change += (action[index] - before[index]) ** 2

    # Where the controller is to choose the tilt, it is the fuselage that has an angle to keep.
    misalignment = tilt_error + (lean - tilt_error) * wanted.coordination
    cost = (
        norm(error) / _HALVING_ERROR
        + (heading_error + abs(misalignment)) / _HALVING_ANGLE
        + dot(state.rate, state.rate) / _HALVING_RATE**2
        + squared_change / _HALVING_CHANGE**2
    )
    breach = present.check.breach
    return Outcome(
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
