"""The runner's end of the live page."""

import math

from hil.processes import SideProcess
from hil.scenario import Vehicle
from hil.telemetry.clock import trajectory_start
from hil.telemetry.feed import Level, Listener, Snapshot
from hil.telemetry.json_feed import flight_note
from hil.telemetry.phase import Phase
from hil.telemetry.report.vehicle_shape import vehicle_shape
from hil.telemetry.shake import SAMPLE_RATE
from hil.telemetry.summary import Summary

_LONGEST_TEXT = 2000
"""Characters, so that a message fits into a datagram."""
_PATIENCE = 20.0
"""Seconds for the open pages to get the result, on a busy computer. Otherwise it takes a moment."""


class LivePage(Listener):
    """Starts the page's server in a process of its own, and sends it the flight. Nothing comes back."""

    def __init__(self, title: str, vehicle: Vehicle, port: int) -> None:
        """Port 0 takes any free one. Raises `InputError` if another is in use."""
        has_hinges = bool(vehicle.servos())
        settings = {"title": title, "shape": vehicle_shape(vehicle), "has_hinges": has_hinges, "port": port}
        self._server = SideProcess(f"{__package__}.server", settings)
        self.url: str = self._server.answer["url"]
        self._due = -math.inf

    def sample(self, snapshot: Snapshot) -> None:
        if snapshot.time >= self._due or snapshot.phase is Phase.DONE:
            self._due = snapshot.time + 0.75 / SAMPLE_RATE
            units = {name: signal.unit for name, signal in (snapshot.signals or {}).items() if signal.unit}
            about = {"phase": str(snapshot.phase), "start": trajectory_start(snapshot), "units": units}
            self._server.send({"sample": flight_note(snapshot), **about})

    def message(self, time: float, level: Level, text: str) -> None:
        if level is not Level.DEBUG or text.startswith("PX4: "):
            self._server.send({"message": [time, level.name.lower(), text[:_LONGEST_TEXT]]})

    def finished(self, summary: Summary) -> None:
        self._server.send({"summary": summary.as_json(None), "folder": str(summary.folder.absolute())})

    def close(self) -> None:
        self._server.close(_PATIENCE)
