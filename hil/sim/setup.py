"""The tables of a scenario that a simulation needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gacore import ZERO_VECTOR, Vector
from gacore.airframe_model import AirframeModel
from hil.errors import InputError
from hil.options import Traits
from hil.plant.dynamics import PlantModel
from hil.plant.model import plant_model
from hil.px4.parameters import Value
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.faults import Fault
from hil.scenario.model import Direct, Safety
from hil.scenario.truth import TruthTable
from hil.scenario.world import LinkTable, Origin, PlantTable, Sensors, Wind
from hil.telemetry.shake import ShakeRules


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
    plant: PlantTable = PlantTable()
    start: Vector = ZERO_VECTOR
    """Where it stands before the take-off."""

    def plant_model(self, nominal: AirframeModel | None = None, has_ground: bool = True) -> PlantModel:
        """`nominal` stands in for the vehicle's own airframe."""
        effects = self.truth.effects(self.vehicle)
        airframe = nominal or self.vehicle.airframe_model()
        return plant_model(airframe, self.truth, self.wind, has_ground, effects, self.seed)


class DirectSetup(NamedTuple):
    """A flight in direct mode, but for its course."""

    simulation: SimulationSetup
    controller: ControllerTable
    direct: Direct
    safety: Safety
    parameters: Mapping[str, Value]
    """Of the PX4 whose rate loop is modelled, where they differ from stock."""
    shake: ShakeRules
    log_rate: float = 50.0

    @property
    def gyro_delay(self) -> float:
        """Seconds that the link adds on average, from a gyro sample to its motors."""
        link = self.simulation.link
        return link.command_delay + link.state_delay + link.jitter


def check_plant(traits: Traits, simulation: SimulationSetup, direct: Direct) -> None:
    """Refuse, with `InputError`, what the chosen plant would leave out."""
    truth = simulation.truth
    plant = simulation.plant
    effects = truth.effects(simulation.vehicle).keys() - {"hub_height", "servo_slowness"}
    if effects and not traits.has_autopilot and direct.actuators == "ideal":
        raise InputError(f"truth.{min(effects)} needs real rotors and a real servo, and these are ideal")
    if plant.engine != "mujoco":
        return
    if not (traits.our_plant and traits.has_autopilot):
        raise InputError("MuJoCo serves the stand-in, --sitl and --hitl, and this mode has another plant")
    if effects:
        raise InputError(f"MuJoCo has none of the rough effects, such as truth.{min(effects)}; use our plant")
    if plant.model and truth != TruthTable():
        raise InputError("[truth] cannot change a model of your own; edit the model")
    for fault in simulation.faults:
        if fault.kind in ("upset", "payload_drop", "centre_of_gravity"):
            raise InputError(f'the fault "{fault.kind}" needs our plant, not MuJoCo')
