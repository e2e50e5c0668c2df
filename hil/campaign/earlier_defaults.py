"""The defaults of earlier releases, with which a campaign that was begun then resumes."""

import math
from collections.abc import Iterator
from typing import Any

from hil.scenario import Scenario, Vehicle
from hil.scenario.control import GAIN_FORMS, ControllerTable
from hil.scenario.default_gains import yaw_quickness

_FIRST = {
    "force_observer": 4.5,
    "torque_observer": 5.0,
    "drift_observer": 0.7,
    "torque_lag": 0.02,
    "learn": False,
    "smoothing": 0.0,
    "twist_share": 1.0,
}
_FIRST_GAINS = {"position": 16.0, "velocity": 7.0, "attitude": (200.0, 200.0, 6.0), "rate": (24.0, 24.0, 4.0)}
_SECOND = {
    "force_observer": 10.0,
    "torque_observer": 9.0,
    "drift_observer": 4.5,
    "torque_lag": 0.016,
    "smoothing": 55.0,
}
_SECOND_GAINS = {
    "position": (16.0, 16.0, 30.0),
    "velocity": (7.0, 7.0, 10.0),
    "attitude": (220.0, 220.0, 4.0),
    "rate": (32.0, 32.0, 3.0),
}
_THIRD_HEADING_RATE = 4.2
_QUICK_LAG = 0.04
"""Seconds. Version 2 slowed the loops of slower rotors."""
_SHORT_LEVER = 0.06
"""m, of pitch inertia over mass and arm. It did so beyond this too, where only some rotors tilt."""


def readings(scenario: Scenario) -> Iterator[tuple[Scenario, Scenario]]:
    """Each release's reading of the scenario, today's first: as it flies, and as it was recorded."""
    for flown in (scenario, *_with_earlier_controllers(scenario), *_with_third_heading(scenario)):
        yield flown, flown
        if flown.truth.vibration_aliases:  # up to version 3 that went without saying
            unsaid = flown.truth.model_copy(update={"vibration_averaged": None})
            yield flown, flown.model_copy(update={"truth": unsaid})


def _with_earlier_controllers(scenario: Scenario) -> Iterator[Scenario]:
    """The scenario with the defaults of format version 1, and with those of version 2."""
    given = scenario.controller.model_dump(exclude_unset=True, exclude_none=True)
    for defaults, gains in ((_FIRST, _FIRST_GAINS), (_second_for(scenario.vehicle), _SECOND_GAINS)):
        table: dict[str, Any] = defaults | given
        named = table.get("gains", {})
        in_use = {
            key
            for forms in GAIN_FORMS.values()
            if not named.keys() & set().union(*forms[1:])
            for key in forms[0]
        }
        table["gains"] = {key: gains[key] for key in in_use} | named
        yield scenario.model_copy(update={"controller": ControllerTable.model_validate(table)})


def _second_for(vehicle: Vehicle) -> dict[str, Any]:
    rotors, table = vehicle.rotors, dict(_SECOND)
    speed = min(math.sqrt((_QUICK_LAG + 0.02) / (rotors.lag + 0.02)), 1.0)
    if rotors.lag > _QUICK_LAG:
        table["torque_lag"] = round(table["torque_lag"] * rotors.lag / _QUICK_LAG, 6)
    if rotors.tilting and not all(rotors.tilting):
        lever = vehicle.inertia[1] / vehicle.mass / max(math.hypot(x, y) for x, y, _ in rotors.positions)
        share = min(math.sqrt(_SHORT_LEVER / lever), 1.0)
        table["force_observer"] = round(table["force_observer"] * share * speed, 2)
        speed = min(speed, share)
    return {**table, "gains": {"position_speed": round(speed, 2), "attitude_speed": round(speed, 2)}}


def _with_third_heading(scenario: Scenario) -> Iterator[Scenario]:
    """The scenario with the default of version 3, if it has one that differs: where hinges yaw."""
    table, vehicle = scenario.controller, scenario.vehicle
    rate = table.gains.rate
    is_default = not (table.gains.model_fields_set - {"position", "velocity", "attitude"})
    if is_default and isinstance(rate, tuple) and vehicle.airframe_model().geometry.served.twist:
        about_the_axis = float(f"{_THIRD_HEADING_RATE * yaw_quickness(vehicle):.3g}")
        gains = table.gains.with_defaults({"rate": (*rate[:2], about_the_axis)})
        yield scenario.model_copy(update={"controller": table.with_defaults({"gains": gains})})
