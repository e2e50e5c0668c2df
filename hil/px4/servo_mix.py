"""The allocator's motors that are tilt servos: their outputs for its inputs, and the inputs for outputs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gacore.limits import clamp
from gacore.motors import throttle_for
from hil.px4.allocator import allocator_mix, lifting_rotors
from hil.px4.outputs import FIRST_MOTOR
from hil.px4.parameters import Value

_NEWTON_STEPS = 3
_LEAST_SLOPE = 0.02
"""Of the thrust model. With THR_MDL_FAC at 1 it has none at zero."""


class ServoInputs(NamedTuple):
    """The three of the allocator's inputs that can move servos, in its units."""

    forward: float = 0.0
    right: float = 0.0
    yaw: float = 0.0


def before_thrust_model(output: float, thrust_model: float) -> float:
    """What a motor must be asked for, so that it gives this output after THR_MDL_FAC."""
    return output * (1.0 + thrust_model * (abs(output) - 1.0))


class ServoMix:
    """The servos' part of an allocator with these parameters. Outputs run from -1 to 1."""

    def __init__(self, parameters: Mapping[str, Value], count: int | None = None) -> None:
        """With a `count`, only so many of them have a servo."""
        numbers = range(lifting_rotors(parameters), int(parameters["CA_ROTOR_COUNT"]))[:count]
        self.functions = [FIRST_MOTOR + number for number in numbers]
        self._thrust_model = float(parameters["THR_MDL_FAC"])
        self._mix = allocator_mix(parameters)[list(numbers)][:, [4, 5, 2]] if numbers else np.zeros((0, 3))
        self._rows: list[list[float]] = self._mix.tolist()
        self._inverse: list[list[float]] = np.linalg.pinv(self._mix).tolist()
        self._unused = np.diag(~self._mix.any(axis=0))
        # Servos that one input moves alone are bent alike, so that a single step is exact for them.
        self._is_exact = (np.count_nonzero(self._mix, axis=1) <= 1).all() or len(numbers) <= self._mix.any(
            axis=0
        ).sum()

    def outputs(self, inputs: ServoInputs) -> list[float]:
        forward, right, yaw = inputs
        return [self.output(x * forward + y * right + z * yaw) for x, y, z in self._rows]

    def output(self, asked: float) -> float:
        """After THR_MDL_FAC, which bends a reversible motor's both ways."""
        return throttle_for(clamp(asked, -1.0, 1.0), self._thrust_model)

    def inputs(self, outputs: Sequence[float]) -> ServoInputs:
        """Those that give these outputs.

        More servos than inputs cannot all be met, since THR_MDL_FAC bends each by itself. Newton's method
        then leaves an error that has no part in any of the inputs' patterns, and so gives no wrench.
        """
        asked = [before_thrust_model(output, self._thrust_model) for output in outputs]
        inputs = ServoInputs(*(sum(map(float.__mul__, row, asked), 0.0) for row in self._inverse))
        for _ in range(0 if self._is_exact else _NEWTON_STEPS):
            given = np.array(self.outputs(inputs))
            slopes = np.maximum(1.0 + self._thrust_model * (2.0 * np.abs(given) - 1.0), _LEAST_SLOPE)
            step = np.linalg.solve(
                self._mix.T / slopes @ self._mix + self._unused, (outputs - given) @ self._mix
            )
            inputs = ServoInputs(*(inputs + step).tolist())
        return inputs
