"""The messages of DDS-XRCE 1.0, as far as PX4's client sends and reads them.

A message is a header and then submessages, each of which begins at a multiple of four bytes. Every machine
that runs PX4 is little-endian, so nothing else is read.
"""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

NO_SESSION = 0x80
"""A session's id from this one on has no client's key in the header. PX4's is 0x81."""
NO_STREAM, BEST_EFFORT, RELIABLE = 0x00, 0x01, 0x80
"""The ids of the streams that PX4 uses. All from `RELIABLE` on are reliable."""
LAST_FRAGMENT = 0x02
"""A flag."""
OK = b"\0\0"
"""A result: the status, and the implementation's own."""
AGENT_OBJECT = b"\xff\xfd"
CLIENT_OBJECT = b"\xff\xfe"
PROTOCOL = b"XRCE\x01\x00"
"""The cookie and the version."""
HEARTBEAT = struct.Struct("<HHB")
"""The first and the last number that have not been acknowledged, and their stream."""
ACKNACK = struct.Struct("<H2sB")
"""The first number that has not been received, a big-endian bitmap of the missing ones, and their stream."""

_HEADER = struct.Struct("<BBH")
"""Of a message: session, stream and number. Of a submessage: kind, flags and length."""
_LITTLE_ENDIAN = 0x01
_IN_BINARY = 3
_NUMBERS = 1 << 16


class Kind(IntEnum):
    """Of a submessage."""

    CREATE_CLIENT = 0
    CREATE = 1
    GET_INFO = 2
    DELETE = 3
    STATUS_AGENT = 4
    STATUS = 5
    INFO = 6
    WRITE_DATA = 7
    READ_DATA = 8
    DATA = 9
    ACKNACK = 10
    HEARTBEAT = 11
    FRAGMENT = 13
    TIMESTAMP = 14
    TIMESTAMP_REPLY = 15


class ObjectKind(IntEnum):
    """The last four bits of an object's id."""

    TOPIC = 2
    WRITER = 5
    READER = 6
    AGENT = 13


class Message(NamedTuple):
    """A message's header, and the submessages after it, still unread."""

    session: int
    stream: int
    number: int
    body: bytes


class Submessage(NamedTuple):
    """One request, answer or sample within a message."""

    kind: int
    payload: bytes
    flags: int = 0


def read_message(data: bytes) -> Message | None:
    if len(data) < 2 * _HEADER.size:
        return None
    session, stream, number = _HEADER.unpack_from(data)
    return Message(session, stream, number, data[_HEADER.size :]) if session >= NO_SESSION else None


def submessages(body: bytes) -> Iterator[Submessage]:
    """Those of a message's body, up to the first that is cut off."""
    start = 0
    while start + _HEADER.size <= len(body):
        kind, flags, length = _HEADER.unpack_from(body, start)
        start += _HEADER.size
        if start + length > len(body) or not flags & _LITTLE_ENDIAN:
            return
        yield Submessage(kind, body[start : start + length], flags)
        start += length + -length % 4


def write_message(session: int, stream: int, number: int, parts: Iterable[Submessage]) -> bytes:
    data = _HEADER.pack(session, stream, number)
    for kind, payload, flags in parts:
        data += bytes(-len(data) % 4) + _HEADER.pack(kind, flags | _LITTLE_ENDIAN, len(payload)) + payload
    return data


def following(number: int, steps: int = 1) -> int:
    return (number + steps) % _NUMBERS


def distance(earlier: int, later: int) -> int:
    """From one message's number to another's, which wrap round. It is negative if `later` is not."""
    return (later - earlier + _NUMBERS // 2) % _NUMBERS - _NUMBERS // 2


def sequence(content: bytes) -> bytes:
    """CDR's, with its length before it."""
    return len(content).to_bytes(4, "little") + content


def read_sequence(data: bytes) -> bytes:
    """The one at the start. Empty if it is cut off."""
    end = 4 + int.from_bytes(data[:4], "little")
    return data[4:end] if end <= len(data) else b""


def creation(request: bytes, description: bytes, parent: bytes) -> Submessage:
    """A CREATE in binary form. `request` is the request's id and the new object's."""
    form = bytes((request[-1] & 0x0F, _IN_BINARY, 0, 0))
    return Submessage(Kind.CREATE, request + form + sequence(description) + parent)


def description_in(payload: bytes) -> bytes:
    """That of a CREATE. Empty unless it is in binary form."""
    return read_sequence(payload[8:]) if payload[5:6] == bytes([_IN_BINARY]) else b""
