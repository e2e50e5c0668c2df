"""The runner's link, as a process beside the runner uses it."""

import contextlib
import os
import select
import socket
from collections.abc import Sequence

from hil.px4.messages import AUTOPILOT_COMPONENT
from hil.px4.wire import Decoder, Message, mavlink


class SharedLink:
    """A link's file descriptor. What one process reads from it, no other gets."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._decoder = Decoder([mavlink.MAVLINK_MSG_ID_HEARTBEAT])
        self._udp: socket.socket | None = None

    def write(self, frames: bytes, peer: Sequence[str | int] | None) -> None:
        """`peer` is for UDP."""
        with contextlib.suppress(OSError):
            if peer:
                self._udp = self._udp or socket.fromfd(self._descriptor, socket.AF_INET, socket.SOCK_DGRAM)
                self._udp.sendto(frames, tuple(peer))
            else:
                os.write(self._descriptor, frames)

    def last_heartbeat(self, system: int, datagram: bool, seconds: float) -> Message | None:
        """Wait for data, read all that there is, and return that autopilot's last heartbeat in it."""
        heartbeat = None
        select.select([self._descriptor], [], [], seconds)
        with contextlib.suppress(OSError):
            for _ in range(10_000):
                if not (data := os.read(self._descriptor, 65536)):
                    select.select([], [], [], seconds)  # a closed link is always readable
                    break
                for message in self._decoder.feed(data, datagram):
                    if (message.get_srcSystem(), message.get_srcComponent()) == (system, AUTOPILOT_COMPONENT):
                        heartbeat = message
        return heartbeat
