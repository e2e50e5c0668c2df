"""The tables of a scenario that a simulation needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gacore import Airframe
from hil.plant.dynamics import PlantModel
from hil.plant.plant import plant_model
from hil.px4.parameters import Value
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.faults import Fault
from hil.scenario.model import Direct, Safety
from hil.scenario.world import LinkTable, Origin, Sensors, TruthTable, Wind


class SimulationSetup(NamedTuple):
    """The simulated vehicle, its surroundings and its link. The defaults are calm and perfect."""

    vehicle: Vehicle
    seed: int = 1
    truth: TruthTable = TruthTable()
    wind: Wind = Wind()
    origin: Origin = Origin()
    sensors: Sensors = Sensors()
    link: LinkTable = LinkTable()
    faults: Sequence[Fault] = ()

    def plant_model(self, nominal: Airframe | None = None, has_ground: bool = True) -> PlantModel:
        return plant_model(nominal or self.vehicle.airframe(), self.truth, self.wind, has_ground)


class DirectSetup(NamedTuple):
    """A flight in direct mode, but for its course."""

    simulation: SimulationSetup
    controller: ControllerTable
    direct: Direct
    safety: Safety
    parameters: Mapping[str, Value]
    """Of the PX4 whose rate loop is modelled, where they differ from stock."""
    score_from: float
    log_rate: float = 50.0
