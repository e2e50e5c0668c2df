"""An autopilot at the end of a link, in real time, with a guard beside us."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from hil.mocap.feed_handle import PoseFeedHandle
from hil.px4.endpoints import Endpoint, open_port, parse_endpoint
from hil.px4.ground_station import GroundStation, ground_station_endpoint
from hil.px4.ports import Port
from hil.px4.streams import require_baud
from hil.runner.backends.base import AutopilotBackend
from hil.runner.real_time import RealTimeLoop
from hil.runner.second_compiler import Work
from hil.safety.guard_handle import GuardHandle
from hil.sim.delay_margin import ClosedLoop, hover_settles
from hil.telemetry.feed import Level


class LinkBackend(AutopilotBackend):
    """Flies whatever answers on a serial line or a socket."""

    endpoint: Endpoint
    port: Port
    pose_feed: PoseFeedHandle | None = None

    async def find(self) -> None:
        self.endpoint = parse_endpoint(self.options.url or "", self.options.baud)
        if self.options.gcs:
            ground_station_endpoint(self.options.gcs)
        if self.endpoint.is_serial:
            require_baud(self.endpoint.number, self.setup.mode.traits.hitl)

    def late_kernels(self) -> Work:
        return (
            [self._margin_trial()] if self.setup.direct.controller.law is not None else super().late_kernels()
        )

    def _margin_trial(self) -> Callable[[], bool]:
        """The pre-flight check will need the controller's delay margin."""
        simulation, controller = self.setup.direct[:2]
        return partial(hover_settles, ClosedLoop(simulation.vehicle, controller, {}), 0.0, 0.0)

    def compile(self) -> None:
        super().compile()
        if not self.setup.direct.controller.is_px4:
            self._margin_trial()()

    async def open(self) -> None:
        self.port = self.stack.enter_context(closing(await open_port(self.endpoint)))
        self.start_pose_feed()

    def start_pose_feed(self) -> None:
        if source := self.setup.mocap:
            self.pose_feed = self.stack.enter_context(closing(PoseFeedHandle(source, self.port.descriptor)))

    async def run_clock(self, folder: Path) -> None:
        station = await self._ground_station()
        with closing(GuardHandle(self.port.descriptor, folder / "guard.txt")) as guard:
            tap = station.show if station else None
            await RealTimeLoop(self.session, self.port, str(self.endpoint), guard, tap, self.pose_feed).run()

    async def _ground_station(self) -> GroundStation | None:
        if self.options.gcs is None:
            return None
        flight, told = self.session.mission.flight, False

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
