"""What every back end does, and what those with an autopilot share."""

import asyncio
import importlib
from contextlib import AsyncExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from gacore import ZERO_BIVECTOR, ZERO_VECTOR, Command, ControlLoop, Observers
from gacore.airframe_model import AirframeModel
from hil.errors import AutopilotError
from hil.mission.supervision import compiled_supervisor
from hil.px4.endpoints import Endpoint, open_port
from hil.px4.ports import LOOPBACK
from hil.runner.motor_port import MotorPort
from hil.runner.second_compiler import Work
from hil.runner.session import FlightSession
from hil.runner.setup import FlightSetup
from hil.runner.signals import on_signals
from hil.safety.limits import safety_limits, watched
from hil.scenario.control import ControllerTable
from hil.sim.vehicle import SimulatedVehicle
from hil.telemetry.feed import Feed, Level
from hil.telemetry.summary import Ending


class Backend:
    """One way to fly. The methods are called in this order, and all that they open goes on `stack`."""

    def __init__(self, setup: FlightSetup, feed: Feed, stack: AsyncExitStack) -> None:
        self.setup = setup
        self.options = setup.options
        self.feed = feed
        self.stack = stack

    async def find(self) -> None:
        """Look for the autopilot, so that a missing one is reported before the wait for the compiler."""

    def compile(self) -> None:
        """Check the course, and build all that flies."""
        raise NotImplementedError

    def late_kernels(self) -> Work:
        """Work for a second process on a cold cache: calls that compile the kernels needed last."""
        simulation, controller = self.setup.direct[:2]
        if controller.is_px4:
            return []
        return [partial(_compile_observers, simulation.vehicle.airframe_model())]

    async def open(self) -> None:
        """Open the links. What is raised here leaves no run folder behind."""

    async def fly(self, folder: Path) -> Ending:
        raise NotImplementedError

    def results(self) -> dict[str, Any]:
        """The summary's fields that only this back end knows."""
        return {}


def _compile_observers(airframe: AirframeModel) -> None:
    ControlLoop(airframe, lambda *_: Command(0.0, ZERO_BIVECTOR), Observers())


def backend_for(setup: FlightSetup, feed: Feed, stack: AsyncExitStack) -> Backend:
    kind: type[Backend] = importlib.import_module(f"{__package__}.{setup.mode.name.lower()}").BACKEND
    return kind(setup, feed, stack)


class AutopilotBackend(Backend):
    """A back end that flies a `FlightSession` through an autopilot."""

    session: FlightSession

    def simulated_vehicle(self) -> SimulatedVehicle | None:
        """Our plant, wired as this autopilot expects it."""
        return None

    def late_kernels(self) -> Work:
        direct = self.setup.direct
        airframe = direct.simulation.vehicle.airframe_model()
        limits = safety_limits(direct.safety, watched(airframe, ControllerTable()), ZERO_VECTOR, False)
        return [*super().late_kernels(), partial(compiled_supervisor, airframe, limits)]

    def compile(self) -> None:
        setup = self.setup
        mission = setup.mission(self.feed)._replace(until_disarmed=self.options.until_disarmed)
        self.session = FlightSession(
            mission, setup.simulation, self.simulated_vehicle(), setup.log_rate, self.feed
        )

    async def open_motor_port(self, usual: int = 0) -> MotorPort | None:
        """None where we do not command the motors. Without `--xrce` it is that UDP port, or any free one."""
        if (options := self.setup.motor_link) is None:
            return None
        port = await open_port(options.endpoint or Endpoint("udpin", LOOPBACK, usual))
        return MotorPort(self.stack.enter_context(closing(port)))

    async def run_clock(self, folder: Path) -> None:
        """Tick the session until it has finished."""
        raise NotImplementedError

    def diagnosis(self) -> str | None:
        """What more is known of an autopilot that failed."""
        return None

    async def fly(self, folder: Path) -> Ending:
        """Fly to the end. A first signal ends the flight safely, and a second one stops it where it may."""
        session = self.session
        flight = session.mission.flight
        task = asyncio.ensure_future(self.run_clock(folder))

        def interrupt(name: str, again: bool) -> None:
            flight.abort(f"interrupted by {name}")
            if again and session.may_stop_now():
                task.cancel()
            elif not again:
                flight.say(Level.WARNING, "ending the flight safely; a second signal stops the run sooner")

        with on_signals(interrupt):
            try:
                await asyncio.wait([task])
            finally:
                task.cancel()
        if not task.cancelled() and (error := task.exception()):
            if not isinstance(error, AutopilotError):
                raise error
            outcome, reason = session.ending(error)
            return Ending(outcome, ". ".join(filter(None, [reason, self.diagnosis()])))
        return session.ending()

    def results(self) -> dict[str, Any]:
        return self.session.results()
