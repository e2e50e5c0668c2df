"""The autopilot's clock, as it is known from the times on its messages."""

_FLOWING_FOR = 0.05
_SLOWEST_FOLLOWED = 0.6
_CLOCK_SLACK = 0.03
"""Seconds by which a message may be sooner than the one before it leads us to expect."""
_REBOOT_GAP = 2.0
"""Seconds. No message overtakes another by this much."""
_PROOF_OF_REBOOT = 5
"""Messages in a row."""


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


class StreamTimes:
    """The times on one stream of the autopilot's messages, without any single one that is wrong."""

    def __init__(self) -> None:
        self.newest = 0.0
        self._heard_at = 0.0
        self._believed = 0
        self._gone_back = 0
        self._doubted: float | None = None

    @property
    def rebooted(self) -> bool:
        return self._gone_back >= _PROOF_OF_REBOOT

    def believes(self, time: float, now: float, offset: float | None) -> bool:
        """Take in a time that is heard `now`. Returns whether it is the newest, and can be right.

        `offset` is the autopilot's time less ours, if that is known.
        """
        if time < self.newest - _REBOOT_GAP and self._believed > 1:
            self._gone_back += 1
            return False
        self._gone_back = 0
        latest = max(self.newest + (now - self._heard_at), 0.0 if offset is None else now + offset)
        is_early = self._believed > 0 and time > latest + _CLOCK_SLACK
        if is_early and self._doubted in (None, time):  # a leap counts once the next time leaps too
            self._doubted = time
            return False
        self._doubted = None
        if self._believed and self.newest - _REBOOT_GAP <= time <= self.newest:  # a duplicate or a latecomer
            return False
        self.newest, self._heard_at = time, now
        self._believed += 1
        return True
