"""The two ends of a reliable stream, on which PX4 sets its topics up."""

from collections.abc import Iterator

from hil.xrce import wire
from hil.xrce.wire import Kind, Submessage

_WINDOW = 16
"""Messages that an ACKNACK's bitmap covers. PX4 never has more than four on their way."""
_LONGEST_FRAGMENTED = 1 << 14
"""Bytes. PX4 cannot send a quarter of this."""


class ReliableInput:
    """Hands on each submessage once, whole and in order."""

    def __init__(self, stream: int) -> None:
        self._stream = stream
        self._expected = 0
        self._announced = 0
        """How many messages from the expected one on are known to have been sent."""
        self._early: dict[int, bytes] = {}
        self._fragments = b""

    def take(self, number: int, body: bytes) -> Iterator[Submessage]:
        if 0 <= wire.distance(self._expected, number) < _WINDOW:
            self._early[number] = body
            self.hear_of(number)
        while self._expected in self._early:
            body = self._early.pop(self._expected)
            self._expected = wire.following(self._expected)
            self._announced -= 1
            yield from self._joined(body)

    def hear_of(self, number: int) -> None:
        """A message of this number has been sent."""
        self._announced = max(self._announced, min(wire.distance(self._expected, number) + 1, _WINDOW))

    def acknowledgement(self, ask_for_next: bool = False) -> Submessage:
        """With `ask_for_next` the next message counts as missing, whether or not it has been sent."""
        awaited = (
            wire.following(self._expected, place) for place in range(max(self._announced, ask_for_next))
        )
        missing = sum(1 << place for place, number in enumerate(awaited) if number not in self._early)
        return Submessage(Kind.ACKNACK, wire.ACKNACK.pack(self._expected, missing.to_bytes(2), self._stream))

    def _joined(self, body: bytes) -> Iterator[Submessage]:
        for part in wire.submessages(body):
            if part.kind != Kind.FRAGMENT:
                yield part
                continue
            self._fragments = (self._fragments + part.payload)[:_LONGEST_FRAGMENTED]
            if part.flags & wire.LAST_FRAGMENT:
                whole, self._fragments = self._fragments, b""
                yield from wire.submessages(whole)


class ReliableOutput:
    """Numbers messages, and keeps them until they are acknowledged."""

    def __init__(self, session: int) -> None:
        self._session = session
        self._number = 0
        self._kept: dict[int, bytes] = {}

    def message(self, parts: list[Submessage]) -> bytes:
        message = self._kept[self._number] = wire.write_message(
            self._session, wire.RELIABLE, self._number, parts
        )
        self._kept.pop(wire.following(self._number, -_WINDOW), None)
        self._number = wire.following(self._number)
        return message

    def acknowledge(self, first_missing: int, bitmap: bytes) -> list[bytes]:
        """Returns the messages to send again."""
        missing = int.from_bytes(bitmap)
        places = {number: wire.distance(first_missing, number) for number in self._kept}
        self._kept = {number: message for number, message in self._kept.items() if places[number] >= 0}
        return [message for number, message in self._kept.items() if missing >> places[number] & 1]

    def heartbeat(self) -> Submessage | None:
        """It makes the other end say what it lacks. None if it can lack nothing."""
        if not self._kept:
            return None
        last = wire.following(self._number, -1)
        return Submessage(Kind.HEARTBEAT, wire.HEARTBEAT.pack(next(iter(self._kept)), last, wire.RELIABLE))
