"""Direct mode: the controller and the plant, without MAVLink."""

import asyncio
from pathlib import Path
from typing import Any

from hil.runner.backends.base import Backend
from hil.runner.signals import on_signals
from hil.runner.simulator_link import Pacer
from hil.sim.direct import DirectFlight
from hil.telemetry.feed import Level
from hil.telemetry.summary import Ending


class DirectBackend(Backend):
    """Steps a `DirectFlight` from Python, so that it can be logged and interrupted."""

    def compile(self) -> None:
        self._flight = DirectFlight(self.setup.direct, self.setup.mission(self.feed).course)
        self._steps = self._flight.steps(self.feed)

    async def fly(self, folder: Path) -> Ending:
        flight = self._flight
        table = self.setup.direct.direct
        speed = self.options.speed
        pacer = Pacer(speed, table.step)

        def interrupt(name: str, _: bool) -> None:
            flight.failure = f"interrupted by {name}"

        with on_signals(interrupt):
            self.feed.begin(0.0, flight.parameters if table.actuators == "rate-loop" else {}, "none")
            for count, _ in enumerate(self._steps):
                if speed:
                    await pacer.wait()
                if count % 256 == 0:
                    await asyncio.sleep(0)
        outcome, reason = flight.ending()
        if reason:
            self.feed.message(flight.present.steps * table.step, Level.ERROR, f"aborting: {reason}")
        return Ending(outcome, reason)

    def results(self) -> dict[str, Any]:
        return self._flight.touchdown()


BACKEND = DirectBackend
