"""Times a condition, so that no single sample decides what cannot be undone."""

import math

_LONGEST_STEP = 0.1
"""Seconds. A gap between two samples is no evidence, so it counts as no more than this."""


class Evidence:
    """For how long a condition has held in every sample."""

    def __init__(self) -> None:
        self.lasted = 0.0
        """Seconds."""
        self._held_at = math.inf

    def follow(self, time: float, holds: bool) -> float:
        """Take in the sample of this `time`, and return `lasted`. The same sample again adds nothing."""
        self.lasted = self.lasted + min(max(time - self._held_at, 0.0), _LONGEST_STEP) if holds else 0.0
        self._held_at = time if holds else math.inf
        return self.lasted
