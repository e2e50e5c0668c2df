"""PX4 SITL in lockstep with our plant."""

from contextlib import closing
from pathlib import Path

from hil.errors import AutopilotError
from hil.parameters.servo_curves import OutputScale
from hil.runner import px4_process
from hil.runner.backends.base import AutopilotBackend
from hil.runner.collector import old_objects_frozen
from hil.runner.lockstep import fly_in_lockstep
from hil.runner.lockstep_links import LONGEST_START, WAIT_FOR_A_RUNNING_PX4, LockstepLinks, instance_in_use
from hil.runner.simulator_link import AutopilotHungError
from hil.sim.vehicle import TRUTH_EVERY_FOR_PX4, SimulatedVehicle

_BRIEF_WAIT = 0.05
"""Seconds to wait for a PX4 of which there is no sign, such as one in a container."""
_START_POLL = 0.2
"""Seconds between two looks at whether a starting PX4 has died."""


class SitlBackend(AutopilotBackend):
    """Takes a PX4 that already waits for a simulator, or else starts a build."""

    _process: px4_process.Px4Process | None = None
    _connected = False

    async def find(self) -> None:
        """Fail early if there is no PX4 at all.

        If there is a build or a running PX4, connecting waits until all is compiled: PX4 connects only once.
        """
        self._links = self.stack.enter_context(closing(LockstepLinks()))
        self._build = px4_process.find_build(self.options.px4)
        self._instance = self.options.instance or 0
        if self._build is None and (self.options.px4 or not px4_process.is_running(self._instance)):
            await self.open()

    def simulated_vehicle(self) -> SimulatedVehicle:
        return SimulatedVehicle(self.setup.simulation, TRUTH_EVERY_FOR_PX4, OutputScale.CALIBRATION)

    async def open(self) -> None:
        """Connect to a running PX4. Raises `AutopilotError` if there is none, and no build either."""
        if self._connected:
            return
        instance = self._instance
        given = self.options.px4
        reserved = given is None and self._links.reserve_instance(instance)
        expected = self._build is None or px4_process.is_running(instance)
        self._connected = reserved and await self._links.connect(
            WAIT_FOR_A_RUNNING_PX4 if expected else _BRIEF_WAIT
        )
        if self._connected or self._build is not None:
            return
        if given is None and not reserved:
            raise AutopilotError(instance_in_use(instance))
        spent = (
            f"PX4 instance {instance} is running, but connects to a simulator only once: restart it.\n"
            if given is None and px4_process.is_running(instance)
            else ""
        )
        raise AutopilotError(spent + px4_process.how_to_get_one(given))

    async def run_clock(self, folder: Path) -> None:
        links = self._links
        speed = self.options.speed
        links.motors = await self.open_motor_port(px4_process.XRCE_PORT if self._connected else 0)
        if not self._connected and self._build is not None:
            await self._start(self._build, folder / "px4")
        links.wait_by_blocking(spinning=speed is None)
        try:
            with old_objects_frozen():
                await fly_in_lockstep(self.session, links, speed, self.options.has_planner)
        except AutopilotHungError as error:
            if self._process is None or self._process.diagnosis():
                raise
            activity = px4_process.process_activity(self._process.pid)
            raise AutopilotError(f"{error}: {activity}. {self._process.console_tail()}") from None

    async def _start(self, build: Path, folder: Path) -> None:
        plan = self.setup.parameters
        motors = self._links.motors
        instance = self._links.reserve_free_instance(self.options.instance)
        self._process = px4_process.Px4Process(
            build,
            folder,
            instance,
            plan.at_boot(plan.for_our_plant()),
            one_core=True,
            xrce_port=motors.number if motors else None,
        )
        self.stack.callback(self._process.stop)
        for _ in range(round(LONGEST_START / _START_POLL)):
            if await self._links.connect(_START_POLL):
                return
            if self._process.diagnosis():
                raise AutopilotError("PX4 did not start")
        raise AutopilotError(
            f"PX4 did not connect within {LONGEST_START:.0f} s. {self._process.console_tail()}"
        )

    def diagnosis(self) -> str | None:
        return self._process.diagnosis(grace=0.2) if self._process else None


BACKEND = SitlBackend
