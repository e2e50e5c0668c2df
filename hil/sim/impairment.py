"""Delay, jitter, loss and reordering on one direction of a link."""

import heapq
import itertools
import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gacore.jit import jitable

T = TypeVar("T")
REORDERING_DELAY = 0.02
"""Seconds by which a reordered message is held back, so that a few later ones pass it."""


class LinkImpairment(NamedTuple):
    """What a link does to each message. Times are in seconds, and the others are shares."""

    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    reordering: float = 0.0


class LinkDraw(NamedTuple):
    """The uniform random numbers that decide one message's fate."""

    loss: float = 0.0
    jitter: float = 0.0
    reordering: float = 0.0


class Arrival(NamedTuple):
    """When a message arrives."""

    time: float
    """Infinity for one that is lost."""
    queue_end: float
    """The earliest that the next message can arrive."""


_PERFECT = LinkImpairment()


@jitable
def arrival_time(impairment: LinkImpairment, draw: LinkDraw, now: float, queue_end: float) -> Arrival:
    """The fate of a message that is sent now.

    Jitter keeps the order: a message waits for the one before it, which arrives at `queue_end`.
    """
    if draw.loss < impairment.loss:
        return Arrival(math.inf, queue_end)
    due = max(now + impairment.delay + impairment.jitter * draw.jitter, queue_end)
    return Arrival(due + (REORDERING_DELAY if draw.reordering < impairment.reordering else 0.0), due)


class ImpairedChannel(Generic[T]):
    """A queue that holds messages back as its `impairment` says."""

    def __init__(self, random: np.random.Generator) -> None:
        self.impairment = _PERFECT
        self._random = random
        self._queue: list[tuple[float, int, T]] = []
        self._order = itertools.count()
        self._queue_end = 0.0

    @property
    def is_perfect(self) -> bool:
        return not self._queue and self.impairment == _PERFECT

    def carry(self, items: list[T], now: float) -> list[T]:
        """Take these in, and hand out all that has arrived by now."""
        if self.is_perfect:
            return items
        for item in items:
            draw = LinkDraw(*self._random.random(3))
            due, self._queue_end = arrival_time(self.impairment, draw, now, self._queue_end)
            if due < math.inf:
                heapq.heappush(self._queue, (due, next(self._order), item))
        arrived = []
        while self._queue and self._queue[0][0] <= now + 1e-9:
            arrived.append(heapq.heappop(self._queue)[2])
        return arrived
