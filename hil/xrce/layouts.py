"""Where the fields of PX4's messages lie in a sample, and the hash by which a firmware names a layout."""

import re
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hil.errors import InputError
from hil.files import read_text

GYRO = "sensor_combined"
CONTROL_MODE = "vehicle_control_mode"
MOTORS = "actuator_motors"
OFFBOARD_MODE = "offboard_control_mode"
THRUST = "vehicle_thrust_setpoint"
FORMAT_REQUEST = "message_format_request"
FORMAT_RESPONSE = "message_format_response"

NEEDED_FIELDS = {
    GYRO: ("uint64 timestamp", "float32[3] gyro_rad"),
    CONTROL_MODE: (
        "bool flag_armed",
        "bool flag_control_offboard_enabled",
        "bool flag_control_allocation_enabled",
    ),
    MOTORS: ("uint16 reversible_flags", "float32[N] control"),
    OFFBOARD_MODE: ("bool direct_actuator",),
    THRUST: ("float32[3] xyz",),
}
"""The topics that are checked against a firmware, with what we read or write of each. N is any length."""

_CODES = {
    "bool": "?", "char": "s", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i",
    "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip
_FIELD = re.compile(r"(\w+)(?:\[(\d{1,3})\])?\s+([a-z]\w*)")
_CONSTANT = re.compile(r"\w+\s+(\w+)\s*=\s*(.+)")
_FNV_OFFSET, _FNV_PRIME = 0x811C9DC5, 0x01000193


class Field(NamedTuple):
    """One line of a .msg file."""

    type: str
    length: int | None
    """Of an array."""
    name: str

    def __str__(self) -> str:
        return f"{self.type}{'' if self.length is None else f'[{self.length}]'} {self.name}"


class Layout:
    """A message of plain fields and arrays, in CDR."""

    def __init__(self, fields: Sequence[Field], version: int = 0) -> None:
        self.fields = fields
        self.version = version
        self.hash = _FNV_OFFSET
        """32-bit FNV-1a of the fields, a line for each."""
        for byte in "".join(f"{field}\n" for field in fields).encode():
            self.hash = (self.hash ^ byte) * _FNV_PRIME % 2**32
        self._places: dict[str, int | slice] = {}
        self._blank: list[Any] = []
        self._offsets: dict[str, int] = {}
        codes = "<"
        for kind, length, name in fields:
            code = _CODES[kind]
            codes += "x" * (-struct.calcsize(codes) % struct.calcsize(code))
            self._offsets[name] = struct.calcsize(codes)
            codes += f"{length or 1}{code}"
            first = len(self._blank)
            is_single = length is None or kind == "char"
            self._blank += [b"" if kind == "char" else 0] * (1 if is_single else length or 0)
            self._places[name] = first if is_single else slice(first, len(self._blank))
        self._struct = struct.Struct(codes)
        self.size = self._struct.size
        self.names = tuple(self._places)

    def length_of(self, name: str) -> int:
        return next(field.length or 1 for field in self.fields if field.name == name)

    def offset_of(self, name: str) -> int:
        """In bytes."""
        return self._offsets[name]

    def pack(self, **values: Any) -> bytes:
        """Any other field is zero. PX4 stamps a sample without a timestamp as it arrives."""
        numbers = self._blank.copy()
        for name, value in values.items():
            numbers[self._places[name]] = value
        return self._struct.pack(*numbers)

    def read(self, payload: bytes, *names: str) -> list[Any] | None:
        """None for a sample of another size."""
        if len(payload) != self.size:
            return None
        numbers = self._struct.unpack(payload)
        return [numbers[self._places[name]] for name in names]


def parse_layout(text: str) -> Layout:
    """From a .msg file's text. Raises `ValueError` for a line that is no plain field and no constant."""
    fields, version = [], 0
    for line in filter(None, (line.partition("#")[0].strip() for line in text.splitlines())):
        if constant := _CONSTANT.fullmatch(line):
            if constant[1] == "MESSAGE_VERSION":
                if not constant[2].isdecimal():
                    raise ValueError(f"the version in {line[:60]!r} is no whole number")
                version = int(constant[2])
        elif (field := _FIELD.fullmatch(line)) and field[1] in _CODES and int(field[2] or 1):
            fields.append(Field(field[1], int(field[2]) if field[2] else None, field[3]))
        else:
            raise ValueError(f"cannot read {line[:60]!r}: expected a number, or an array of them, and a name")
    return Layout(fields, version)


def layout_of(*groups: tuple[str, str], version: int = 0) -> Layout:
    """After the timestamp, each group is a type and the names of the consecutive fields that have it."""
    lines = (f"{kind} {name}" for kind, names in (("uint64", "timestamp"), *groups) for name in names.split())
    return Layout(parse_layout("\n".join(lines)).fields, version)


def _control_mode(loops: str, *rest: tuple[str, str]) -> Layout:
    flags = " ".join(f"flag_control_{loop}_enabled" for loop in f"manual auto offboard {loops}".split())
    return layout_of(("bool", f"flag_armed flag_multicopter_position_control_enabled {flags}"), *rest)


_SAMPLED = "uint64", "timestamp_sample"
_FORMAT = ("uint16", "protocol_version"), ("char[50]", "topic_name")
_OUTER_LOOPS = "position velocity altitude climb_rate"
REQUEST_LAYOUT = layout_of(*_FORMAT)
RESPONSE_LAYOUT = layout_of(*_FORMAT, ("bool", "success"), ("uint32", "message_hash"))
KNOWN_LAYOUTS = {
    GYRO: [
        layout_of(
            ("float32[3]", "gyro_rad"),
            ("uint32", "gyro_integral_dt"),
            ("int32", "accelerometer_timestamp_relative"),
            ("float32[3]", "accelerometer_m_s2"),
            ("uint32", "accelerometer_integral_dt"),
            ("uint8", "accelerometer_clipping gyro_clipping accel_calibration_count gyro_calibration_count"),
        )
    ],
    CONTROL_MODE: [
        _control_mode(f"{_OUTER_LOOPS} attitude rates allocation"),
        _control_mode(
            f"{_OUTER_LOOPS} acceleration attitude rates allocation termination", ("uint8", "source_id")
        ),
    ],
    MOTORS: [layout_of(_SAMPLED, ("uint16", "reversible_flags"), ("float32[12]", "control"))],
    OFFBOARD_MODE: [
        layout_of(
            ("bool", "position velocity acceleration attitude body_rate thrust_and_torque direct_actuator")
        )
    ],
    THRUST: [layout_of(_SAMPLED, ("float32[3]", "xyz"))],
}
"""Those of v1.15 to v1.18, the newest first."""


def layouts_with(folder: Path | None) -> Mapping[str, Sequence[Layout]]:
    """The known ones, and those in a firmware's folder of .msg files. Raises `InputError`."""
    if folder is None:
        return KNOWN_LAYOUTS
    found = {topic: sorted(folder.rglob(message_file(topic))) for topic in NEEDED_FIELDS}
    if not any(found.values()):
        raise InputError(f"{folder} has no {message_file(MOTORS)}; name the folder msg of PX4's source")
    return {
        topic: [*(_read_layout(file, topic) for file in files), *KNOWN_LAYOUTS[topic]]
        for topic, files in found.items()
    }


def message_file(topic: str) -> str:
    return f"{message_name(topic)}.msg"


def message_name(topic: str) -> str:
    return topic.title().replace("_", "")


def _read_layout(file: Path, topic: str) -> Layout:
    try:
        layout = parse_layout(read_text(file))
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    present = [str(field) for field in layout.fields]
    present += [re.sub(r"\[\d+\]", "[N]", field) for field in present]
    for needed in NEEDED_FIELDS[topic]:
        if needed not in present:
            raise InputError(f"{file} has no field `{needed}`, so we cannot use this firmware's {topic}")
    return layout
