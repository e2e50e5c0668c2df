"""XRCE messages on a serial line.

A frame is a flag, the sender's and the receiver's address, the length, the message and its CRC-16. Within
it the flag and the escape are escaped, so a flag always begins a frame.
"""

import struct

from fastcrc.crc16 import arc

AGENT, CLIENT = 0, 1
"""The addresses that PX4 uses."""
_FLAG, _ESCAPE = b"\x7e", b"\x7d"
_ESCAPED_FLAG, _ESCAPED_ESCAPE = b"\x7d\x5e", b"\x7d\x5d"
_HEADER = struct.Struct("<BBH")
_CRC_SIZE = 2
_LONGEST = 2 * (_HEADER.size + 2048 + _CRC_SIZE)
"""Bytes on the line. PX4 fills messages up to its buffer's 2,048 bytes, though it states an MTU of 512."""


def framed(message: bytes, sender: int = AGENT, receiver: int = CLIENT) -> bytes:
    content = _HEADER.pack(sender, receiver, len(message)) + message + _crc(message)
    return _FLAG + content.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_FLAG, _ESCAPED_FLAG)


class Deframer:
    """Finds the messages for one address, however the bytes are split and whatever lies between them."""

    def __init__(self, receiver: int = AGENT) -> None:
        self._receiver = receiver
        self._begun = b""
        """From the last flag on, while that frame is unfinished."""

    def feed(self, data: bytes) -> list[bytes]:
        frames = (self._begun + data).split(_FLAG)[1:]
        messages = list(map(self._message_in, frames))
        is_open = frames and messages[-1] is None and len(frames[-1]) < _LONGEST
        self._begun = _FLAG + frames[-1] if is_open else b""
        return [message for message in messages if message]

    def _message_in(self, frame: bytes) -> bytes | None:
        """None while it is unfinished, and empty if it is damaged or for another address."""
        content = frame.replace(_ESCAPED_FLAG, _FLAG).replace(_ESCAPED_ESCAPE, _ESCAPE)
        if len(content) < _HEADER.size:
            return None
        _, receiver, length = _HEADER.unpack_from(content)
        end = _HEADER.size + length
        if len(content) - frame.endswith(_ESCAPE) < end + _CRC_SIZE:
            return None
        message = content[_HEADER.size : end]
        is_ours = receiver == self._receiver and content[end : end + _CRC_SIZE] == _crc(message)
        return message if is_ours else b""


def _crc(message: bytes) -> bytes:
    return arc(message).to_bytes(_CRC_SIZE, "little")
