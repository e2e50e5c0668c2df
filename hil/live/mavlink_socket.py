"""The UDP socket on which a planner reaches its PX4."""

import contextlib
import socket
import sys
from time import monotonic

from hil.errors import InputError
from hil.live.commander import VirtualCommander
from hil.live.virtual_px4 import VirtualPx4
from hil.px4.endpoints import Endpoint, udp_socket

Address = tuple[str, int]

_MOST_PEERS = 8
"""That are answered until one of them sends a setpoint."""
_IP_RECVERR = 11
"""Linux's option for hearing that a peer's port has closed. Python names it only from 3.14."""
_BACK_AFTER = 1.0
"""Seconds without such news, after which someone listens there again."""


class PlannerSocket:
    """Serves a `VirtualPx4` to all who call, and from the first setpoint on to its sender alone."""

    def __init__(self, endpoint: Endpoint, commander: VirtualCommander) -> None:
        """Raises `InputError`."""
        try:
            self._udp, peer = udp_socket(endpoint)
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"--reference: cannot open {endpoint}: {reason}") from None
        if sys.platform == "linux":
            self._udp.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)
        self.sockets = [self._udp]
        self._commander = commander
        self._vehicle = VirtualPx4(commander)
        self._peers = [peer] if peer else []
        self._planner: Address | None = None
        self._commanding: Address | None = None
        self._closed_at = -_BACK_AFTER
        self._is_connected = False

    def tell_state(self) -> None:
        self._vehicle.tell_state()

    def serve(self, end: float) -> None:
        """Read until then, or until nothing more is waiting, and send what there is."""
        self._notice_closed_ports()
        with contextlib.suppress(OSError):
            while monotonic() < end:
                self._take(*self._udp.recvfrom(65536))
        frames = self._vehicle.to_planner
        while frames:
            frame = frames.popleft()
            for peer in self._peers:
                self._send(frame, peer)

    def _take(self, data: bytes, sender: Address) -> None:
        vehicle = self._vehicle
        if self._planner not in (None, sender):
            self._shut_out(sender)
            return
        if sender not in self._peers:
            self._peers = [*self._peers, sender][-_MOST_PEERS:]
        vehicle.has_had_command = False
        vehicle.from_planner(data)
        if vehicle.has_had_command or vehicle.has_had_setpoint:
            self._commanding = sender
        if vehicle.has_had_setpoint:
            self._planner = sender
            self._peers = [sender]

    def _send(self, frame: bytes, peer: Address) -> None:
        for _ in range(2):  # the first may fail with the news of another peer's closed port
            with contextlib.suppress(OSError):
                self._udp.send(frame) if self._is_connected else self._udp.sendto(frame, peer)
                return

    def _notice_closed_ports(self) -> None:
        """A script may sleep through a long Hold, so only its closed port shows that it has ended."""
        with contextlib.suppress(OSError):
            while sys.platform == "linux":
                if self._udp.recvmsg(1, 0, socket.MSG_ERRQUEUE)[3] == self._commanding:
                    self._closed_at = monotonic()
        self._commander.is_planner_gone = monotonic() - self._closed_at < _BACK_AFTER

    def _shut_out(self, sender: Address) -> None:
        """From here on the system drops what others send, so that it cannot crowd out the planner's."""
        assert self._planner is not None
        if not self._is_connected:
            self._commander.warn(f"a second sender, {sender[0]}:{sender[1]}, is ignored")
            self._udp.connect(self._planner)
            self._is_connected = True
