"""What the stand-in's allocator gives the motors that push sideways, as tilt servos are declared."""

import math
from collections.abc import Mapping

import numpy as np

from gacore.airframe import throttle_for
from hil.px4.firmware import lifting_rotors
from hil.px4.outputs import FIRST_MOTOR
from hil.px4.parameters import Value


class ServoMotors:
    """Spreads the thrust's x and y over those motors, by a pseudo-inverse that is normalised as PX4's."""

    def __init__(self, parameters: Mapping[str, Value]) -> None:
        numbers = range(lifting_rotors(parameters), int(parameters["CA_ROTOR_COUNT"]))
        self._thrust_model = float(parameters["THR_MDL_FAC"])
        self.functions = [FIRST_MOTOR + number for number in numbers]
        effect = [
            [parameters[f"CA_ROTOR{number}_{key}"] * parameters[f"CA_ROTOR{number}_CT"] for number in numbers]
            for key in ("AX", "AY")
        ]
        mix = np.linalg.pinv(np.array(effect))
        for column in mix.T:
            if (used := np.abs(column) > 1e-7).any():
                column /= np.abs(column[used]).mean()
        self._mix = mix.tolist()

    def values(self, sideways: tuple[float, float]) -> dict[int, float]:
        """The values of their output functions."""
        return {
            function: self.output(x * sideways[0] + y * sideways[1])
            for function, (x, y) in zip(self.functions, self._mix, strict=True)
        }

    def output(self, thrust: float) -> float:
        """After THR_MDL_FAC, which bends a reversible motor's both ways."""
        return math.copysign(throttle_for(min(abs(thrust), 1.0), self._thrust_model), thrust)
