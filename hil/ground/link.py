"""A link to an autopilot on the ground, through our own client."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from time import monotonic
from typing import TypeVar

from hil.errors import AutopilotError
from hil.px4.client import Client
from hil.px4.configurator import Configurator, Steps
from hil.px4.endpoints import SILENT_DEVICE, Endpoint, open_port
from hil.px4.link import OffboardLink
from hil.px4.ports import Port

T = TypeVar("T")
_SILENCE = 8.0


class SilentDeviceError(AutopilotError):
    """A serial device is there, but no PX4 speaks on it."""


class GroundLink:
    """A MAVLink client on a port, served by awaiting it."""

    def __init__(self, port: Port, system: int | None, is_serial: bool = False) -> None:
        self._port, self._start, self._is_serial = port, monotonic(), is_serial
        self.client = Client(shared_clock=False, ground_station=True, system=system)
        self.configurator = Configurator(self.client, self.now)
        self._link = OffboardLink(self.client)
        self._must_be_disarmed = False
        port.on_data = self._receive

    def now(self) -> float:
        return monotonic() - self._start

    def _receive(self, data: bytes) -> None:
        self._link.receive(data, self.now(), self._port.is_datagram)
        if self.client.system is not None:
            self._port.keep_peer()

    def require_disarmed(self) -> None:
        """Refuse an armed vehicle, now and for as long as the link is served."""
        self._must_be_disarmed = True
        if self.client.heartbeat.armed:
            raise AutopilotError("the vehicle is armed; land and disarm it first")

    async def serve(self) -> None:
        """Send what is due, and wait a moment for answers."""
        client = self.client
        client.tick(self.now())
        self._port.send(self._link.outgoing(self.now()))
        await asyncio.sleep(0.01)
        if self._must_be_disarmed:
            self.require_disarmed()
        if self._port.lost or self.now() - max(client.last_heard, 0.0) > _SILENCE:
            if self._is_serial and not (self._port.lost or client.system or client.other_systems):
                raise SilentDeviceError(f"no PX4 answers on this link: {SILENT_DEVICE}")
            others = (
                f"; the autopilots on it are {sorted(client.other_systems)}" if client.other_systems else ""
            )
            raise AutopilotError(f"no PX4 answers on this link{others}")

    async def until(self, done: Callable[[], object]) -> None:
        while not done():
            await self.serve()

    async def run(self, steps: Steps[T]) -> T:
        while True:
            try:
                next(steps)
            except StopIteration as ended:
                result: T = ended.value
                return result
            await self.serve()


@contextlib.asynccontextmanager
async def ground_link(endpoint: Endpoint, system: int | None) -> AsyncIterator[GroundLink]:
    """Connect to an autopilot, and read the parameters that it lists."""
    with contextlib.closing(await open_port(endpoint)) as port:
        link = GroundLink(port, system, endpoint.is_serial)
        await link.until(lambda: link.client.system)
        if system is None:  # writing to the wrong vehicle is worse than waiting
            await link.run(link.configurator.only_autopilot())
        if not await link.run(link.configurator.all_parameters()):
            raise AutopilotError("the autopilot's parameters do not all arrive; check the link")
        yield link
