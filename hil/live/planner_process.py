"""The process between a planner and the runner. It owns the planner's socket, or its DDS topics."""

import socket
from collections.abc import Sequence
from time import monotonic
from typing import Protocol

from hil.errors import InputError
from hil.live.address import Ros2Address, planner_address
from hil.live.commander import VirtualCommander
from hil.live.mavlink_socket import PlannerSocket
from hil.live.vehicle_view import LINGERING, PlannerSetup, read_view
from hil.processes import RunnerEnd

_TURN = 0.002
"""Seconds. The runner gets at most one setpoint in each, the newest."""
_IDLE = 0.05
_STANDING_PERIOD = 0.2


class PlannerServer(Protocol):
    """A way by which a planner reaches the `VirtualCommander`."""

    @property
    def sockets(self) -> Sequence[socket.socket]:
        """Those that are readable when there is something to serve."""

    def tell_state(self) -> None:
        """The commander has a new view."""

    def serve(self, end: float) -> None:
        """Take what the planner has sent, at most until then, and answer it."""


def _open(url: str, setup: PlannerSetup) -> tuple[VirtualCommander, PlannerServer]:
    """Raises `InputError`."""
    address = planner_address(url)
    if not isinstance(address, Ros2Address):
        commander = VirtualCommander(setup)
        return commander, PlannerSocket(address, commander)
    try:
        from hil.live.ros2.node import Ros2Node
    except ImportError as error:
        raise InputError(f"--reference ros2 needs the extra: pip install 'ga-hil[ros2]' ({error})") from None
    commander = VirtualCommander(setup._replace(system=address.system or setup.system))
    return commander, Ros2Node(address, commander)


def main() -> None:
    runner = RunnerEnd()
    try:
        commander, server = _open(runner.settings["url"], PlannerSetup(*runner.settings["setup"]))
    except InputError as error:
        runner.refuse(str(error))
        return
    runner.accept()
    passed_on_at = told_at = heard_at = 0.0
    is_last = False
    while not is_last:
        is_wanted = (
            commander.is_parked and not commander.is_planner_gone and monotonic() < heard_at + LINGERING
        )
        is_last = not (runner.is_alive or is_wanted)
        runner.wait(_TURN if commander.setpoint else _IDLE, server.sockets)
        commander.now = monotonic()
        for note in runner.receive(100):
            if "parameters" in note:
                commander.parameters.add_autopilots(note["parameters"])
            else:
                commander.follow(read_view(note))
                server.tell_state()
                told_at = heard_at = commander.now
        if (
            is_wanted and commander.now >= told_at + _STANDING_PERIOD
        ):  # the flight is over, and has no more states
            commander.follow(commander.view._replace(time=commander.view.time + commander.now - told_at))
            server.tell_state()
            told_at = commander.now
        server.serve(monotonic() + _TURN)
        while commander.to_runner:
            runner.send(commander.to_runner.popleft())
        if commander.setpoint and monotonic() - passed_on_at >= _TURN:
            passed_on_at = monotonic()
            runner.send(commander.setpoint)
            commander.setpoint = None


if __name__ == "__main__":
    main()
