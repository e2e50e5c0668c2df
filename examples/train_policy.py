"""Trains a tracking policy for `tiltquad` with Stable-Baselines3's PPO, and writes it as an ONNX file.

pip install ".[gym]" stable-baselines3 onnx tqdm
python examples/train_policy.py policy.onnx
hil margins circle --controller policy.onnx
hil run circle --sitl --set truth.rough=true --controller policy.onnx

A network that closes the loops by itself learns gains that leave no margin, since no reward asks for one. So
here a fixed cascade closes them, and the network adds what the course needs: for the drag, the lags and the
tilt. It sees only the reference, so the margins in a hover are the cascade's, whatever it learns.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import onnx
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from hil.gym import Transition, policy_metadata

WORLDS = 512
HELD_FOR = 5
"""Actions for which the network's output is held in training. A single one hardly moves the vehicle."""
DISCOUNT = 0.85
"""A horizon of 0.7 s, in which the cascade has answered a push."""

POSITION, VELOCITY, INTEGRAL = 7.5, 4.0, 9.0
"""The cascade's gains on those errors, for m/s2."""
VERTICAL = 2.0
"""Times those, for the height, which need not wait for the attitude."""
SWING, TWIST = 7.5, 0.7
"""Those on the errors of the thrust axis and of the heading, for rad/s."""
GRAVITY = 9.81
FULL_THRUST = 2.447
"""Of the weight, for `tiltquad`."""
FULL_RATES = torch.tensor([6.0, 6.0, 3.0])
"""rad/s, for actions of 1."""
OWN_PUSH, OWN_RATE = 4.0, 1.0
"""m/s2 and rad/s, for an output of 1 from the network."""


def cascade(observation: torch.Tensor, own: torch.Tensor) -> torch.Tensor:
    """An action for each row, with the network's `own` push, roll rate and pitch rate added.

    docs/learning.md has the order of the observation's numbers.
    """
    vectors = observation[:, :30].split(3, dim=1)
    position, velocity, integral, attitude, down, rate, _, acceleration, _, wanted_rate = vectors
    wanted_tilt, tilt = observation[:, 30:31], observation[:, 31:32]
    up = torch.cat([tilt.sin(), 0.0 * tilt, -tilt.cos()], dim=1)
    feedback = POSITION * position + VELOCITY * velocity + INTEGRAL * integral
    vertical = (feedback * down).sum(dim=1, keepdim=True)
    push = feedback + ((VERTICAL - 1.0) * vertical - GRAVITY) * down + acceleration + OWN_PUSH * own[:, :3]
    thrust = ((push * up).sum(dim=1, keepdim=True) / GRAVITY).clamp(min=0.3)
    swing = SWING * torch.cross(up, push / push.norm(dim=1, keepdim=True).clamp(min=1.0), dim=1)
    twist = up * ((TWIST * attitude + wanted_rate) * up).sum(dim=1, keepdim=True)
    # PX4 does not know of the tilt, so it gets the rates' error in the rotors' axes.
    roll, pitch, yaw = (swing + twist - rate).split(1, dim=1)
    roll, pitch = roll + OWN_RATE * own[:, 3:4], pitch + OWN_RATE * own[:, 4:5]
    cosine, sine = tilt.cos(), tilt.sin()
    pitch = pitch / cosine.sqrt()  # tilted rotors have a shorter arm
    error = torch.cat([roll * cosine + yaw * sine, pitch, yaw * cosine - roll * sine], dim=1)
    actions = thrust.log() / math.log(FULL_THRUST), (rate + error) / FULL_RATES, wanted_tilt / (math.pi / 2)
    return torch.cat(actions, dim=1)


class OnlyTheReference(torch.nn.Module):  # type: ignore[misc]
    """What the network may see. The critic, which never flies, sees it all."""

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        velocity = observation[:, 18:21] + observation[:, 3:6]
        unseen = torch.zeros_like(observation)
        return torch.cat([unseen[:, :18], velocity, observation[:, 21:31], unseen[:, 31:]], dim=1)


class ForBaselines(VecEnv):  # type: ignore[misc]
    """A Gymnasium `VectorEnv` under the cascade, in the older form that Stable-Baselines3 takes."""

    def __init__(self, worlds: gymnasium.vector.VectorEnv[Any, Any, Any]) -> None:
        self.worlds = worlds
        super().__init__(worlds.num_envs, worlds.single_observation_space, worlds.single_action_space)

    def reset(self) -> Any:
        self.observations = self.worlds.reset(seed=self._seeds)[0]
        return self.observations

    def step_async(self, actions: Any) -> None:
        self.own = torch.from_numpy(actions)

    def step_wait(self) -> Any:
        total, ended = np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        for _ in range(HELD_FOR):
            actions = cascade(torch.from_numpy(self.observations), self.own).numpy()
            self.observations, rewards, terminated, truncated, info = self.worlds.step(actions)
            total += rewards * ~ended
            ended |= terminated | truncated
            for world in np.flatnonzero(terminated | truncated):
                infos[world] = {
                    "terminal_observation": info["final_obs"][world],
                    "TimeLimit.truncated": truncated[world],
                }
        return self.observations, total, ended, infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.worlds, attr_name)] * self.num_envs

    def close(self) -> None:
        self.worlds.close()

    def _unsupported(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("the worlds are not separate objects")

    set_attr = env_method = env_is_wrapped = _unsupported


class Actor(torch.nn.Module):  # type: ignore[misc]
    """The cascade's action and the network's mean together."""

    def __init__(self, model: PPO) -> None:
        super().__init__()
        self.network = torch.nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net)

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        return cascade(observation, self.network(observation).clamp(-1.0, 1.0))


def nearness(step: Transition) -> Any:
    """The reward. The cascade sees to the calm."""
    return -np.linalg.norm(step.position_error, axis=1)


def train(actions: int, seed: int, path: Path) -> None:
    torch.set_num_threads(1)  # on so small a network, more only wait for one another
    torch.distributions.Distribution.set_default_validate_args(False)
    worlds = gymnasium.make_vec(
        "hil.gym:ga_hil/Track-v0",
        WORLDS,
        campaign=Path(__file__).with_name("training.toml"),
        autoreset_mode=AutoresetMode.SAME_STEP,
        reward=nearness,
        cores=1,  # so few worlds do not repay a second thread
    )
    scales = VecNormalize(ForBaselines(worlds), norm_obs=False, gamma=DISCOUNT)
    model = PPO(
        "MlpPolicy",
        scales,
        learning_rate=lambda share_left: 5e-4 * share_left,
        n_steps=16,
        batch_size=1024,
        n_epochs=3,
        gamma=DISCOUNT,
        policy_kwargs={"log_std_init": -2.0},
        device="cpu",
        seed=seed,
    )
    networks, size = model.policy.mlp_extractor, scales.observation_space.shape[0]
    networks.policy_net.insert(0, OnlyTheReference())
    networks.value_net.insert(0, torch.nn.BatchNorm1d(size, affine=False, momentum=None))
    model.learn(actions // HELD_FOR, progress_bar=True)

    example = torch.zeros(1, size)
    torch.onnx.export(Actor(model), (example,), path, input_names=["observation"], dynamo=False)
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
