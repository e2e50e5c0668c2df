"""Ports on real devices."""

import select
import socket
from contextlib import closing

import pytest

from hil.px4.blocking_wait import BlockingWakeup
from hil.px4.endpoints import open_port, parse_endpoint
from hil.px4.ports import Port, bind
from tests.support.links import Cable


async def is_lost(port):
    return await port.wakeup.until(lambda: port.lost, 10.0)


@pytest.mark.parametrize("noticed_by", ["read", "write"])
async def test_an_unplugged_cable_is_a_lost_link_without_a_traceback(noticed_by, caplog):
    with closing(Cable()) as cable:
        port = await open_port(parse_endpoint(cable.ends[0]))
    if noticed_by == "write":
        port.send(b"anyone there?")
    assert await is_lost(port)
    assert noticed_by in port.lost
    assert not caplog.records


async def test_a_mistake_in_handling_serial_data_is_still_reported(caplog):
    with closing(Cable()) as cable:
        sender, receiver = [await open_port(parse_endpoint(end)) for end in cable.ends]
        receiver.on_data = lambda data: 1 / 0
        sender.send(b"x")
        assert await receiver.wakeup.until(lambda: "ZeroDivisionError" in caplog.text, 10.0)
    for port in (sender, receiver):
        assert await is_lost(port)


async def test_what_has_arrived_counts_although_a_pause_has_used_up_the_wait():
    heard = []
    with closing(Port()) as port, bind(socket.SOCK_DGRAM, 0) as udp:
        await port.open_udp(udp)
        port.on_data = heard.append
        wakeup = BlockingWakeup(port, spinning=True)

        def has_heard():
            if not heard:
                udp.sendto(b"answer", udp.getsockname())
                select.select([udp], [], [], 10.0)
            return heard

        assert await wakeup.until(has_heard, 0.0)
