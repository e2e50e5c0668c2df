"""Puts the stand-in on loopback sockets, in the places where PX4 would be."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from hil.px4.ports import LOOPBACK, Port, bind
from hil.standin.core import StandIn


@asynccontextmanager
async def serving(
    stand_in: StandIn, simulator_port: int, offboard_port: int, agent_port: int | None = None
) -> AsyncIterator[list[Port]]:
    """Connects to a simulator on TCP, and sends its offboard link and its uXRCE-DDS to UDP ports.

    It gives its own ports.
    """
    simulator, link, xrce = Port(), Port(), Port()

    def answering(receive: Callable[[bytes], None]) -> Callable[[bytes], None]:
        def on_data(data: bytes) -> None:
            receive(data)
            while stand_in.xrce.outbox:
                xrce.send(stand_in.xrce.outbox.pop(0))
            for port, frames in ((link, stand_in.to_link), (simulator, stand_in.to_simulator)):
                if frames:
                    port.send(b"".join(frames))
                    frames.clear()

        return on_data

    simulator.on_data, link.on_data = answering(stand_in.from_simulator), answering(stand_in.from_link)
    xrce.on_data = answering(stand_in.xrce.receive)
    udp = {link: offboard_port} | ({xrce: agent_port} if agent_port else {})
    try:
        for port, number in udp.items():
            await port.open_udp(bind(socket.SOCK_DGRAM, 0))
            port.peer = (LOOPBACK, number)
            port.keep_peer()
        await asyncio.get_running_loop().create_connection(lambda: simulator, LOOPBACK, simulator_port)
        yield [*udp, simulator]
    finally:
        for port in (simulator, link, xrce):
            port.close()
