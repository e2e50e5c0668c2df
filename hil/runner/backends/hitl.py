"""A board on a serial line, fed by our plant."""

from hil.parameters.tilt_route import TiltRoute
from hil.runner.backends.flight import LinkBackend
from hil.sim.vehicle import SimulatedVehicle


class HitlBackend(LinkBackend):
    """A `LinkBackend` whose link carries our sensors too."""

    def simulated_vehicle(self) -> SimulatedVehicle:
        return SimulatedVehicle(self.setup.simulation, None, TiltRoute.ACTUATOR)


BACKEND = HitlBackend
