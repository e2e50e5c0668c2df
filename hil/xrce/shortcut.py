"""The two messages of the gyro's loop, each read or written in one go.

The general way through the agent takes twice as long as all else between a sample and its command.
"""

import math
import struct
from collections.abc import Mapping, Sequence

from gacore import Bivector
from hil.xrce import wire
from hil.xrce.agent import Session
from hil.xrce.layouts import GYRO, MOTORS, OFFBOARD_MODE, Layout
from hil.xrce.wire import Kind, Submessage

_NUMBER = struct.Struct("<H")
_NUMBER_AT = 2
"""Where a message has its number on its stream."""
_SAMPLE_AT = 12
"""Where its first sample begins: past the two headers, the request's id and the object's."""
_RATE = struct.Struct("<3f")


class Shortcut:
    """For one session, whose layouts have been verified."""

    def __init__(self, session: Session, layouts: Mapping[str, Layout], reversible: int) -> None:
        self._session = session
        gyro, motors = layouts[GYRO], layouts[MOTORS]
        sample = Submessage(Kind.WRITE_DATA, bytes(4) + gyro.pack())
        like = wire.write_message(session.identifier, wire.BEST_EFFORT, 0, [sample])
        self._size, self._stream, self._header = len(like), like[:_NUMBER_AT], like[4:8]
        self._writers = {identifier for identifier, topic in session.topics.items() if topic.name == GYRO}
        self._rate_at = _SAMPLE_AT + gyro.offset_of("gyro_rad")

        unused = [math.nan] * motors.length_of("control")
        samples = {
            MOTORS: motors.pack(reversible_flags=reversible, control=unused),
            OFFBOARD_MODE: layouts[OFFBOARD_MODE].pack(direct_actuator=True),
        }
        parts = [Submessage(Kind.DATA, session.requests[topic] + data) for topic, data in samples.items()]
        self._command = bytearray(wire.write_message(session.identifier, wire.BEST_EFFORT, 0, parts))
        self._controls_at = _SAMPLE_AT + motors.offset_of("control")

    def rate_in(self, datagram: bytes) -> Bivector | None:
        """The gyro's, if this is the very next message, and has nothing but one sample of that."""
        if (
            len(datagram) == self._size
            and datagram[10:_SAMPLE_AT] in self._writers
            and datagram[:_NUMBER_AT] == self._stream
            and datagram[4:8] == self._header
            and _NUMBER.unpack_from(datagram, _NUMBER_AT)[0] - 1 == self._session.newest_heard
        ):
            return Bivector._make(_RATE.unpack_from(datagram, self._rate_at))
        return None

    def command(self, controls: Sequence[float]) -> bytes:
        """The session's next message. It also asks PX4 to leave us the motors."""
        session = self._session
        _NUMBER.pack_into(self._command, _NUMBER_AT, session.next_sent)
        struct.pack_into(f"<{len(controls)}f", self._command, self._controls_at, *controls)
        session.next_sent = wire.following(session.next_sent)
        return bytes(self._command)
