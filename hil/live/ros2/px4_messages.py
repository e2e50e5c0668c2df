"""PX4's messages as DDS types. Their samples are packed and read by the layouts of the motors' route."""

from typing import Any

from cyclonedds.idl import types

from hil.live.ros2.dds import message_type
from hil.xrce.layouts import Layout, message_name

Fields = dict[str, Any]
"""By name. A version of a message takes those that it has, and the rest of it is zero."""

_LITTLE_ENDIAN_CDR = b"\0\1\0\0"
"""The header of a sample. Its last two bytes may tell of padding."""


class Px4Message:
    """One version of a topic's message. `kind` describes it to DDS, but its samples stay bytes."""

    def __init__(self, topic: str, layout: Layout) -> None:
        self.topic = topic
        self.name = f"{topic}_v{layout.version}" if layout.version else topic
        self._layout = layout
        described = {}
        for kind, length, name in layout.fields:
            plain = bool if kind == "bool" else getattr(types, kind)
            described[name] = types.array[plain, length] if length else plain
        self.kind = message_type(f"px4_msgs/msg/{message_name(topic)}", described)
        # The library's own reader would take the start of a longer sample, which is another message's.
        self.kind.deserialize = self.kind.deserialize_key = self._holding
        self.kind.serialize = lambda sample, **_: sample.cdr

    def sample_of(self, fields: Fields) -> Any:
        own = {name: fields[name] for name in self._layout.names if name in fields}
        return self._holding(_LITTLE_ENDIAN_CDR + self._layout.pack(**own))

    def fields_of(self, sample: Any) -> Fields:
        """Raises `ValueError` for a sample of another layout. DDS may pad one to four bytes."""
        layout, payload = self._layout, sample.cdr[4:]
        values = layout.read(payload[: layout.size], *layout.names)
        if values is None or len(payload) >= layout.size + 4:
            raise ValueError(f"it has {len(payload)} bytes and not {layout.size}: is px4_msgs too old?")
        return dict(zip(layout.names, values, strict=True))

    def _holding(self, cdr: bytes) -> Any:
        sample = object.__new__(self.kind)
        sample.cdr = cdr
        return sample
