"""Trains a tracking policy for `tiltquad` with Stable-Baselines3's PPO, and writes it as an ONNX file.

pip install ".[gym]" stable-baselines3 onnx tqdm
python examples/train_policy.py policy.onnx
hil run circle --sitl --set truth.rough=true --controller policy.onnx
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import onnx
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from hil.gym import policy_metadata

WORLDS = 128
DISCOUNT = 0.99
"""A horizon of 2 s: a body rate takes most of a second to move the vehicle."""


class ForBaselines(VecEnv):  # type: ignore[misc]
    """A Gymnasium `VectorEnv` in the older form that Stable-Baselines3 takes."""

    def __init__(self, worlds: gymnasium.vector.VectorEnv[Any, Any, Any]) -> None:
        self.worlds = worlds
        super().__init__(worlds.num_envs, worlds.single_observation_space, worlds.single_action_space)

    def reset(self) -> Any:
        return self.worlds.reset(seed=self._seeds)[0]

    def step_async(self, actions: Any) -> None:
        self.actions = actions

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, info = self.worlds.step(self.actions)
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        for world in np.flatnonzero(terminated | truncated):
            infos[world] = {
                "terminal_observation": info["final_obs"][world],
                "TimeLimit.truncated": truncated[world],
            }
        return observations, rewards, terminated | truncated, infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.worlds, attr_name)] * self.num_envs

    def close(self) -> None:
        self.worlds.close()

    def _unsupported(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("the worlds are not separate objects")

    set_attr = env_method = env_is_wrapped = _unsupported


class Actor(torch.nn.Module):  # type: ignore[misc]
    """The mean action for an observation as the environment gives it, so with the normalisation built in."""

    def __init__(self, model: PPO, scales: VecNormalize) -> None:
        super().__init__()
        self.mean = torch.tensor(scales.obs_rms.mean, dtype=torch.float32)
        self.deviation = torch.tensor(np.sqrt(scales.obs_rms.var + scales.epsilon), dtype=torch.float32)
        self.widest = scales.clip_obs
        self.network = torch.nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net)

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        return self.network(((observation - self.mean) / self.deviation).clamp(-self.widest, self.widest))


def train(actions: int, seed: int, path: Path) -> None:
    torch.set_num_threads(1)  # on so small a network, more only wait for one another
    torch.distributions.Distribution.set_default_validate_args(False)
    worlds = gymnasium.make_vec(
        "hil.gym:ga_hil/Track-v0",
        WORLDS,
        campaign=Path(__file__).with_name("training.toml"),
        autoreset_mode=AutoresetMode.SAME_STEP,
        cores=1,  # so few worlds do not repay a second thread
    )
    scales = VecNormalize(ForBaselines(worlds), gamma=DISCOUNT)
    model = PPO(
        "MlpPolicy",
        scales,
        learning_rate=lambda share_left: 2e-3 * share_left,
        n_steps=64,
        batch_size=1024,
        n_epochs=3,
        gamma=DISCOUNT,
        policy_kwargs={"log_std_init": -2.5},  # wider noise only tumbles the vehicle
        device="cpu",
        seed=seed,
    )
    model.learn(actions, progress_bar=True)

    example = torch.zeros(1, *scales.observation_space.shape)
    torch.onnx.export(Actor(model, scales), (example,), path, input_names=["observation"], dynamo=False)
    network = onnx.load(path)
    onnx.helper.set_model_props(network, policy_metadata(worlds.metadata["render_fps"]))
    onnx.save(network, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("path", type=Path, help="the ONNX file to write")
    parser.add_argument("--actions", type=int, default=6_000_000, help="how many to train on")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.path.exists() or not options.path.parent.is_dir():
        parser.error(f"{options.path} must be a new file in a folder that exists")
    train(options.actions, options.seed, options.path)
