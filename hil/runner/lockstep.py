"""The clock that waits for PX4: one step of ours for each of its answers."""

import asyncio
from collections.abc import Callable
from time import monotonic, perf_counter

from hil.errors import AutopilotError
from hil.mission.transitions import IN_CONTROL
from hil.plant.sensors import STEP
from hil.px4.events import Outputs, parse
from hil.px4.ports import Port
from hil.px4.wire import Decoder, mavlink
from hil.runner.lockstep_links import LockstepLinks
from hil.runner.session import FlightSession
from hil.sim.vehicle import SimulatedVehicle

_HUNG_AFTER = 12.0
"""Wall-clock seconds without outputs after which PX4 counts as hung."""
_FORGIVEN_PER_ANSWER = 0.01
"""Of those seconds. A PX4 that answers only now and then has hung too: the run would take days."""
_TIMEOUT_BOOTING = 0.01
"""Wall-clock seconds to wait before stepping without an answer, while PX4 boots and gives none."""
_TIMEOUT_DISARMED = 0.25
"""The same once it has answered. It skips some steps while it takes new parameters."""
_TIMEOUT_ARMED = 6.0
"""The same in flight, where a step without an answer would change the result."""
_RECEIPT_TIMEOUT_DISARMED = 0.003
"""Wall-clock seconds to wait for PX4 to have read our commands, while their timing does not matter."""
_RECEIPT_TIMEOUT_ARMED = 1.0
"""The same in flight."""
_LONGEST_BOOT = 30.0
"""Simulated seconds until the first heartbeat."""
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
        self._answered = False
        self._given_up = False
        port.on_data = self._receive

    def _receive(self, data: bytes) -> None:
        for message in self._decoder.feed(data):
            outputs = parse(message)
            if isinstance(outputs, Outputs):
                self.outputs = outputs
                self._answered = outputs.time > self.time - STEP / 2.0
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
        self._answered = False
        self._given_up = False
        self._port.send(frames)

    async def answer(self, sooner: Callable[[], bool] = lambda: False) -> None:
        """Wait for the outputs, unless `sooner` comes true before them."""
        if self._answered or self._given_up:
            return
        outputs = self.outputs
        port = self._port
        timeout = (
            _TIMEOUT_BOOTING if outputs is None else _TIMEOUT_ARMED if outputs.armed else _TIMEOUT_DISARMED
        )
        self._given_up = not await port.wakeup.until(lambda: self._answered or port.lost or sooner(), timeout)
        if port.lost:
            raise AutopilotError(f"PX4 has gone from the simulator link at {self.time:.2f} s")
        self._silent_for += timeout if self._given_up else 0.0
        if self._silent_for >= _HUNG_AFTER:
            raise AutopilotHungError(
                f"PX4 has sent no outputs for {_HUNG_AFTER:.0f} s, at {self.time:.2f} s of the run"
            )


async def fly_in_lockstep(
    session: FlightSession, links: LockstepLinks, speed: float | None, has_planner: bool = False
) -> None:
    """Tick a session and its plant, one step for each answer of PX4's.

    Whatever can be done while PX4 works is done then: the log, the control step, the plant's step.
    PX4 sends a state at every other step. The steps between have none to wait for, and write the log.
    A planner lives on the wall clock, so with one the run slows to real time at the hand-over.
    """
    offboard = links.offboard
    assert session.vehicle is not None
    simulator = SimulatorLink(session.vehicle, links.simulator, speed)
    link = session.link
    client = session.client

    def receive(data: bytes) -> None:
        link.receive(data, simulator.time, datagram=True)
        if client.system is not None:
            offboard.keep_peer()

    offboard.on_data = receive
    started = monotonic()
    frames = simulator.advance()
    seen = 0
    is_stand_in, is_between_states = True, False
    while not session.finished:
        if has_planner and not simulator.pacer and session.mission.phase in IN_CONTROL:
            simulator.pacer = Pacer(1.0)
        await simulator.ask(frames)
        if is_between_states or is_stand_in:
            session.publish()
        if not is_between_states:
            await simulator.answer(sooner=lambda: client.estimates != seen)  # noqa: B023
        now = simulator.time
        if not is_between_states:
            offboard.drain()
        if client.system is None:
            # PX4 starts its modules in wall-clock time, however fast its own clock runs.
            await asyncio.sleep(STEP / 4.0)
            if now > _LONGEST_BOOT and monotonic() - started > _HUNG_AFTER:
                raise AutopilotError("PX4 takes sensor data, but no heartbeat comes on its offboard link")
        arrived = perf_counter()
        awaited = link.has_receipt()
        commands = session.decide(now) + session.routine(now, with_requests=not is_between_states)
        is_stand_in = client.version is None or client.version.is_stand_in  # its runs repeat to the last bit
        is_between_states = client.estimates != seen and not (is_between_states or is_stand_in)
        seen = client.estimates
        if commands:
            commands += link.ask_for_receipt()
        if session.mission.phase in IN_CONTROL:
            session.latency.add(perf_counter() - arrived)
        # The offboard link is outside lockstep. Sending between PX4's steps, and waiting until it has
        # read the commands, makes all speeds alike.
        await simulator.answer()
        if commands:
            offboard.send(commands)
        session.observe(now)
        frames = simulator.advance()
        if commands and awaited:
            timeout = _RECEIPT_TIMEOUT_ARMED if client.heartbeat.armed else _RECEIPT_TIMEOUT_DISARMED
            await offboard.wakeup.until(link.has_receipt, timeout)
    session.publish()
