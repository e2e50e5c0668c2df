"""The address of an autopilot, and opening a port to it."""

import asyncio
import os
import re
import socket
from typing import Any, NamedTuple

from hil.errors import AutopilotError, InputError
from hil.options import DEFAULT_BAUD
from hil.px4.ports import LOOPBACK, Port, Wakeup, bind

FORMS = "/dev/ttyACM0, serial:///dev/ttyUSB0:921600, udp://:14540, udpout://HOST:PORT or tcp://HOST:PORT"
SILENT_DEVICE = (
    "the device is there but silent. A board can stay in its bootloader after a reboot: unplug it, and plug "
    "it in again. On a telemetry port, check the baud rate too"
)
_SCHEMES = {"udp": "udpin", "udpin": "udpin", "udpout": "udpout", "tcp": "tcpout", "tcpout": "tcpout"}
_NETWORK = re.compile(r"([a-z]+):(?://)?([\w.-]*):(\d{1,5})/?", re.IGNORECASE)
_SERIAL = re.compile(r"(?:serial://)?(.+?)(?::(\d{3,8}))?")


class Endpoint(NamedTuple):
    """Where an autopilot is: a serial device or a socket."""

    scheme: str
    """serial, udpin, udpout or tcpout."""
    address: str
    number: int
    """The baud rate or the port."""

    def __str__(self) -> str:
        """As MAVSDK writes it."""
        return f"{self.scheme}://{self.address}:{self.number}"

    @property
    def is_serial(self) -> bool:
        return self.scheme == "serial"


def parse_endpoint(url: str, baud: int = DEFAULT_BAUD) -> Endpoint:
    """A host that is left out is loopback."""
    network = _NETWORK.fullmatch(url)
    if network and network[1].lower() in _SCHEMES and 0 < int(network[3]) < 65536:
        return Endpoint(_SCHEMES[network[1].lower()], network[2] or LOOPBACK, int(network[3]))
    serial = _SERIAL.fullmatch(url)
    if not serial or "://" in serial[1] or serial[1].partition(":")[0].lower() in _SCHEMES:
        raise InputError(f"cannot read the link {url!r}; expected {FORMS}")
    return Endpoint("serial", serial[1], int(serial[2] or baud))


def udp_destination(address: str, option: str) -> Endpoint:
    """The endpoint in that option's HOST:PORT, :PORT or PORT."""
    try:
        return parse_endpoint(f"udpout://{address if ':' in address else ':' + address}")
    except InputError:
        raise InputError(f"{option}: expected HOST:PORT, not {address!r}") from None


def udp_socket(endpoint: Endpoint) -> tuple[socket.socket, tuple[str, int] | None]:
    """A socket for udpin or udpout, and for the latter where to send. Raises `OSError`."""
    scheme, address, number = endpoint
    if scheme == "udpin":
        return bind(socket.SOCK_DGRAM, number, address), None
    host = socket.gethostbyname(address)
    return bind(socket.SOCK_DGRAM, 0, LOOPBACK if host.startswith("127.") else "0.0.0.0"), (host, number)


async def open_port(endpoint: Endpoint, wakeup: Wakeup | None = None) -> Port:
    port, loop, (scheme, address, number) = Port(wakeup), asyncio.get_running_loop(), endpoint
    try:
        if scheme == "serial":
            from serial_asyncio_fast import create_serial_connection

            loop.set_exception_handler(loop.get_exception_handler() or _unless_a_port_was_lost)
            await create_serial_connection(loop, lambda: port, address, baudrate=number, exclusive=True)
            await port.wakeup.until(lambda: port.transport, 1.0)
        elif scheme == "tcpout":
            await asyncio.wait_for(loop.create_connection(lambda: port, address, number), 5.0)
        else:
            udp, peer = udp_socket(endpoint)
            await port.open_udp(udp)
            if peer:
                port.peer = peer
                port.keep_peer()
    except (OSError, ValueError) as error:
        raise AutopilotError(f"cannot open {endpoint}: {_why(endpoint, error)}") from None
    return port


def _unless_a_port_was_lost(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """The serial library logs a traceback for a failed write, which `Port.lost` reports anyway."""
    if not (isinstance(context.get("protocol"), Port) and isinstance(context.get("exception"), OSError)):
        loop.default_exception_handler(context)


def _why(endpoint: Endpoint, error: Exception) -> str:
    code = getattr(error, "errno", None)
    cause = os.strerror(code) if code and code > 0 else str(error) or "no answer"
    if endpoint.is_serial:
        return f"{cause}. Check the cable, your right to the device, and that no ground station holds it"
    return f"{cause}. Another program may hold the port" if endpoint.scheme == "udpin" else cause
