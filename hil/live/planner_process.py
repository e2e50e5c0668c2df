"""The process between a planner and the runner. It owns the planner's socket."""

import contextlib
import socket
from time import monotonic

from hil.live.virtual_px4 import VirtualPx4
from hil.processes import RunnerEnd
from hil.px4.endpoints import Endpoint, udp_socket

Address = tuple[str, int]

_TURN = 0.002
"""Seconds. The runner gets at most one setpoint in each, the newest."""
_IDLE = 0.05
_MOST_PEERS = 8
"""That are answered until one of them sends a setpoint."""


class PlannerSocket:
    """Serves a `VirtualPx4` to all who call, and from the first setpoint on to its sender alone."""

    def __init__(self, udp: socket.socket, peer: Address | None, vehicle: VirtualPx4) -> None:
        self._udp = udp
        self._vehicle = vehicle
        self._peers = [peer] if peer else []
        self._planner: Address | None = None
        self._is_connected = False

    def read_until(self, end: float) -> None:
        """Or until nothing more is waiting."""
        with contextlib.suppress(OSError):
            while (now := monotonic()) < end:
                data, sender = self._udp.recvfrom(65536)
                if self._planner not in (None, sender):
                    self._shut_out(sender, now)
                    continue
                if sender not in self._peers:
                    self._peers = [*self._peers, sender][-_MOST_PEERS:]
                self._vehicle.from_planner(data, now)
                if self._vehicle.has_had_setpoint:
                    self._planner = sender
                    self._peers = [sender]

    def write(self) -> None:
        frames = self._vehicle.to_planner
        while frames:
            frame = frames.popleft()
            for peer in self._peers:
                with contextlib.suppress(OSError):
                    self._udp.send(frame) if self._is_connected else self._udp.sendto(frame, peer)

    def _shut_out(self, sender: Address, now: float) -> None:
        """From here on the system drops what others send, so that it cannot crowd out the planner's."""
        assert self._planner is not None
        if not self._is_connected:
            self._vehicle.warn(f"a second sender, {sender[0]}:{sender[1]}, is ignored", now)
            self._udp.connect(self._planner)
            self._is_connected = True


def main() -> None:
    runner = RunnerEnd()
    settings = runner.settings
    endpoint = Endpoint(*settings["endpoint"])
    try:
        udp, peer = udp_socket(endpoint)
    except (OSError, UnicodeError) as error:
        runner.refuse(f"--reference: cannot open {endpoint}: {getattr(error, 'strerror', error)}")
        return
    vehicle = VirtualPx4(settings["home"], settings["is_piloted"])
    planner = PlannerSocket(udp, peer, vehicle)
    runner.accept()
    passed_on_at = 0.0
    is_last = False
    while not is_last:
        is_last = not runner.is_alive
        runner.wait(_TURN if vehicle.setpoint else _IDLE, [udp])
        for state in runner.receive(100):
            vehicle.from_runner(state, monotonic())
        planner.read_until(monotonic() + _TURN)
        planner.write()
        while vehicle.to_runner:
            runner.send(vehicle.to_runner.popleft())
        if vehicle.setpoint and monotonic() - passed_on_at >= _TURN:
            passed_on_at = monotonic()
            runner.send(vehicle.setpoint)
            vehicle.setpoint = None


if __name__ == "__main__":
    main()
