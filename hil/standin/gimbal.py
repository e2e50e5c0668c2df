"""The stand-in's gimbal module."""

import math
from collections.abc import Mapping

from gacore import EulerAngles, Quaternion, from_quaternion, to_euler
from gacore.limits import clamp
from hil.px4.outputs import GIMBAL_AXES, GIMBAL_AXIS_NAMES
from hil.px4.parameters import Value

NOBODY = (0, 0)
_POLL_PERIOD = 0.02
_NEUTRAL = EulerAngles(0.0, 0.0, 0.0)


class Gimbal:
    """Holds the last attitude from the sender in primary control, and ignores all others."""

    def __init__(self, parameters: Mapping[str, Value]) -> None:
        self.owner = NOBODY
        self._parameters, self._angles = parameters, _NEUTRAL
        self._values: dict[int, float] = {}
        self._due = 0.0

    def point(self, sender: tuple[int, int], attitude: Quaternion) -> None:
        if sender == self.owner:
            self._angles = to_euler(from_quaternion(attitude))

    def level(self) -> None:
        """What PX4's navigator does on entering Land: it takes control, and gives it up again."""
        self.owner, self._angles = NOBODY, _NEUTRAL

    def values(self, now: float) -> dict[int, float]:
        """The values of its output functions."""
        if now >= self._due - 1e-6:
            self._due = now + _POLL_PERIOD
            for function, axis in zip(GIMBAL_AXES, GIMBAL_AXIS_NAMES, strict=True):
                angle = (
                    math.degrees(getattr(self._angles, axis.lower())) + self._parameters[f"MNT_OFF_{axis}"]
                )
                self._values[function] = clamp(2.0 * angle / self._parameters[f"MNT_RANGE_{axis}"], -1.0, 1.0)
        return self._values
