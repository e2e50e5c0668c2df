"""A policy's network in an ONNX file: observations in, actions out."""

import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gacore.geometry import Geometry
from hil.errors import InputError
from hil.policy.motor_signals import SHARED_SIZE, action_size, observation_size
from hil.policy.signals import OBSERVATION_SIZE, SIGNALS_VERSION, USUAL_RATE, Action

LEAST_RATE = 5.0
MOST_RATE = 1000.0
"""Actions a second."""
_RATE_KEY = "ga_hil.rate"
_VERSION_KEY = "ga_hil.signals_version"
_NUMBER_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64}
_FATAL_ONLY = 4
"""ONNX Runtime's log level. Its errors come as exceptions too."""


def policy_metadata(rate: float) -> dict[str, str]:
    """What an ONNX file's metadata should hold, for a policy that was trained at this rate (Hz)."""
    return {_RATE_KEY: f"{rate:.12g}", _VERSION_KEY: str(SIGNALS_VERSION)}


class OnnxPolicy:
    """Raises `InputError` for a file that is no policy for our observation and action."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._session = _session_for(path)
        metadata = self._session.get_modelmeta().custom_metadata_map
        if (version := metadata.get(_VERSION_KEY, "1")) != str(SIGNALS_VERSION):
            raise InputError(f"{path} was trained on version {version!r} of the observation; upgrade ga-hil")
        self._trained_rate = self._parsed_rate(metadata[_RATE_KEY]) if _RATE_KEY in metadata else None

        inputs = self._session.get_inputs()
        if len(inputs) != 1 or inputs[0].type not in _NUMBER_TYPES:
            found = ", ".join(f"{one.name}: {one.type}" for one in inputs) or "none"
            raise InputError(f"{path}: a policy has one input of floats, the observation; this has {found}")
        self._input = inputs[0].name
        self._number_type = _NUMBER_TYPES[inputs[0].type]
        self._outputs = [self._session.get_outputs()[0].name]
        shape = inputs[0].shape
        named = shape[-1] if shape and isinstance(shape[-1], int) else 0
        self.acts_on_motors = named > SHARED_SIZE and named == observation_size((named - SHARED_SIZE) // 2)
        size = named if self.acts_on_motors else OBSERVATION_SIZE
        self._shape = (size,) if len(shape) == 1 else (1, size)
        try:
            self.action_size = len(self._run([0.0] * size))
        except Exception as error:  # its exceptions have no base class of their own
            raise InputError(
                f"{path} does not take an observation of {size} numbers: {_in_one_line(error)}"
            ) from None
        if self.acts_on_motors and observation_size(self.action_size) != size:
            raise InputError(
                f"{path} does not take an observation of {OBSERVATION_SIZE} numbers, nor the "
                f"{observation_size(self.action_size)} of {self.action_size} actions on the motors"
            )
        if not self.acts_on_motors and self.action_size != len(Action._fields):
            raise InputError(
                f"{path}: its first output has {self.action_size} numbers, and an action has these "
                f"{len(Action._fields)}: {', '.join(Action._fields)}"
            )

    def require_motors(self, geometry: Geometry, commands_motors: bool) -> None:
        """For one that `acts_on_motors`. Raises `InputError` unless this flight has those."""
        if not commands_motors:
            raise InputError(f"{self._path} acts on the motors, so it needs --torque-path motors")
        if self.action_size != action_size(geometry):
            raise InputError(
                f"{self._path} acts on {self.action_size} motors and hinges, and this vehicle has "
                f"{len(geometry.rotors)} and {len(geometry.hinges)}"
            )

    def rate(self, named: float | None) -> float:
        """Its actions a second, with `named` as the scenario's `controller.rate`."""
        if named and self._trained_rate and not math.isclose(named, self._trained_rate, rel_tol=1e-6):
            raise InputError(
                f"{self._path} was trained at {self._trained_rate:g} Hz, but controller.rate is {named:g}"
            )
        return named or self._trained_rate or USUAL_RATE

    def __call__(self, observation: Sequence[float]) -> list[float]:
        action = self._run(observation)
        if not math.isfinite(sum(action)):
            raise ValueError(f"the policy's action is not finite: {tuple(action)}")
        return action

    def _run(self, observation: Sequence[float]) -> list[float]:
        numbers = np.array(observation, self._number_type).reshape(self._shape)
        (action,) = self._session.run(self._outputs, {self._input: numbers})
        return list(np.ravel(action).astype(float).tolist())

    def _parsed_rate(self, text: str) -> float:
        try:
            if LEAST_RATE <= float(text) <= MOST_RATE:
                return float(text)
        except ValueError:
            pass
        raise InputError(
            f"{self._path}: {_RATE_KEY} must be from {LEAST_RATE:g} to {MOST_RATE:g}, not {text!r}"
        )


def load_policy(name: str) -> OnnxPolicy:
    """Read again only once the file has changed."""
    try:
        status = Path(name).stat()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the policy {name}: {getattr(error, 'strerror', error)}") from None
    return _loaded(Path(name), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _loaded(path: Path, *_version: int) -> OnnxPolicy:
    return OnnxPolicy(path)


def _session_for(path: Path) -> Any:
    try:
        import onnxruntime
    except ImportError:
        raise InputError(
            'an ONNX policy needs onnxruntime: install this package with the extra "gym"'
        ) from None
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # its other threads would spin on the cores that the flight needs
    options.log_severity_level = _FATAL_ONLY
    try:
        return onnxruntime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise InputError(f"{path} is no ONNX model that can be run: {_in_one_line(error)}") from None


def _in_one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
