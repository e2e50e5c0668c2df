"""The tracking task as Gymnasium's `Env` and `VectorEnv`."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from hil.errors import InputError
from hil.gym.episodes import Episodes, Flags, Floats, Reward
from hil.gym.variants import variants_for
from hil.policy.onnx_file import LEAST_RATE, MOST_RATE
from hil.policy.signals import USUAL_RATE
from hil.scenario import Scenario

Numbers = NDArray[np.float32]
Info = dict[str, Any]

_WIDEST_OBSERVATION = 1e6
"""A space wants finite bounds. The supervisor's limits end an episode long before."""


def _observation_space(episodes: Episodes) -> gymnasium.Space[Any]:
    return gymnasium.spaces.Box(
        -_WIDEST_OBSERVATION, _WIDEST_OBSERVATION, (episodes.observation_size,), np.float32
    )


def _action_space(episodes: Episodes) -> gymnasium.Space[Any]:
    return gymnasium.spaces.Box(-1.0, 1.0, (episodes.action_size,), np.float32)


def _check_options(rate: float, render_mode: str | None) -> None:
    if not LEAST_RATE <= rate <= MOST_RATE:
        raise InputError(f"rate must be from {LEAST_RATE:g} to {MOST_RATE:g} actions a second, not {rate!r}")
    if render_mode is not None:
        raise InputError("the environment draws nothing; fly the policy with `hil run --live` to see it")


class TrackEnv(gymnasium.Env[Numbers, Numbers]):
    """One vehicle that is to follow a scenario's reference. docs/learning.md describes the arguments."""

    metadata: dict[str, Any] = {"render_modes": [], "render_fps": USUAL_RATE}  # noqa: RUF012

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] | None = None,
        *,
        campaign: str | os.PathLike[str] | None = None,
        random: Mapping[str, Any] | None = None,
        samples: int | None = None,
        rate: float = USUAL_RATE,
        reward: Reward | None = None,
        render_mode: None = None,
    ) -> None:
        _check_options(rate, render_mode)
        self.metadata = self.metadata | {"render_fps": rate}
        self._episodes = Episodes(variants_for(scenario, campaign, random, samples, rate), 1, reward)
        self.observation_space = _observation_space(self._episodes)
        self.action_space = _action_space(self._episodes)
        self._is_seeded = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Numbers, Info]:
        super().reset(seed=seed)
        if seed is not None or not self._is_seeded:
            self._episodes.seed(0, int(self.np_random.integers(2**63)) if seed is None else seed)
            self._is_seeded = True
        observations = np.empty((1, self._episodes.observation_size), np.float32)
        self._episodes.restart(np.ones(1, bool), observations)
        return observations[0], {}

    def step(self, action: Numbers) -> tuple[Numbers, float, bool, bool, Info]:
        if not self._is_seeded:
            raise ResetNeeded("call reset before step")
        observations, rewards, terminated, truncated, errors = self._episodes.step(
            [action], np.zeros(1, bool)
        )
        return (
            observations[0],
            float(rewards[0]),
            bool(terminated[0]),
            bool(truncated[0]),
            {"position_error": errors[0]},
        )


class TrackVectorEnv(VectorEnv[Numbers, Numbers, NDArray[Any]]):
    """Many `TrackEnv`s in one compiled call. With the seed s, world i flies what one does with s + i."""

    metadata: dict[str, Any] = TrackEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | str | os.PathLike[str] | None = None,
        *,
        campaign: str | os.PathLike[str] | None = None,
        random: Mapping[str, Any] | None = None,
        samples: int | None = None,
        rate: float = USUAL_RATE,
        reward: Reward | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        cores: int | None = None,
        render_mode: None = None,
    ) -> None:
        _check_options(rate, render_mode)
        for name, count in (
            ("num_envs", num_envs),
            ("max_episode_steps", max_episode_steps),
            ("cores", cores),
        ):
            if count is not None and count < 1:
                raise InputError(f"{name} must be at least 1, not {count}")
        self.num_envs = num_envs
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"render_fps": rate, "autoreset_mode": self._mode}
        variants = variants_for(scenario, campaign, random, samples, rate)
        self._episodes = Episodes(variants, num_envs, reward, (max_episode_steps or math.inf) / rate, cores)
        self.single_observation_space = _observation_space(self._episodes)
        self.single_action_space = _action_space(self._episodes)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._ended: Flags = np.zeros(num_envs, bool)
        self._observations: Numbers | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Numbers, Info]:
        """`options["reset_mask"]` chooses the worlds to reset; the default is all."""
        starting = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)), bool)
        if starting.shape != (self.num_envs,):
            raise ValueError(f"expected a reset_mask of the shape ({self.num_envs},), not {starting.shape}")
        if self._observations is None and not starting.all():
            raise ResetNeeded("the first reset must be of all worlds")
        for world, own_seed in enumerate(self._seeds_from(seed)):
            if own_seed is None and self._observations is None:
                own_seed = int(self.np_random.integers(2**63))
            if own_seed is not None and starting[world]:
                self._episodes.seed(world, own_seed)
        observations = np.empty((self.num_envs, self._episodes.observation_size), np.float32)
        if self._observations is not None:
            observations[:] = self._observations
        self._episodes.restart(starting, observations)
        self._ended = self._ended & ~starting
        self._observations = observations
        return observations, {}

    def step(self, actions: Numbers) -> tuple[Numbers, Floats, Flags, Flags, Info]:
        if self._observations is None:
            raise ResetNeeded("call reset before step")
        if self._mode is AutoresetMode.DISABLED and self._ended.any():
            raise ResetNeeded("autoreset is disabled, so reset the worlds whose episodes have ended")
        observations, rewards, terminated, truncated, errors = self._episodes.step(actions, self._ended)
        info: Info = {"position_error": errors, "_position_error": ~self._ended}
        ended = terminated | truncated
        if self._mode is not AutoresetMode.SAME_STEP:
            self._ended = ended
        elif ended.any():
            info = _with_final_steps(info, observations, ended)
            self._episodes.restart(ended, observations)
        self._observations = observations
        return observations, rewards, terminated, truncated, info

    def _seeds_from(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            return range(int(seed), int(seed) + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"expected {self.num_envs} seeds, one for each world, not {len(seed)}")
        return seed


def _with_final_steps(info: Info, observations: Numbers, ended: Flags) -> Info:
    """The step's info, with what belongs to the episodes that it ended set apart."""
    final_observations = np.full(len(ended), None, object)
    for world in np.flatnonzero(ended):
        final_observations[world] = observations[world].copy()
    return info | {
        "_position_error": ~ended,
        "final_obs": final_observations,
        "_final_obs": ended,
        "final_info": info | {"_position_error": ended},
        "_final_info": ended,
    }
