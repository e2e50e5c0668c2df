"""A board on a serial line, fed by our plant."""

from hil.ground.reboot import reboot_for_hitl
from hil.parameters.servo_curves import OutputScale
from hil.runner.backends.flight import LinkBackend
from hil.sim.vehicle import SimulatedVehicle


class HitlBackend(LinkBackend):
    """A `LinkBackend` whose link carries our sensors too."""

    def simulated_vehicle(self) -> SimulatedVehicle:
        return SimulatedVehicle(self.setup.simulation, None, OutputScale.CALIBRATION)

    async def open(self) -> None:
        await reboot_for_hitl(self.endpoint, self.options.system)
        await super().open()


BACKEND = HitlBackend
