"""The stand-in's uXRCE-DDS client, with the topics that the motors need. It expects a link without loss."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gacore import Bivector
from hil.px4.wire import microseconds
from hil.xrce import layouts, wire
from hil.xrce.layouts import (
    CONTROL_MODE,
    FORMAT_REQUEST,
    FORMAT_RESPONSE,
    GYRO,
    MOTORS,
    OFFBOARD_MODE,
    THRUST,
)
from hil.xrce.wire import Kind, ObjectKind, Submessage

_SESSION = 0x81
_KEY, _MTU = (1).to_bytes(4), (512).to_bytes(2, "little")
_RETRY_PERIOD = 1.0
_TOPICS = (GYRO, CONTROL_MODE, FORMAT_RESPONSE, MOTORS, OFFBOARD_MODE, THRUST, FORMAT_REQUEST)
_WRITTEN = _TOPICS[:3]


class ControlMode(NamedTuple):
    """Which of PX4's controllers run."""

    armed: bool = False
    offboard: bool = False
    allocates: bool = True


def object_id(topic: str, kind: ObjectKind) -> bytes:
    return (_TOPICS.index(topic) << 4 | kind).to_bytes(2)


class XrceClient:
    """Feed it the agent's messages, and send what it leaves in `outbox`."""

    def __init__(
        self, on_motors: Callable[[Sequence[float], int], None], on_direct_actuator: Callable[[], None]
    ) -> None:
        self.outbox: list[bytes] = []
        self.layouts = {topic: known[0] for topic, known in layouts.KNOWN_LAYOUTS.items()}
        self.thrust = math.nan
        """What the land detector was last told."""
        self._on_motors, self._on_direct_actuator = on_motors, on_direct_actuator
        self.start_again()

    def start_again(self) -> None:
        """Give the session up, and look for an agent."""
        self._is_connected = False
        self._tried_at = -math.inf
        self._number = 0
        self._waiting: list[bytes] = []

    def receive(self, data: bytes) -> None:
        message = wire.read_message(data)
        for kind, payload, _ in wire.submessages(message.body) if message else ():
            if kind == Kind.STATUS_AGENT:
                self._create_topics()
            elif kind == Kind.STATUS and message:
                received = wire.ACKNACK.pack(wire.following(message.number), b"", wire.RELIABLE)
                self._put(wire.NO_STREAM, 0, [Submessage(Kind.ACKNACK, received)])
            elif kind == Kind.DATA:
                self._waiting.append(payload)

    def read(self) -> None:
        """As PX4's does, it takes what has come only when its clock wakes it."""
        waiting, self._waiting = self._waiting, []
        for payload in waiting:
            self._take(_TOPICS[int.from_bytes(payload[2:4]) >> 4], payload[4:])

    def step(self, now: float, gyro: Bivector, mode: ControlMode, is_news: bool) -> None:
        """The control `mode` is sent only in the step in which it was chosen."""
        if self._is_connected:
            if is_news:
                flags = {
                    "flag_control_offboard_enabled": mode.offboard,
                    "flag_control_allocation_enabled": mode.allocates,
                }
                self._write(CONTROL_MODE, self.layouts[CONTROL_MODE].pack(flag_armed=mode.armed, **flags))
            self._write(GYRO, self.layouts[GYRO].pack(timestamp=microseconds(now), gyro_rad=gyro))
        elif now - self._tried_at >= _RETRY_PERIOD:
            self._tried_at = now
            client = wire.PROTOCOL + bytes(2) + _KEY + bytes((_SESSION, False)) + _MTU
            self.outbox = [
                wire.write_message(wire.NO_SESSION, 0, 0, [Submessage(Kind.CREATE_CLIENT, client)])
            ]

    def _create_topics(self) -> None:
        self._is_connected = True
        for number, topic in enumerate(_TOPICS):
            is_written = topic in _WRITTEN
            version = self.layouts[topic].version if topic in self.layouts else 0
            name = f"rt/fmu/{'out' if is_written else 'in'}/{topic}{f'_v{version}' if version else ''}\0"
            own = object_id(topic, ObjectKind.TOPIC)
            request = bytes(2) + object_id(topic, ObjectKind.WRITER if is_written else ObjectKind.READER)
            parts = [
                wire.creation(bytes(2) + own, wire.sequence(name.encode()), bytes(2)),
                wire.creation(request, own, bytes(2)),
            ]
            self._put(wire.RELIABLE, number, parts + [Submessage(Kind.READ_DATA, request)] * (not is_written))

    def _take(self, topic: str, payload: bytes) -> None:
        if topic == MOTORS and (values := self.layouts[topic].read(payload, "control", "reversible_flags")):
            self._on_motors(*values)
        elif topic == OFFBOARD_MODE and self.layouts[topic].read(payload, "direct_actuator") == [True]:
            self._on_direct_actuator()
        elif topic == THRUST and (values := self.layouts[topic].read(payload, "xyz")):
            self.thrust = -values[0][2]
        elif topic == FORMAT_REQUEST and (values := layouts.REQUEST_LAYOUT.read(payload, "topic_name")):
            layout = self.layouts[values[0].rstrip(b"\0").decode().rpartition("/")[2]]
            answer = layouts.RESPONSE_LAYOUT.pack(
                topic_name=values[0], success=True, message_hash=layout.hash
            )
            self._write(FORMAT_RESPONSE, answer)

    def _write(self, topic: str, payload: bytes) -> None:
        request = bytes(2) + object_id(topic, ObjectKind.WRITER)
        self._put(wire.BEST_EFFORT, self._number, [Submessage(Kind.WRITE_DATA, request + payload)])
        self._number = wire.following(self._number)

    def _put(self, stream: int, number: int, parts: list[Submessage]) -> None:
        self.outbox.append(wire.write_message(_SESSION, stream, number, parts))
