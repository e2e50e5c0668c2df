"""Tells from the estimate alone when a vehicle that we bring down has reached the ground."""

import math

from gacore import State, Vector

DESCENT_SPEED = 0.6
"""m/s."""
_SINKING, _STOPPED, _JOLT_TIME = 0.45, 0.15, 0.1
_FALLING, _FALL_TIME = 3.0, 0.8
_LEFT_ABOVE, _HELD_TIME = 0.25, 0.25


class Touchdown:
    """The ground stops a descent with a jolt, or holds the vehicle above a reference that goes on down.

    Its height is not needed, so it may differ from that of the take-off.
    """

    def __init__(self, arm: float) -> None:
        """A tilted vehicle drops by up to its `arm` (m) as it settles."""
        self.at = math.inf
        """When it touched down. Infinity while it flies."""
        self._settling = arm + 0.2
        self._sank_at, self._held_since, self._ground = -math.inf, math.inf, 0.0

    def follow(self, now: float, state: State, target: Vector) -> None:
        down, sinking = state.position.z, state.velocity.z
        if self.at < math.inf:
            # Only a free fall shows that it was an updraught. An impact alone can sink the estimate.
            falls = down > self._ground + self._settling and sinking > _FALLING
            if falls and now - self.at < _FALL_TIME:
                self.at = self._held_since = math.inf
            return
        self._sank_at = now if sinking > _SINKING else self._sank_at
        held = target.z - down > _LEFT_ABOVE and sinking < _STOPPED
        self._held_since = min(self._held_since, now) if held else math.inf
        if now - self._held_since > _HELD_TIME or (sinking < _STOPPED and now - self._sank_at < _JOLT_TIME):
            self.at, self._ground = now, down
