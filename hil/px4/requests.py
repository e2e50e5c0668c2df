"""Messages that are repeated until they are answered."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

from hil.px4.wire import Message

TRIES = 12
_TIMEOUT = 0.2
_MOST_AT_ONCE = 8


@dataclass
class Request:
    """A message that waits for its answer."""

    key: Hashable
    """What an answer is known by. Requests with equal keys take turns."""
    message: Message
    tries_left: int = TRIES
    due: float | None = None
    answer: Any = None
    done: bool = False
    """With no `answer`, it timed out."""


class Requests:
    """The open requests, and when each is to be sent again."""

    def __init__(self) -> None:
        self._open: list[Request] = []

    def add(self, key: Hashable, message: Message, tries: int = TRIES) -> Request:
        self._open.append(Request(key, message, tries))
        return self._open[-1]

    def answer(self, key: Hashable, answer: Any) -> None:
        for request in self._open:
            if request.key == key and request.due is not None:
                request.answer, request.done = answer, True
                self._open.remove(request)
                return

    def due(self, now: float, round_trip: float) -> Iterator[Message]:
        seen = set()
        for request in self._open[:_MOST_AT_ONCE]:
            if request.key not in seen and (request.due is None or now >= request.due):
                if request.tries_left == 0:
                    request.done = True
                    self._open.remove(request)
                    continue
                request.tries_left -= 1
                request.due = now + _TIMEOUT + round_trip
                yield request.message
            seen.add(request.key)
