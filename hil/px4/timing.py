"""The link's delay and loss, and the autopilot's clock against ours, from TIMESYNC round trips."""

import statistics
from collections import deque

_KEPT = 15
_GIVEN_UP_AFTER = 2.5
_LEAP = 0.06
"""Seconds. A round trip this far from the usual is a change of the delay, which must be followed at once."""


class LinkTiming:
    """The link's measured round trip and loss, and the offset between the two clocks."""

    def __init__(self, shared_clock: bool) -> None:
        """With a `shared_clock` our times are the autopilot's own."""
        self.round_trip = 0.0
        self.uplink = 0.0
        self.offset: float | None = 0.0 if shared_clock else None
        """The autopilot's time less ours."""
        self.answered = self.lost = 0
        self._shared_clock = shared_clock
        self._waiting: dict[int, float] = {}
        self._samples: deque[tuple[float, float]] = deque(maxlen=_KEPT)
        """Round trips, each with the autopilot's time less ours at its start."""
        self._since_leap = 0

    @property
    def loss(self) -> float:
        """The share of round trips that never came back."""
        return self.lost / max(self.answered + self.lost, 1)

    def forget(self) -> None:
        """Start the counts again. PX4 answers late while it is being set up."""
        self.answered = self.lost = 0
        self._waiting.clear()

    def ask(self, now: float) -> int:
        """The token for a question sent now."""
        for token in [token for token, sent in self._waiting.items() if now - sent > _GIVEN_UP_AFTER]:
            del self._waiting[token]
            self.lost += 1
        token = round(now * 1e9) + 1
        self._waiting[token] = now
        return token

    def hear(self, token: int, autopilot_time: float, now: float) -> None:
        sent = self._waiting.pop(token, None)
        if sent is None:
            return
        self.answered += 1
        self._samples.append((now - sent, autopilot_time - sent))
        self._since_leap = 1 if abs(now - sent - self.round_trip) > _LEAP else self._since_leap + 1
        recent = list(self._samples)[-self._since_leap :]
        self.round_trip = statistics.median(trip for trip, _ in recent)
        if not self._shared_clock:
            # The quickest trip is the most even one. The offset moves slowly, or state times would jump.
            trip, ahead = min(self._samples)
            best = ahead - trip / 2.0
            settled = self.offset is not None and len(self._samples) == _KEPT
            self.offset = self.offset + 0.1 * (best - self.offset) if settled and self.offset else best
        self.uplink = max(statistics.median(ahead for _, ahead in recent) - (self.offset or 0.0), 0.0)
