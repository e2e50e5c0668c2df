"""Sockets on asyncio, and waiting with a bound."""

import asyncio
import functools
import os
import select
import socket
from collections.abc import Callable
from typing import Any

LOOPBACK = "127.0.0.1"
_SLICE = 0.1
_MOST_READS = 5000

Address = tuple[str, int]


class Wakeup:
    """Lets one task sleep until a port has made something true."""

    def __init__(self) -> None:
        self._future: asyncio.Future[bool] | None = None

    def notify(self, arrived: bool = True) -> None:
        if self._future is not None and not self._future.done():
            self._future.set_result(arrived)

    async def until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Wait for a condition, for at most `seconds`. Returns whether it came true.

        Time is counted in short slices, so a pause of this process uses up one slice and no more.
        """
        loop = asyncio.get_running_loop()
        while not condition():
            if seconds <= 0.0:
                return False
            span, start = min(seconds, _SLICE), loop.time()
            self._future = loop.create_future()
            timer = loop.call_later(span, self.notify, False)
            arrived = await self._future
            timer.cancel()
            seconds -= min(loop.time() - start, span) if arrived else span
        return True


class Port(asyncio.Protocol, asyncio.DatagramProtocol):
    """A stream, or a UDP socket that talks to one peer."""

    def __init__(self, wakeup: Wakeup | None = None) -> None:
        self.on_data: Callable[[bytes], None] = lambda data: None
        self.wakeup = wakeup or Wakeup()
        self.transport: Any = None
        self.lost: str | None = None
        self.peer: Address | None = None
        """For UDP: the latest sender, until `keep_peer`."""
        self._keep_peer = False
        self._udp: socket.socket | None = None

    @property
    def is_open(self) -> bool:
        return not (self.lost or self.transport is None or self.transport.is_closing())

    @property
    def is_datagram(self) -> bool:
        return self._udp is not None

    async def open_udp(self, udp: socket.socket) -> None:
        self._udp = udp
        await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=udp)

    def keep_peer(self, keep: bool = True) -> None:
        self._keep_peer = keep

    def send(self, data: bytes) -> None:
        if not self.is_open:
            return
        if self._udp is None:
            self.transport.write(data)
        elif self.peer is not None:
            self.transport.sendto(data, self.peer)

    @functools.cached_property
    def descriptor(self) -> int:
        holder = self.transport.get_extra_info("socket") or self.transport.get_extra_info("serial")
        return int(holder.fileno())

    def has_more(self) -> bool:
        """Whether something waits to be read."""
        return bool(select.select((self.descriptor,), (), (), 0.0)[0])

    def drain(self) -> None:
        """Read all that waits. asyncio reads a little each turn, which would put the newest state last."""
        if not self.is_open:
            return
        for _ in range(_MOST_READS):
            if not (self.has_more() and self.read()):
                return

    def read(self) -> bool:
        """Read once from the port, past asyncio.

        False if there was nothing, or a fault, which the transport will report.
        """
        try:
            data, sender = self._udp.recvfrom(65536) if self._udp else (os.read(self.descriptor, 65536), None)
        except OSError:
            return False
        if sender:
            self.datagram_received(data, sender)
        elif data:
            self.data_received(data)
        return bool(sender or data)

    def close(self) -> None:
        if self.transport is not None and not self.transport.is_closing():
            self.transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport
        self.wakeup.notify()

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = str(exc) if exc else "it was closed at the other end"
        self.wakeup.notify()

    def data_received(self, data: bytes) -> None:
        self.on_data(data)
        self.wakeup.notify()

    def datagram_received(self, data: bytes, addr: Any) -> None:
        if not self._keep_peer:
            self.peer = addr
        if addr == self.peer:
            self.data_received(data)


def bind(kind: socket.SocketKind, port: int, host: str = LOOPBACK) -> socket.socket:
    """A bound, non-blocking socket. Raises `OSError` if the port is in use. Port 0 takes any free one."""
    bound = socket.socket(socket.AF_INET, kind)
    try:
        if kind == socket.SOCK_STREAM:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind((host, port))
        if kind == socket.SOCK_STREAM:
            bound.listen(1)
    except OSError:
        bound.close()
        raise
    bound.setblocking(False)
    return bound


async def accept(listener: socket.socket, port: Port, seconds: float) -> bool:
    """Give the next connection to `port`, if one comes in time."""
    loop = asyncio.get_running_loop()
    # Timing out `sock_accept` can drop a connection just taken, and PX4 makes only one.
    wakeup = Wakeup()
    loop.add_reader(listener, wakeup.notify)
    try:
        if not await wakeup.until(lambda: select.select([listener], [], [], 0.0)[0], seconds):
            return False
    finally:
        loop.remove_reader(listener)
    connection, _ = listener.accept()
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    await loop.connect_accepted_socket(lambda: port, connection)
    return True
