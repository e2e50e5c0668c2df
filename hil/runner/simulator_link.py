"""Our plant on PX4's simulator port, and the pace of its steps."""

import asyncio
from collections.abc import Callable
from time import monotonic

from hil.errors import AutopilotError
from hil.plant.sensors import STEP
from hil.px4.events import Outputs, parse
from hil.px4.ports import Port
from hil.px4.wire import Decoder, mavlink
from hil.sim.vehicle import SimulatedVehicle

HUNG_AFTER = 12.0
"""Wall-clock seconds without outputs after which PX4 counts as hung."""
_FORGIVEN_PER_ANSWER = 0.01
"""Of those seconds. A PX4 that answers only now and then has hung too: the run would take days."""
_TIMEOUT_BOOTING = 0.01
"""Wall-clock seconds to wait before stepping without an answer, while PX4 boots and gives none."""
_TIMEOUT_DISARMED = 0.25
"""The same once it has answered. It skips some steps while it takes new parameters."""
_TIMEOUT_ARMED = 6.0
"""The same in flight, where a step without an answer would change the result."""
_MOST_CAUGHT_UP = 0.05
"""Wall-clock seconds of lateness that a paced run makes up for."""


class AutopilotHungError(AutopilotError):
    """The autopilot is still connected, but no longer answers the simulator's steps."""


class Pacer:
    """Holds the run to a multiple of real time. After a pause it carries on instead of racing."""

    def __init__(self, speed: float | None, step: float = STEP) -> None:
        self._period = step / speed if speed else 0.0
        self._due = monotonic()

    async def wait(self) -> None:
        now = monotonic()
        self._due = max(self._due + self._period, now - _MOST_CAUGHT_UP)
        if self._due > now:
            await asyncio.sleep(self._due - now)


class SimulatorLink:
    """Our plant on PX4's simulator port."""

    def __init__(self, vehicle: SimulatedVehicle, port: Port, speed: float | None) -> None:
        self.time = 0.0
        self.outputs: Outputs | None = None
        self._vehicle = vehicle
        self._port = port
        self.pacer = Pacer(speed) if speed else None
        self._decoder = Decoder([mavlink.MAVLINK_MSG_ID_HIL_ACTUATOR_CONTROLS])
        self._silent_for = 0.0
        self.is_answered = False
        self._given_up = False
        port.on_data = self._receive

    def _receive(self, data: bytes) -> None:
        for message in self._decoder.feed(data):
            outputs = parse(message)
            if isinstance(outputs, Outputs):
                self.outputs = outputs
                self.is_answered = outputs.time > self.time - STEP / 2.0
                self._silent_for = max(self._silent_for - _FORGIVEN_PER_ANSWER, 0.0)
                self._vehicle.take(outputs)

    async def step(self) -> None:
        """Step the plant and wait for the outputs that answer it."""
        await self.ask(self.advance())
        await self.answer()

    def advance(self) -> bytes:
        """Step the plant, and return the frames for `ask`."""
        return self._vehicle.advance((self._vehicle.steps + 1) * STEP)

    async def ask(self, frames: bytes) -> None:
        if self.pacer:
            await self.pacer.wait()
        self.time = self._vehicle.steps * STEP
        self.is_answered = False
        self._given_up = False
        self._port.send(frames)

    async def answer(self, sooner: Callable[[], bool] = lambda: False, patience: float | None = None) -> None:
        """Wait for the outputs, unless `sooner` comes true before them.

        With a `patience`, in wall-clock seconds, they may rightly stay out.
        """
        if self.is_answered or self._given_up:
            return
        outputs = self.outputs
        port = self._port
        timeout = (
            _TIMEOUT_BOOTING if outputs is None else _TIMEOUT_ARMED if outputs.armed else _TIMEOUT_DISARMED
        )
        self._given_up = not await port.wakeup.until(
            lambda: self.is_answered or port.lost or sooner(), patience or timeout
        )
        if port.lost:
            raise AutopilotError(f"PX4 has gone from the simulator link at {self.time:.2f} s")
        self._silent_for += timeout if self._given_up and not patience else 0.0
        if self._silent_for >= HUNG_AFTER:
            raise AutopilotHungError(
                f"PX4 has sent no outputs for {HUNG_AFTER:.0f} s, at {self.time:.2f} s of the run"
            )
