"""Many episodes side by side, each of which can be started afresh on its own."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gacore.jit import Batch, from_row, packed, row_of
from hil.gym.noise import random_bits
from hil.gym.step import ACT, REST, START, STEP_EPISODE, ActionOutcome, Exchange
from hil.gym.variants import Variants
from hil.policy.motor_signals import SHARED_SIZE, observation_size
from hil.policy.signals import OBSERVATION_SIZE, Action
from hil.safety.breaches import NONE

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_LEAST_IN_LANES = 8
"""Worlds. Fewer would not repay the longer compiling."""


class Transition(NamedTuple):
    """What a reward is made from. Each array has a row for each world, and the errors are the true ones."""

    observation: NDArray[np.float32]
    """The one that the action led to."""
    action: NDArray[np.float32]
    action_change: Floats
    """Its distance from the action before."""
    time: Floats
    """Seconds into the course."""
    position_error: Floats
    """The reference less the position (m, NED)."""
    heading_error: Floats
    """The size of the turn about the thrust axis to the preferred attitude (rad)."""
    lean: Floats
    """The angle between the fuselage's z and the preferred attitude's (rad)."""
    tilt_error: Floats
    """The reference's tilt less the servo's (rad)."""
    rate: Floats
    """The body's (rad/s)."""
    terminated: Flags
    default_reward: Floats


Reward = Callable[[Transition], ArrayLike]
"""Returns a number for each world."""


class Stepped(NamedTuple):
    """What a step gives, in new arrays with a row for each world."""

    observations: NDArray[np.float32]
    rewards: Floats
    terminated: Flags
    truncated: Flags
    position_errors: Floats


class Episodes:
    """An episode depends on its world's seed, on how many that has had since, and on its actions alone."""

    def __init__(
        self,
        variants: Variants,
        count: int,
        reward: Reward | None,
        longest: float = math.inf,
        cores: int | None = None,
    ) -> None:
        """An episode is truncated at the end of its course, or after `longest` seconds."""
        self._tables = variants.tables
        self._any_constants = packed(variants.any_constants)
        self._reward = reward
        self._longest = longest
        in_lanes = count >= _LEAST_IN_LANES
        self._batch = Batch(STEP_EPISODE, [variants.any_world] * count, in_lanes=in_lanes, cores=cores)
        self._seeds = np.zeros(count, np.uint64)
        self._episodes_had = np.zeros(count, np.uint64)
        self._keys = np.zeros(count, np.int64)
        self._actions_taken = 0
        motors = variants.any_world.state.motors
        self._motor_columns = motors.observed_columns if motors else []
        self._motors = np.empty((count, len(row_of(motors)) if motors else 0))
        self.action_size = len(self._motor_columns) // 2 or len(Action._fields)
        self.observation_size = observation_size(self.action_size) if motors else OBSERVATION_SIZE
        self._no_actions = np.zeros((count, self.action_size), np.float32)

    def seed(self, world: int, seed: int) -> None:
        self._seeds[world] = seed % 2**64
        self._episodes_had[world] = 0

    def restart(self, starting: Flags, observations: NDArray[np.float32]) -> None:
        """Begin new episodes in these worlds, and put what they observe into their rows of `observations`."""
        self._begin(starting)
        self._run(np.where(starting, START, REST), self._no_actions, observations)

    def step(self, actions: ArrayLike, starting: Flags) -> Stepped:
        """The worlds that are `starting` ignore their actions, and begin new episodes."""
        actions = np.require(actions, np.float32, ("C", "W"))
        if actions.shape != self._no_actions.shape:
            raise ValueError(f"expected actions of the shape {self._no_actions.shape}, not {actions.shape}")
        if not np.isfinite(actions).all():
            raise ValueError("an action is not finite")
        self._begin(starting)
        self._actions_taken += 1
        observations = np.empty((len(actions), self.observation_size), np.float32)
        outcome = self._run(np.where(starting, START, ACT), actions, observations)
        terminated = outcome.breach != NONE
        truncated = ((outcome.time_left <= 0.0) | (outcome.time > self._longest - 1e-9)) & ~terminated
        rewards = outcome.reward
        if self._reward is not None:
            rewards = self._users_rewards(self._reward, outcome, observations, actions, terminated)
        return Stepped(
            observations, np.where(starting, 0.0, rewards), terminated, truncated, outcome.position_error
        )

    def _begin(self, starting: Flags) -> None:
        worlds = np.flatnonzero(starting)
        if not len(worlds):
            return
        keys = random_bits(
            random_bits(self._seeds[worlds], np.zeros(1, np.uint64)), self._episodes_had[worlds]
        )
        self._episodes_had[worlds] += np.uint64(1)
        self._keys[worlds] = keys >> np.uint64(1)

    def _run(
        self, duties: NDArray[np.int64], actions: NDArray[np.float32], observations: NDArray[np.float32]
    ) -> Any:
        """An `ActionOutcome` of columns."""
        outcomes = np.empty((len(duties), _OUTCOME_SIZE))
        seen = np.empty((len(duties), OBSERVATION_SIZE), np.float32) if self._motor_columns else observations
        exchange = Exchange(self._actions_taken, duties, self._keys, actions, seen, self._motors, outcomes)
        self._batch.step(self._tables, self._any_constants, exchange)
        if self._motor_columns:
            moved = duties != REST
            observations[moved, :SHARED_SIZE] = seen[moved, :SHARED_SIZE]
            observations[moved, SHARED_SIZE:] = self._motors[np.ix_(moved, self._motor_columns)]
        return ActionOutcome._make(outcomes[:, columns] for columns in _OUTCOME_COLUMNS)

    def _users_rewards(
        self,
        reward: Reward,
        outcome: Any,
        observations: NDArray[np.float32],
        actions: NDArray[np.float32],
        terminated: Flags,
    ) -> Floats:
        shared = {
            name: getattr(outcome, name) for name in Transition._fields if name in ActionOutcome._fields
        }
        transition = Transition(
            observation=observations,
            action=np.clip(actions, -1.0, 1.0),
            terminated=terminated,
            default_reward=outcome.reward,
            **shared,
        )
        rewards = np.asarray(reward(transition), float)
        if rewards.shape != terminated.shape:
            raise ValueError(
                f"the reward must have the shape {terminated.shape}, one for each world, not {rewards.shape}"
            )
        return rewards


_OUTCOME_SIZE = len(row_of(ActionOutcome()))
_OUTCOME_COLUMNS = [
    slice(int(part[0]), int(part[-1]) + 1) if isinstance(part, tuple) else int(part)
    for part in from_row(range(_OUTCOME_SIZE), ActionOutcome())
]
