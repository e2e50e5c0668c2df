"""Lets a ground station watch a link that we hold. It can read, but not command."""

from collections.abc import Callable

from hil.px4.endpoints import Endpoint, udp_destination
from hil.px4.ports import Port
from hil.px4.wire import Decoder, Message, mavlink

_READING = (
    "HEARTBEAT", "PARAM_REQUEST_LIST", "PARAM_REQUEST_READ", "MISSION_REQUEST_LIST", "MISSION_REQUEST_INT",
    "MISSION_REQUEST", "MISSION_ACK",
)  # fmt: skip
_COMMANDS = (mavlink.MAVLINK_MSG_ID_COMMAND_LONG, mavlink.MAVLINK_MSG_ID_COMMAND_INT)
_ASKING = (
    mavlink.MAV_CMD_REQUEST_MESSAGE,
    mavlink.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES,
    mavlink.MAV_CMD_REQUEST_PROTOCOL_VERSION,
)
_FTP_READING = {1, 2, 3, 4, 5, 14, 15}
"""Opcodes: end a session, reset, list, open for reading, read, checksum, burst read."""


def ground_station_endpoint(address: str) -> Endpoint:
    """The endpoint in HOST:PORT, :PORT or PORT."""
    return udp_destination(address, "--gcs")


class GroundStation:
    """A read-only tap on our link, for QGroundControl."""

    def __init__(
        self, port: Port, to_autopilot: Callable[[bytes], None], refused: Callable[[], None]
    ) -> None:
        self._port, self._to_autopilot, self._refused = port, to_autopilot, refused
        reading = [getattr(mavlink, f"MAVLINK_MSG_ID_{name}") for name in _READING]
        others = [*_COMMANDS, mavlink.MAVLINK_MSG_ID_FILE_TRANSFER_PROTOCOL, mavlink.MAVLINK_MSG_ID_SET_MODE]
        self._decoder = Decoder([*reading, *others])
        self.show = port.send
        port.on_data = self._receive

    def _receive(self, data: bytes) -> None:
        for message in self._decoder.feed(data, datagram=True):
            if _only_reads(message):
                self._to_autopilot(bytes(message.get_msgbuf()))
            elif message.get_msgId() != mavlink.MAVLINK_MSG_ID_FILE_TRANSFER_PROTOCOL:
                self._refused()


def _only_reads(message: Message) -> bool:
    if message.get_msgId() in _COMMANDS:
        return message.command in _ASKING
    if message.get_msgId() == mavlink.MAVLINK_MSG_ID_FILE_TRANSFER_PROTOCOL:
        return message.payload[3] in _FTP_READING
    return message.get_type() in _READING
