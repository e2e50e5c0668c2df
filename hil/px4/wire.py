"""MAVLink frames from bytes and bytes from messages."""

import re
import struct
from collections.abc import Collection
from typing import Any

from fastcrc.crc16 import mcrf4xx

from hil.px4.payloads import TABLES, reader, writer
from hil.px4.payloads import mavlink as mavlink

Message = Any

_START = re.compile(b"[\xfd\xfe]")
_VERSION_1, _VERSION_2, _SIGNED = 0xFE, 0xFD, 0x01
_HEADER_1, _HEADER_2 = struct.Struct("<xBxBBB").unpack_from, struct.Struct("<xBBxxBBHB").unpack_from
_AFTER_START = struct.Struct("<BxxBBBHB").pack
_CHECKSUM_SEEDS = {identifier: bytes([kind.crc_extra]) for identifier, kind in TABLES.items()}


class Decoder:
    """Finds frames among garbage and decodes the wanted ones.

    pymavlink's own parser drops all that a false header spans, good frames included. This one moves on
    by a single byte unless a checksum has proved the frame.
    """

    def __init__(self, wanted: Collection[int]) -> None:
        self._readers = {identifier: reader(identifier) for identifier in wanted}
        self._rest = b""

    def feed(self, data: bytes, datagram: bool = False) -> list[Message]:
        """A datagram holds whole frames, so nothing of it is kept for the next call."""
        if not data:
            return []
        data = self._rest + data
        messages, position, size = [], 0, len(data)
        self._rest = b""
        while position < size:
            start, position = position, position + 1
            new = data[start] == _VERSION_2
            if not new and data[start] != _VERSION_1:
                position = found.start() if (found := _START.search(data, position)) else size
                continue
            body = end = start + (10 if new else 6)
            if body <= size:
                if new:
                    length, flags, system, component, low, high = _HEADER_2(data, start)
                    identifier = low | high << 16
                else:
                    flags, (length, system, component, identifier) = 0, _HEADER_1(data, start)
                kind = TABLES.get(identifier)
                # MAVLink 2 may add fields that we do not know; MAVLink 1 never does.
                if kind is None or flags & ~_SIGNED or (not new and length > kind.unpacker.size):
                    continue
                tail = body + length
                end = tail + (15 if flags else 2)
            if end > size:
                if datagram:
                    continue
                self._rest = data[start:]
                break
            if _checksum(data[start + 1 : tail], identifier) == data[tail : tail + 2]:
                if read := self._readers.get(identifier):
                    messages.append(read(data[body:tail], system, component, data[start:end]))
                position = end
        return messages


def _checksum(data: bytes, identifier: int) -> bytes:
    return mcrf4xx(data + _CHECKSUM_SEEDS[identifier]).to_bytes(2, "little")


class Encoder:
    """Makes numbered MAVLink 2 frames for one sender."""

    def __init__(self, system: int, component: int) -> None:
        self._codec = mavlink.MAVLink(None, system, component)

    def __call__(self, message: Message) -> bytes:
        frame: bytes = message.pack(self._codec)
        self._codec.seq = (self._codec.seq + 1) % 256
        return frame

    def fields(self, identifier: int, *fields: float) -> bytes:
        """The same frame without the message object, for those of every step. See `payloads.writer`."""
        codec, payload = self._codec, writer(identifier)(fields)
        sender = codec.srcSystem, codec.srcComponent
        checked = (
            _AFTER_START(len(payload), codec.seq, *sender, identifier & 0xFFFF, identifier >> 16) + payload
        )
        codec.seq = (codec.seq + 1) % 256
        return b"\xfd" + checked + _checksum(checked, identifier)


def microseconds(time: float) -> int:
    return round(time * 1e6)
