"""What a search for gains may change: our loops' bandwidths, and a plug-in's numeric options."""

import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.errors import InputError
from hil.scenario import Scenario
from hil.scenario.control import ControllerTable
from hil.scenario.default_gains import default_gains, default_observers
from hil.scenario.plugins import imported_class
from hil.scenario.toml_files import nearest

_WIDEST_FACTOR = 10.0
"""By which an option may grow or shrink, unless the user gives its range."""


class Bandwidth(NamedTuple):
    """A factor on the vehicle's defaults."""

    name: str
    bounds: tuple[float, float]
    start: float = 1.0


class Option(NamedTuple):
    """One of a plug-in's. The search moves the logarithm of its size, or over a range with zero, itself."""

    name: str
    bounds: tuple[float, float]
    start: float
    unit_value: Any
    """Its value at a size of 1: a sign, or a list whose numbers keep their ratios. None for no logarithm."""
    is_whole: bool = False

    def at(self, place: float) -> Any:
        value = np.asarray(
            place if self.unit_value is None else np.multiply(self.unit_value, math.exp(place))
        )
        rounded = np.vectorize(round if self.is_whole else lambda number: float(f"{number:.4g}"))
        return rounded(value).tolist()


Knob = Bandwidth | Option

POSITION = Bandwidth("position frequency", (0.3, 1.4))
POSITION_DAMPING = Bandwidth("position damping", (0.8, 1.5))
ATTITUDE = Bandwidth("attitude frequency", (0.4, 1.4))
ATTITUDE_DAMPING = Bandwidth("attitude damping", (0.8, 1.5))
OBSERVERS = Bandwidth("observers", (0.2, 1.5))
INNER_LOOPS = (ATTITUDE, ATTITUDE_DAMPING, OBSERVERS)
"""Those that we may close for a plug-in."""
OF_A_LAW = (POSITION, POSITION_DAMPING, *INNER_LOOPS)


def options_of(table: ControllerTable, chosen: Sequence[str]) -> list[Option]:
    """The `chosen` ones, each as `NAME[=LOW:HIGH]`, or else all that are numbers and not zero."""
    try:
        _, *parameters = inspect.signature(imported_class(table.name)).parameters.values()
    except (TypeError, ValueError):  # a class from an extension module may not tell
        parameters = []
    values = {one.name: one.default for one in parameters} | table.options
    numeric = {name: value for name, value in values.items() if _is_numeric(value)}
    if not chosen:
        return [_option(name, value, "") for name, value in numeric.items() if np.any(value)]
    spans = {name.strip(): span for name, _, span in (one.partition("=") for one in chosen)}
    if unknown := [name for name in spans if name not in numeric]:
        raise InputError(
            f"--option: {table.name} has no numeric option {unknown[0]!r}, by its defaults and by "
            f"controller.options{nearest(unknown[0], numeric)}"
        )
    return [_option(name, numeric[name], span) for name, span in spans.items()]


def _is_numeric(value: Any) -> bool:
    """A number, or a list or a matrix of them, as a scenario can give it."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_numeric, value)) and len(set(map(np.shape, value))) == 1
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _option(name: str, value: Any, span: str) -> Option:
    if not span:
        if not np.any(value):
            raise InputError(f"--option: {name} is zero, so give its range, such as {name}=0:2")
        widest = math.log(_WIDEST_FACTOR)
        return Option(name, (-widest, widest), 0.0, value)
    try:
        low, high = map(float, span.split(":"))
    except ValueError:
        low = high = math.nan
    if np.ndim(value) or not -math.inf < low < high < math.inf:
        raise InputError(f"--option: expected the range of a single number, such as {name}=1:8; not {span!r}")
    start = min(max(value, low), high)
    if low > 0.0:
        return Option(name, (math.log(low), math.log(high)), math.log(start), 1.0)
    return Option(name, (low, high), start, None)


def turned(scenario: Scenario, knobs: Sequence[Knob], places: Sequence[float]) -> Scenario:
    """The scenario with each knob at its place."""
    pairs = list(zip(knobs, map(float, places), strict=True))
    named = scenario.controller.model_dump(exclude_unset=True)
    if factors := {knob: place for knob, place in pairs if isinstance(knob, Bandwidth)}:
        named |= _loops(scenario, factors)
    if options := {knob.name: knob.at(place) for knob, place in pairs if isinstance(knob, Option)}:
        named["options"] = scenario.controller.options | options
    table = ControllerTable.model_validate(named).for_vehicle(scenario.vehicle, scenario.pushes_sideways)
    return scenario.model_copy(update={"controller": table})


def _loops(scenario: Scenario, factors: Mapping[Bandwidth, float]) -> dict[str, Any]:
    """The height and the heading only ever get gentler: they have no margin to spare."""
    inner, inner_damping, observers = (factors.get(knob, 1.0) for knob in INNER_LOOPS)
    # Beside a plug-in the position's gains are those of `ga`, which may have to take over on these loops.
    outer, outer_damping = factors.get(POSITION, min(inner, 1.0)), factors.get(POSITION_DAMPING, 1.0)
    table, vehicle = scenario.controller, scenario.vehicle
    gains = default_gains(vehicle, table.is_memoryless, table.commands_motors, table.free_hinges)
    observed = default_observers(vehicle, table.commands_motors, table.free_hinges)
    scales = {
        "position": (outer**2, min(outer, 1.0) ** 2),
        "velocity": (outer * outer_damping, min(outer, 1.0)),
        "attitude": (inner**2, min(inner, 1.0) ** 2),
        "rate": (inner * inner_damping, min(inner, 1.0)),
    }
    for key, (across, along) in scales.items():
        gains[key] = np.round(np.multiply(gains[key], (across, across, along)), 2).tolist()
    for key in ("force_observer", "torque_observer"):
        observed[key] = round(observed[key] * observers, 2)
    return observed | {"gains": gains, "derivatives": "reference"}
