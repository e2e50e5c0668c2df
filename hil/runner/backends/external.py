"""PX4 SITL with a plant that is not ours."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from hil.errors import AutopilotError
from hil.px4.endpoints import Endpoint, open_port
from hil.px4.parameters import Value
from hil.px4.ports import LOOPBACK
from hil.runner import px4_process
from hil.runner.backends.flight import LinkBackend
from hil.runner.lockstep_links import WAIT_FOR_A_RUNNING_PX4, LockstepLinks


class ExternalBackend(LinkBackend):
    """Takes a PX4 that is running with Gazebo or SIH, or else starts a build with SIH."""

    _process: px4_process.Px4Process | None = None
    _running = False

    async def find(self) -> None:
        options = self.options
        self._instance = options.instance or 0
        self._build = px4_process.find_build(options.px4)
        self.endpoint = Endpoint("udpin", LOOPBACK, px4_process.OUR_PORT + self._instance)
        self._running = options.px4 is None and await self._hears_one()
        if not self._running and self._build is None:
            raise AutopilotError(px4_process.how_to_get_one(options.px4))

    async def _hears_one(self) -> bool:
        if self._build is not None and not px4_process.is_running(self._instance):
            return False
        with closing(await open_port(self.endpoint)) as port:
            heard = await port.wakeup.until(lambda: port.peer, WAIT_FOR_A_RUNNING_PX4)
        await port.wakeup.until(lambda: port.lost, 1.0)  # asyncio frees the port only on its next turn
        return heard

    async def open(self) -> None:
        if self._running:
            return await super().open()
        links = self.stack.enter_context(closing(LockstepLinks()))
        self._instance = links.reserve_free_instance(self.options.instance)
        self.port = links.offboard
        self.endpoint = Endpoint("udpin", LOOPBACK, px4_process.OUR_PORT + self._instance)
        await self.port.open_udp(links.udp)
        self.motors = await self.open_motor_port()
        self.start_pose_feed()

    async def run_clock(self, folder: Path) -> None:
        if not self._running:
            await self.start_autopilot(folder)
        await super().run_clock(folder)

    async def start_autopilot(self, folder: Path) -> None:
        self.start_px4(folder, self.setup.parameters.for_another_plant(), px4_process.WITH_SIH)

    def start_px4(
        self,
        folder: Path,
        values: Mapping[str, Value],
        airframe: int,
        **options: Any,
    ) -> px4_process.Px4Process:
        assert self._build is not None
        self._process = px4_process.Px4Process(
            self._build,
            folder / "px4",
            self._instance,
            self.setup.parameters.at_boot(values),
            airframe,
            xrce_port=self.motors.number if self.motors else None,
            **options,
        )
        self.stack.callback(self._process.stop)
        return self._process

    def diagnosis(self) -> str | None:
        return self._process.diagnosis(grace=0.2) if self._process else None


BACKEND = ExternalBackend
