"""A Gymnasium environment whose policies fly on PX4. Importing this registers `ga_hil/Track-v0`."""

try:
    import gymnasium
except ImportError as error:
    raise ImportError('hil.gym needs Gymnasium: install this package with the extra "gym"') from error

from hil.gym.environments import TrackEnv, TrackVectorEnv
from hil.gym.episodes import Transition
from hil.policy.onnx_file import policy_metadata
from hil.policy.signals import Action, PolicyObservation

__all__ = ["Action", "PolicyObservation", "TrackEnv", "TrackVectorEnv", "Transition", "policy_metadata"]

gymnasium.register(
    "ga_hil/Track-v0", entry_point="hil.gym:TrackEnv", vector_entry_point="hil.gym:TrackVectorEnv"
)
