"""The built-in stand-in for PX4, in lockstep over loopback."""

from contextlib import closing
from pathlib import Path

from hil.runner.backends.base import AutopilotBackend
from hil.runner.collector import old_objects_frozen
from hil.runner.lockstep import fly_in_lockstep
from hil.runner.lockstep_links import LONGEST_START, LockstepLinks
from hil.sim.vehicle import SimulatedVehicle
from hil.standin.board import CHANNELS
from hil.standin.core import StandIn
from hil.standin.defaults import STOCK
from hil.standin.server import serving


class StandInBackend(AutopilotBackend):
    """Serves a stand-in in this process, on ports that the system chooses."""

    def simulated_vehicle(self) -> SimulatedVehicle:
        return SimulatedVehicle(self.setup.simulation, truth_every=1)  # it has no estimator

    def compile(self) -> None:
        # First, since the session waits for the second compiler.
        self._stand_in = StandIn(self.setup.parameters.for_our_plant(None, CHANNELS, STOCK))
        super().compile()

    async def open(self) -> None:
        self._links = links = self.stack.enter_context(closing(LockstepLinks()))
        links.reserve(0, 0)
        links.motors = await self.open_motor_port()
        numbers = links.listener.getsockname()[1], links.udp.getsockname()[1]
        agent = links.motors.number if links.motors else None
        served = await self.stack.enter_async_context(serving(self._stand_in, *numbers, agent))
        await links.connect(LONGEST_START)
        links.wait_by_blocking(*served, spinning=self.options.speed is None)

    async def run_clock(self, folder: Path) -> None:
        with old_objects_frozen():
            await fly_in_lockstep(self.session, self._links, self.options.speed, self.options.has_planner)


BACKEND = StandInBackend
