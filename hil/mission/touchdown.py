"""Tells from the estimate alone when a vehicle that we bring down has reached the ground."""

import math

from gacore import State, Vector

DESCENT_SPEED = 0.6
"""m/s."""
_LEFT_ABOVE, _STILL_SPEED, _STILL_TIME = 0.25, 0.2, 0.25
_FALLING_SPEED = 1.5


class Touchdown:
    """The ground is where the vehicle stays above a reference that goes on down, whatever its height."""

    def __init__(self) -> None:
        self._held_since = math.inf
        self.at = math.inf
        """When it touched down. Infinity while it flies."""

    def follow(self, now: float, state: State, target: Vector) -> None:
        held = target.z - state.position.z > _LEFT_ABOVE and state.velocity.z < _STILL_SPEED
        self._held_since = min(self._held_since, now) if held else math.inf
        if now - self._held_since > _STILL_TIME:
            self.at = min(self.at, now)
        elif state.velocity.z > _FALLING_SPEED:  # it was an updraught, and the rotors are needed again
            self.at = math.inf
