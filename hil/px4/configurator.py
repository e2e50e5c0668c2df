"""Learns what the autopilot is, and sets it up. Each step is a generator that yields until it is done."""

from collections.abc import Callable, Generator, Iterable, Mapping
from typing import TypeVar

from hil.errors import AutopilotError
from hil.px4.client import ACCEPTED, Client
from hil.px4.events import Version
from hil.px4.parameters import Value, same, typed_like
from hil.px4.payloads import IDENTIFIERS
from hil.px4.requests import TRIES, Request
from hil.px4.wire import mavlink

T = TypeVar("T")
Steps = Generator[None, None, T]
"""Work that yields once a tick until it is done. It has no socket and no clock of its own."""

_LIST_QUIET, _LIST_TRIES = 1.5, 5
_WRITE_TO_STORAGE = 1.0
_AUTOSAVE_TIME = 2.5
"""Seconds. PX4 stores its parameters by itself up to two seconds after a change, and that takes a moment."""


class Configurator:
    """Reads and writes an autopilot's parameters and stream rates."""

    def __init__(self, client: Client, clock: Callable[[], float]) -> None:
        self._client, self._clock = client, clock

    def version(self) -> Steps[Version]:
        yield from answers([self._client.ask_for_version()])
        if self._client.version is None:
            raise AutopilotError("PX4 sends heartbeats but does not answer: what we send does not reach it")
        return self._client.version

    def all_parameters(self) -> Steps[bool]:
        """Read those that PX4 lists, which leaves out what no module uses. Returns whether all came."""
        client = self._client
        for _ in range(_LIST_TRIES):
            client.ask_for_all_parameters()
            heard, quiet_from = client.parameters_heard, self._clock()
            while self._clock() - quiet_from < _LIST_QUIET + client.timing.round_trip:
                if 0 < client.parameter_total <= len(client.parameters):
                    return True
                if client.parameters_heard != heard:
                    heard, quiet_from = client.parameters_heard, self._clock()
                yield
        return False

    def parameters(self, names: Iterable[str], tries: int = TRIES) -> Steps[None]:
        """Read those that have not come yet."""
        client = self._client
        yield from answers(
            [client.read_parameter(name, tries) for name in names if name not in client.parameters]
        )

    def write(self, wanted: Mapping[str, Value]) -> Steps[None]:
        """Write those that differ, and wait until PX4 reports each new value. All must have been read."""
        client = self._client
        values = {name: typed_like(name, value, client.parameters[name]) for name, value in wanted.items()}
        writes = {
            name: client.write_parameter(name, value)
            for name, value in values.items()
            if not same(value, client.parameters[name])
        }
        yield from answers(writes.values())
        if refused := [name for name, request in writes.items() if request.answer is None]:
            raise AutopilotError(f"PX4 did not take the parameters {', '.join(refused)}")

    def read_again(self, names: Iterable[str]) -> Steps[None]:
        """Read parameters that PX4 may have changed by itself."""
        reads = {name: self._client.read_parameter(name) for name in names}
        yield from answers(reads.values())
        if silent := [name for name, request in reads.items() if request.answer is None]:
            raise AutopilotError(f"PX4 does not tell the parameters {', '.join(silent)}")

    def save(self) -> Steps[None]:
        """Have PX4 store its parameters, and wait until they would survive a reboot.

        PX4 answers before it stores, and then stores once more by itself.
        """
        client = self._client
        client.recent_texts.clear()
        client.command(mavlink.MAV_CMD_PREFLIGHT_STORAGE, _WRITE_TO_STORAGE)
        yield from self.wait(_AUTOSAVE_TIME)
        if any("Error saving settings" in text for text in client.recent_texts):
            raise AutopilotError("PX4 cannot store its parameters; check its SD card")

    def wait(self, seconds: float) -> Steps[None]:
        end = self._clock() + seconds
        while self._clock() < end:
            yield

    def only_autopilot(self) -> Steps[None]:
        """Wait for every PX4 on the link, and raise `AutopilotError` if there are several."""
        client = self._client
        yield from self.wait(1.2)  # each has then sent a heartbeat
        if client.other_systems:
            systems = ", ".join(map(str, sorted({client.system or 0, *client.other_systems})))
            raise AutopilotError(
                f"several PX4s are on this link (systems {systems}); choose one with --system"
            )

    def streams(self, intervals: Mapping[str, float]) -> Steps[None]:
        """Set the streams' rates. Raises `AutopilotError` if there are no states."""
        for name, interval in intervals.items():
            request = self._client.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, IDENTIFIERS[name], interval)
            yield from answers([request])
            if name == "ODOMETRY" and request.answer != ACCEPTED:
                raise AutopilotError(
                    "PX4 will not stream ODOMETRY on this link. Stock firmware for boards with little "
                    "flash lacks it: see docs/hardware.md"
                )


def answers(requests: Iterable[Request]) -> Steps[None]:
    for request in requests:
        while not request.done:
            yield
