"""The delay that a controller can bear, found by flying it in direct mode."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from gacore import Course, Steady, Vector, hover
from hil.px4.parameters import Value
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.model import Direct, Safety
from hil.scenario.truth import TruthTable
from hil.scenario.world import LinkTable
from hil.sim.direct import DirectFlight
from hil.sim.setup import DirectSetup, SimulationSetup

LONGEST_DELAY = 0.256
"""A margin of this much means this or more."""
_RESOLUTION = 0.004
_DURATION, _SETTLED_FROM = 8.0, 6.0
_MODEL_ERRORS = (TruthTable(inertia_scale=0.8, lag_scale=1.3), TruthTable(inertia_scale=1.2, lag_scale=1.3))
_CALM_RATE, _CALM_ERROR = 0.2, 0.08
"""rad/s RMS and m: three times what the noise alone gives."""


class ClosedLoop(NamedTuple):
    """A vehicle and a controller, around a PX4 with these parameters."""

    vehicle: Vehicle
    controller: ControllerTable
    parameters: Mapping[str, Value]
    rate_loop: bool = True
    """False where the torque goes past PX4's rate loop."""


def hover_settles(loop: ClosedLoop, tilt: float, delay: float) -> bool:
    """Whether a nudged hover comes to rest, with and without `tilt` (rad), despite errors in the model."""
    nudge = Direct(
        actuators="rate-loop" if loop.rate_loop else "rotors",
        sensing="px4",
        ground=False,
        start_offset_ned=(0.1, -0.1, 0.05),
        start_rate=(0.5, 0.5, 0.2),
    )
    for angle in dict.fromkeys([tilt, 0.0]):
        for truth in _MODEL_ERRORS:
            simulation = SimulationSetup(loop.vehicle, truth=truth, link=LinkTable(command_delay=delay))
            setup = DirectSetup(simulation, loop.controller, nudge, Safety(), loop.parameters, _SETTLED_FROM)
            flight = DirectFlight(setup, _hover(angle))
            flight.fly_without_telemetry()
            settled = flight.present.statistics
            calm = settled.squared_rate < settled.samples * _CALM_RATE**2 and settled.max_error < _CALM_ERROR
            if flight.ending()[1] is not None or not calm:
                return False
    return True


def delay_margin(loop: ClosedLoop, tilt: float) -> float:
    """The longest added delay (s) at which `hover_settles` holds. Zero if it fails without any."""
    good, bad = 0.0, LONGEST_DELAY
    if hover_settles(loop, tilt, bad):
        return bad
    while bad - good > _RESOLUTION * 1.5:
        middle = (good + bad) / 2.0
        good, bad = (middle, bad) if hover_settles(loop, tilt, middle) else (good, middle)
    return good


@cache
def _hover(tilt: float) -> Course:
    return Course(hover(), Steady(), Steady(tilt), Steady(), _DURATION, Vector(0.0, 0.0, -10.0))
