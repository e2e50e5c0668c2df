"""A flight as datagrams of JSON: for PlotJuggler, and for the processes beside the runner."""

import contextlib
import json
import math
from collections.abc import Iterable

from hil.errors import InputError
from hil.processes import Note
from hil.px4.endpoints import udp_destination, udp_socket
from hil.telemetry.feed import Listener, Snapshot
from hil.telemetry.mqtt import named_numbers, state_message


def flight_note(snapshot: Snapshot) -> Note:
    """MQTT's state, with the motors, each hinge's angle and the battery. It has finite numbers only."""
    battery = math.nan if snapshot.battery is None else snapshot.battery
    note = state_message(snapshot) | named_numbers(["airborne", "battery"], [snapshot.airborne, battery])
    hinges = snapshot.truth.hinges if snapshot.truth else snapshot.hinge_commands or [snapshot.tilt_command]
    return note | {"motors": _numbered(snapshot.motors or ()), "hinges": _numbered(hinges)}


def _numbered(values: Iterable[float]) -> dict[str, float]:
    return named_numbers("12345678", values)


class PlotJugglerFeed(Listener):
    """Sends each sample to PlotJuggler's UDP server, whether or not that listens."""

    def __init__(self, address: str) -> None:
        """`address` is HOST:PORT. Raises `InputError`."""
        try:
            udp, peer = udp_socket(udp_destination(address, "--plotjuggler-address"))
        except (OSError, UnicodeError) as error:
            raise InputError(f"--plotjuggler-address: cannot reach {address}: {error}") from None
        assert peer is not None
        self._udp = udp
        self._peer = peer

    def sample(self, snapshot: Snapshot) -> None:
        with contextlib.suppress(OSError):
            self._udp.sendto(json.dumps(flight_note(snapshot)).encode(), self._peer)

    def close(self) -> None:
        self._udp.close()
