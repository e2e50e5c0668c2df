"""The autopilot's clock, as it is known from the times on its messages."""

_FLOWING_FOR = 0.05
_SLOWEST_FOLLOWED = 0.6


class AutopilotClock:
    """An estimate of the autopilot's present time.

    Never behind the newest time heard, and never going back once one has been heard.

    Between messages it runs on, a little slower than the wall clock, so that it also follows a simulator
    that cannot keep up with real time. In a silence it keeps the wall's pace, so that time-outs expire.
    """

    def __init__(self, may_pause: bool) -> None:
        """A clock that `may_pause`, such as Gazebo's, stands still while nothing is heard."""
        self._may_pause = may_pause
        self._now = self._newest = self._heard_at = self._read_at = 0.0

    def read(self, newest: float, wall: float) -> float:
        if newest > self._newest:
            if not self._newest:  # we may have waited for longer than the autopilot has been on
                self._now, self._read_at = newest, wall
            self._newest, self._heard_at = newest, wall
        pace = 0.0 if self._may_pause else _SLOWEST_FOLLOWED if wall - self._heard_at < _FLOWING_FOR else 1.0
        self._now, self._read_at = max(self._now + pace * (wall - self._read_at), newest), wall
        return self._now
