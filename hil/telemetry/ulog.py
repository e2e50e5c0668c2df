"""The ULog format as bytes: https://docs.px4.io/main/en/dev_log/ulog_file_format.html."""

import math
import struct

_MAGIC = b"ULog\x01\x12\x35\x01"
_CODES = {"uint64_t": "Q", "uint32_t": "I", "uint8_t": "B", "bool": "?", "float": "f", "double": "d"}
_TEXT_PIECE = 2000


def _record(kind: bytes, payload: bytes) -> bytes:
    return struct.pack("<H", len(payload)) + kind + payload


def _keyed(kind: str, name: str, value: bytes) -> bytes:
    key = f"{kind} {name}".encode()
    return bytes([len(key)]) + key + value


def header(time_us: int) -> bytes:
    return _MAGIC + struct.pack("<Q", time_us) + _record(b"B", bytes(40))


def info(name: str, value: str | int) -> bytes:
    if isinstance(value, int):
        return _record(b"I", _keyed("uint32_t", name, struct.pack("<I", value)))
    text = value[:_TEXT_PIECE].encode(errors="replace")
    return _record(b"I", _keyed(f"char[{len(text)}]", name, text))


def long_text(name: str, text: str) -> bytes:
    pieces = (
        text[start : start + _TEXT_PIECE].encode(errors="replace")
        for start in range(0, len(text), _TEXT_PIECE)
    )
    return b"".join(
        _record(b"M", bytes([index > 0]) + _keyed(f"char[{len(piece)}]", name, piece))
        for index, piece in enumerate(pieces)
    )


def room(size: int) -> bytes:
    """A record of so many bytes, some thousands, that means nothing. Definitions may take its place later."""
    spare = size - len(_record(b"M", b"\0" + _keyed("char[1000]", "hil_room", b"")))
    assert 1000 <= spare <= 9999
    return _record(b"M", b"\0" + _keyed(f"char[{spare}]", "hil_room", b" " * spare))


def parameter(name: str, value: int | float) -> bytes:
    kind, code = ("int32_t", "<i") if isinstance(value, int) else ("float", "<f")
    return _record(b"P", _keyed(kind, name, struct.pack(code, value)))


def message(time_us: int, level: int, text: str) -> bytes:
    return _record(
        b"L", struct.pack("<BQ", ord("0") + level, time_us) + text[:_TEXT_PIECE].encode(errors="replace")
    )


def dropout(seconds: float) -> bytes:
    return _record(b"O", struct.pack("<H", max(1, min(round(seconds * 1000), 65535))))


class Topic:
    """A flat message with its timestamp first. Fields are floats unless typed: `x q[4] bool:valid`."""

    def __init__(self, identifier: int, name: str, fields: str) -> None:
        declared, codes = ["uint64_t timestamp"], "Q"
        for field in fields.split():
            kind, _, rest = field.rpartition(":")
            label, _, count = rest.rstrip("]").partition("[")
            declared.append(f"{kind or 'float'}{f'[{count}]' if count else ''} {label}")
            codes += _CODES[kind or "float"] * int(count or 1)
        self.definition = _record(b"F", f"{name}:{';'.join(declared)};".encode())
        self.subscription = _record(b"A", struct.pack("<BH", 0, identifier) + name.encode())
        self._body = struct.Struct("<" + codes)
        self._prefix = struct.pack("<HcH", self._body.size + 2, b"D", identifier)

    def pack(self, *numbers: float) -> bytes:
        try:
            return self._prefix + self._body.pack(*numbers)
        except OverflowError:  # a diverging flight can outgrow single precision
            tamed = (math.copysign(math.inf, value) if abs(value) > 3e38 else value for value in numbers)
            return self._prefix + self._body.pack(*tamed)
