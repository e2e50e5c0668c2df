"""Percentiles of durations in constant memory."""

import math

_PER_DECADE, _SHORTEST, _DECADES = 100, 1e-6, 8


class DurationHistogram:
    """Durations, counted in constant memory. Percentiles are rounded up, by at most 2.3 %."""

    def __init__(self) -> None:
        self.count = 0
        self.longest = 0.0
        self._recent_longest = 0.0
        self._bins = [0] * (_PER_DECADE * _DECADES)

    def add(self, seconds: float) -> None:
        self.count += 1
        if seconds > self._recent_longest:
            self._recent_longest, self.longest = seconds, max(self.longest, seconds)
        index = int(_PER_DECADE * math.log10(seconds / _SHORTEST)) if seconds > _SHORTEST else 0
        self._bins[min(index, len(self._bins) - 1)] += 1

    def take_recent_longest(self) -> float:
        longest, self._recent_longest = self._recent_longest, 0.0
        return longest

    def percentile(self, percent: float) -> float:
        left = self.count * percent / 100.0
        for index, count in enumerate(self._bins):
            left -= count
            if left <= 0.0:
                return min(_SHORTEST * math.pow(10.0, (index + 1) / _PER_DECADE), self.longest)
        return self.longest

    def in_milliseconds(self, name: str) -> dict[str, float]:
        figures = {"median": self.percentile(50.0), "p99": self.percentile(99.0), "max": self.longest}
        return (
            {f"{name}_{key}": round(value * 1e3, 4) for key, value in figures.items()} if self.count else {}
        )
