"""For each mode with an autopilot: how it is found, connected, clocked and taken down."""

from contextlib import AsyncExitStack, closing
from pathlib import Path

from hil.errors import AutopilotError
from hil.options import RunMode, RunOptions
from hil.parameters.derivation import for_another_plant, for_our_plant
from hil.parameters.settings import in_every_spelling
from hil.px4 import process
from hil.px4.endpoints import Endpoint, open_port, parse_endpoint
from hil.px4.ground_station import GroundStation, ground_station_endpoint
from hil.px4.parameters import Value
from hil.px4.ports import LOOPBACK, Port
from hil.px4.prompt import PromptWakeup
from hil.px4.streams import require_baud
from hil.runner.autopilots import Links, Px4Source, stand_in_links
from hil.runner.lockstep import fly_in_lockstep
from hil.runner.margin import settles
from hil.runner.real_time import RealTimeLoop
from hil.runner.session import Session
from hil.safety.guard_handle import GuardHandle
from hil.scenario import Scenario
from hil.standin.board import CHANNELS
from hil.standin.core import StandIn
from hil.standin.defaults import STOCK
from hil.telemetry.feed import Level

_WAIT_FOR_A_RUNNING_ONE = 3.0


def at_boot(scenario: Scenario, values: dict[str, Value]) -> dict[str, Value]:
    """What a PX4 that we start is given, before its firmware is known."""
    names = scenario.px4.names
    return in_every_spelling(values, names) | in_every_spelling(scenario.px4.parameters, names)


class Venue:
    """The methods are called in this order. All that they open goes on `stack`."""

    def __init__(self, scenario: Scenario, options: RunOptions, stack: AsyncExitStack) -> None:
        self.scenario, self.options, self.stack = scenario, options, stack

    async def fail_early(self) -> None:
        """Raise what can be known before anything is compiled."""

    async def open(self) -> None:
        """What is raised here leaves no run folder behind."""

    async def fly(self, session: Session, folder: Path) -> None:
        raise NotImplementedError

    def diagnosis(self) -> str | None:
        """What more is known of an autopilot that failed."""
        return None


class StandInVenue(Venue):
    async def open(self) -> None:
        self._links: Links = await self.stack.enter_async_context(
            stand_in_links(StandIn(for_our_plant(self.scenario, None, CHANNELS, STOCK)))
        )

    async def fly(self, session: Session, folder: Path) -> None:
        await fly_in_lockstep(session, self._links, self.options.speed)


class SitlVenue(Venue):
    async def fail_early(self) -> None:
        self._source = self.stack.enter_context(closing(Px4Source(self.options)))
        await self._source.fail_early()

    async def open(self) -> None:
        await self._source.look_for_a_running_one()

    async def fly(self, session: Session, folder: Path) -> None:
        await self._source.start_unless_connected(
            folder / "px4", at_boot(self.scenario, for_our_plant(self.scenario))
        )
        links, speed = self._source.links, self.options.speed
        links.offboard.wakeup = links.simulator.wakeup = PromptWakeup(
            links.offboard, links.simulator, spinning=speed is None
        )
        await fly_in_lockstep(session, links, speed)

    def diagnosis(self) -> str | None:
        return self._source.diagnosis()


class LinkVenue(Venue):
    """An autopilot at the end of a link, with a guard beside us."""

    endpoint: Endpoint
    port: Port

    async def fail_early(self) -> None:
        self.endpoint = parse_endpoint(self.options.url or "", self.options.baud)
        if self.options.gcs:
            ground_station_endpoint(self.options.gcs)
        if self.endpoint.is_serial:
            require_baud(self.endpoint.number, hitl=self.options.mode is RunMode.HITL)

    async def open(self) -> None:
        self.compile_checks()
        self.port = self.stack.enter_context(closing(await open_port(self.endpoint)))

    def compile_checks(self) -> None:
        if not self.scenario.controller.is_px4:
            settles(self.scenario, 0.0, 0.0)

    async def fly(self, session: Session, folder: Path) -> None:
        station = await self._ground_station(session)
        with closing(GuardHandle(self.port.descriptor, folder / "guard.txt")) as guard:
            await RealTimeLoop(
                session, self.port, str(self.endpoint), guard, station.show if station else None
            ).run()

    async def _ground_station(self, session: Session) -> GroundStation | None:
        if self.options.gcs is None:
            return None
        flight, told = session.mission.flight, False

        def refused() -> None:
            nonlocal told
            if not told:
                told = True
                flight.say(
                    Level.WARNING, "the ground station sent a command; through --gcs it can only watch"
                )

        port = self.stack.enter_context(closing(await open_port(ground_station_endpoint(self.options.gcs))))
        return GroundStation(port, self.port.send, refused)


class ExternalVenue(LinkVenue):
    """PX4 SITL with Gazebo or SIH, if one is running. Otherwise the build, started with SIH."""

    _process: process.Px4Process | None = None

    async def fail_early(self) -> None:
        options = self.options
        self._instance, self._build = options.instance or 0, process.find_build(options.px4)
        self.endpoint = Endpoint("udpin", LOOPBACK, process.OUR_PORT + self._instance)
        self._running = options.px4 is None and await self._hears_one()
        if not self._running and self._build is None:
            raise AutopilotError(process.how_to_get_one(options.px4))

    async def _hears_one(self) -> bool:
        if self._build is not None and not process.is_running(self._instance):
            return False
        with closing(await open_port(self.endpoint)) as port:
            heard = await port.wakeup.until(lambda: port.peer, _WAIT_FOR_A_RUNNING_ONE)
        await port.wakeup.until(lambda: port.lost, 1.0)  # asyncio frees the port only on its next turn
        return heard

    async def open(self) -> None:
        if self._running:
            return await super().open()
        self.compile_checks()
        links = self.stack.enter_context(closing(Links()))
        self._instance, self.port = links.reserve_free_instance(self.options.instance), links.offboard
        self.endpoint = self.endpoint._replace(number=process.OUR_PORT + self._instance)
        await self.port.open_udp(links.udp)

    async def fly(self, session: Session, folder: Path) -> None:
        if not self._running and self._build is not None:
            parameters = at_boot(self.scenario, for_another_plant(self.scenario))
            self._process = process.Px4Process(
                self._build, folder / "px4", self._instance, parameters, process.WITH_SIH
            )
            self.stack.callback(self._process.stop)
        await super().fly(session, folder)

    def diagnosis(self) -> str | None:
        return self._process.diagnosis(grace=0.2) if self._process else None


def venue_for(scenario: Scenario, options: RunOptions, stack: AsyncExitStack) -> Venue:
    kinds = {RunMode.STAND_IN: StandInVenue, RunMode.SITL: SitlVenue, RunMode.EXTERNAL: ExternalVenue}
    return kinds.get(options.mode or RunMode.STAND_IN, LinkVenue)(scenario, options, stack)
