"""Reads and writes a message's fields by pymavlink's own tables.

pymavlink's message objects take ten times as long to make as the bytes take to unpack, and a control
step needs several. `Received` answers to the same names, and converts a field only when it is read.
"""

import itertools
import struct
from collections.abc import Callable
from functools import cache
from operator import itemgetter
from types import SimpleNamespace
from typing import Any, ClassVar

from pymavlink.dialects.v20 import common

mavlink: Any = common

_EXTENSIONS = {mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET: ("thrust_body", 3)}
"""Arrays of floats that MAVLink has added to the end of a message, and that pymavlink's tables may lack."""
ESC_STATUS = 291
_ESC_STATUS_TABLE = SimpleNamespace(
    id=ESC_STATUS,
    msgname="ESC_STATUS",
    fieldnames=["index", "time_usec", "rpm", "voltage", "current"],
    fieldtypes=["uint8_t", "uint64_t", "int32_t", "float", "float"],
    lengths=[1, 4, 4, 4, 1],
    orders=[4, 0, 1, 2, 3],
    unpacker=struct.Struct("<Q4i4f4fB"),
    crc_extra=10,
)
TABLES: dict[int, Any] = {ESC_STATUS: _ESC_STATUS_TABLE} | mavlink.mavlink_map
"""Of each message's fields. pymavlink has none for the speed controllers' telemetry."""
IDENTIFIERS = {"ESC_INFO": 290} | {table.msgname: identifier for identifier, table in TABLES.items()}


class Received(tuple[Any, ...]):
    """The payload's values in their order on the wire, then the sender's two ids and the frame."""

    __slots__ = ()
    kind: ClassVar[Any]

    def get_msgId(self) -> int:  # noqa: N802
        return self.kind.id  # type: ignore[no-any-return]

    def get_type(self) -> str:
        return self.kind.msgname  # type: ignore[no-any-return]

    def get_srcSystem(self) -> int:  # noqa: N802
        return self[-3]  # type: ignore[no-any-return]

    def get_srcComponent(self) -> int:  # noqa: N802
        return self[-2]  # type: ignore[no-any-return]

    def get_msgbuf(self) -> bytes:
        return self[-1]  # type: ignore[no-any-return]


@cache
def reader(identifier: int) -> Callable[[bytes, int, int, bytes], Received]:
    """Makes a message of its payload, system, component and frame."""
    kind = _field_table(identifier)
    members: dict[str, Any] = {"__slots__": (), "kind": kind}
    for name, type_name, places in zip(kind.fieldnames, kind.fieldtypes, _places(kind), strict=True):
        if type_name == "char":
            members[name] = _text_at(places.start)
        else:
            where = places.start if len(places) == 1 else slice(places.start, places.stop)
            members[name] = property(itemgetter(where))
    made, unpack, size = (
        type(kind.msgname, (Received,), members),
        kind.unpacker.unpack_from,
        kind.unpacker.size,
    )

    def read(payload: bytes, system: int, component: int, frame: bytes) -> Received:
        # MAVLink 2 leaves out zeros at the end.
        return made((*unpack(payload.ljust(size, b"\0")), system, component, frame))  # type: ignore[no-any-return]

    return read


@cache
def writer(identifier: int) -> Callable[[tuple[Any, ...]], bytes]:
    """Makes a payload of the fields in MAVLink's order, arrays spread out. Missing ones at the end are 0."""
    kind = _field_table(identifier)
    places = list(itertools.chain(*_places(kind)))
    order = sorted(range(len(places)), key=places.__getitem__)
    in_wire_order = itemgetter(*order) if len(order) > 1 else itemgetter(slice(1))
    pack, zeros = kind.unpacker.pack, (0,) * len(places)
    return lambda fields: pack(*in_wire_order(fields + zeros)).rstrip(b"\0") or b"\0"


def _field_table(identifier: int) -> Any:
    """pymavlink's table of a message's fields, with our extension to it."""
    kind = TABLES[identifier]
    name, length = _EXTENSIONS.get(identifier, (None, 0))
    if name is None or name in kind.fieldnames:
        return kind
    return SimpleNamespace(
        id=kind.id,
        msgname=kind.msgname,
        fieldnames=[*kind.fieldnames, name],
        fieldtypes=[*kind.fieldtypes, "float"],
        lengths=[*kind.lengths, length],
        orders=[*kind.orders, len(kind.orders)],
        unpacker=struct.Struct(f"{kind.unpacker.format}{length}f"),
    )


def _places(kind: Any) -> list[range]:
    """For each field, where its values are among those on the wire."""
    starts = [0, *itertools.accumulate(kind.lengths)]
    return [range(starts[order], starts[order + 1]) for order in kind.orders]


def _text_at(place: int) -> property:
    return property(lambda message: message[place].partition(b"\0")[0].decode("ascii", errors="replace"))
