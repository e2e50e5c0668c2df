"""An autopilot at the end of a link, in real time, with a guard beside us."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from hil.mocap.feed_handle import PoseFeedHandle
from hil.plant.plant import Plant
from hil.px4.endpoints import Endpoint, open_port, parse_endpoint
from hil.px4.ground_station import GroundStation, ground_station_endpoint
from hil.px4.ports import Port
from hil.px4.streams import require_baud
from hil.runner.backends.base import AutopilotBackend
from hil.runner.motor_port import MotorPort
from hil.runner.px4_process import XRCE_PORT
from hil.runner.real_time import RealTimeLoop
from hil.safety.guard_handle import GuardHandle
from hil.sim.setup import SimulationSetup
from hil.telemetry.feed import Level


class LinkBackend(AutopilotBackend):
    """Flies whatever answers on a serial line or a socket."""

    endpoint: Endpoint
    port: Port
    pose_feed: PoseFeedHandle | None = None
    motors: MotorPort | None = None
    follow_simulator: Callable[[], float] | None = None

    async def find(self) -> None:
        self.endpoint = parse_endpoint(self.options.url or "", self.options.baud)
        if self.options.gcs:
            ground_station_endpoint(self.options.gcs)
        if self.endpoint.is_serial:
            require_baud(self.endpoint.number, self.setup.mode.traits.hitl)

    def compile(self) -> None:
        super().compile()
        # The pre-flight check of the margins needs a plant, and nothing may compile once the link is open.
        Plant(SimulationSetup(self.setup.simulation.vehicle).plant_model(), seed=0)

    async def open(self) -> None:
        self.port = self.stack.enter_context(closing(await open_port(self.endpoint)))
        self.motors = await self.open_motor_port(XRCE_PORT)
        self.start_pose_feed()

    def start_pose_feed(self) -> None:
        if source := self.setup.mocap:
            self.pose_feed = self.stack.enter_context(closing(PoseFeedHandle(source, self.port.descriptor)))

    async def run_clock(self, folder: Path) -> None:
        station = await self._ground_station()
        with closing(GuardHandle(self.port.descriptor, folder / "guard.txt")) as guard:
            await self.loop(guard, station.show if station else None).run()

    def loop(self, guard: GuardHandle | None, tap: Callable[[bytes], None] | None) -> RealTimeLoop:
        name = str(self.endpoint)
        return RealTimeLoop(
            self.session, self.port, name, guard, tap, self.pose_feed, self.motors, self.follow_simulator
        )

    async def _ground_station(self) -> GroundStation | None:
        if self.options.gcs is None:
            return None
        flight = self.session.mission.flight
        told = False

        def refused() -> None:
            nonlocal told
            if not told:
                told = True
                flight.say(
                    Level.WARNING, "the ground station sent a command; through --gcs it can only watch"
                )

        port = self.stack.enter_context(closing(await open_port(ground_station_endpoint(self.options.gcs))))
        return GroundStation(port, self.port.send, refused)


BACKEND = LinkBackend
