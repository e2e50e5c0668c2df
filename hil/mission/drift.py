"""How far a simulated vehicle strays once we cannot command it. docs/safety.md measures with it."""

import math

from gacore import State, norm


class Drift:
    """The farthest that a vehicle gets from a starting point, horizontally."""

    def __init__(self, time: float, state: State) -> None:
        self._start_time = time
        self._start = state.position
        self._time = time
        self._state = state
        self._farthest = 0.0

    def follow(self, time: float, state: State) -> None:
        self._time = time
        self._state = state
        self._farthest = max(self._farthest, math.dist(state.position[:2], self._start[:2]))

    @property
    def span(self) -> float:
        """Seconds."""
        return self._time - self._start_time

    def describe(self, landed: bool) -> str:
        ending = "landed" if landed else f"moves at {norm(self._state.velocity):.1f} m/s"
        return f"in {self.span:.0f} s the vehicle drifted {self._farthest:.1f} m, and {ending}"
