"""The two links of an autopilot in lockstep, and the ports that they hold."""

import socket
from contextlib import ExitStack

from hil.errors import AutopilotError
from hil.px4.blocking_wait import BlockingWakeup
from hil.px4.ports import Port, Wakeup, accept, bind
from hil.runner import px4_process
from hil.runner.motor_port import MotorPort

WAIT_FOR_A_RUNNING_PX4 = 3.0
"""Seconds. One that waits for a simulator tries to connect far more often."""
LONGEST_START = 20.0
"""Seconds for a PX4 that we have started to connect, on a slow or busy computer."""


class LockstepLinks:
    """The simulator's TCP link and the offboard UDP link."""

    def __init__(self) -> None:
        wakeup = Wakeup()
        self.simulator = Port(wakeup)
        self.offboard = Port(wakeup)
        self.motors: MotorPort | None = None
        """Where we command them."""
        self.listener: socket.socket
        self.udp: socket.socket
        self._sockets = ExitStack()

    def reserve(self, simulator_port: int, offboard_port: int) -> None:
        """Bind both ports. Raises `OSError` if either is in use."""
        self._sockets.close()
        self.listener = self._sockets.enter_context(bind(socket.SOCK_STREAM, simulator_port))
        self.udp = self._sockets.enter_context(bind(socket.SOCK_DGRAM, offboard_port))

    def reserve_instance(self, instance: int) -> bool:
        try:
            self.reserve(px4_process.SIMULATOR_PORT + instance, px4_process.OUR_PORT + instance)
        except OSError:
            self._sockets.close()
            return False
        return True

    def reserve_free_instance(self, only: int | None) -> int:
        """Bind the ports of a PX4 instance that is not in use, and return its number.

        Holding its ports keeps another run of ours off the instance until PX4 has locked it.
        """
        for instance in px4_process.INSTANCES if only is None else [only]:
            if not px4_process.is_running(instance) and self.reserve_instance(instance):
                return instance
        raise AutopilotError("all ten PX4 instances are in use" if only is None else instance_in_use(only))

    async def connect(self, seconds: float) -> bool:
        if not await accept(self.listener, self.simulator, seconds):
            return False
        await self.offboard.open_udp(self.udp)
        return True

    def wait_by_blocking(self, *others: Port, spinning: bool) -> None:
        """From now on a wait reads these links itself, and the `others` of an autopilot in this process."""
        ports = [*([self.motors.port] if self.motors else []), self.offboard, self.simulator]
        wakeup = BlockingWakeup(*others, *ports, spinning=spinning)
        for port in ports:
            port.wakeup = wakeup

    def close(self) -> None:
        self.simulator.close()
        self.offboard.close()
        self._sockets.close()


def instance_in_use(instance: int) -> str:
    return (
        f"PX4 instance {instance} is in use, or its TCP port {px4_process.SIMULATOR_PORT + instance} or UDP "
        f"port {px4_process.OUR_PORT + instance} is; close what holds it, or choose another --instance"
    )
