"""The findings as a commented vehicle file."""

import tomllib
from collections.abc import Sequence
from typing import Any

import tomli_w
from pydantic import ValidationError

from hil.errors import InputError
from hil.identification.findings import Findings
from hil.identification.model import AXES
from hil.scenario import Vehicle
from hil.scenario.fields import FORMAT_VERSION
from hil.scenario.vehicle import ServoTable

_CENTRE = ("centre_forward", "centre_right", "centre_down")
_SOURCES = {
    "inertia": AXES,
    "drag": ("drag",),
    "positions": _CENTRE,
    "max_thrust": ("max_thrust", "hover_throttle"),
    "lag": ("lag",),
    "curve": ("curve",),
    "frequency": ("servo_frequency",),
    "travel_deg": ("servo_gain", "servo_offset"),
}
"""The findings that are told above each key."""


def fitted_vehicle(start: Vehicle, found: Findings) -> tuple[dict[str, Any], list[str]]:
    """The file's tables, and notes on what had to differ from the findings."""
    data, notes = start.model_dump(mode="json", exclude_none=True), []
    data["format_version"] = FORMAT_VERSION
    data["drag"] = _rounded(found["drag"].value)
    data["inertia"] = inertia = _possible_inertia(found)
    notes += [
        f"The {axis} inertia is written as {value:.4g}: {found[axis].value:.4g} does not fit the other two."
        for axis, value in zip(AXES, inertia, strict=True)
        if value != _rounded(found[axis].value)
    ]
    rotors = data["rotors"]
    rotors |= {key: _rounded(found[key].value) for key in ("lag", "curve")}
    thrust = found["max_thrust"]
    each = [_rounded(most * thrust.value / thrust.start) for most in start.rotors.max_thrusts()]
    rotors["max_thrust"] = each if isinstance(start.rotors.max_thrust, tuple) else each[0]
    _state_uncertainty(data, found)
    # A shift that the interval cannot tell from none would only spoil a symmetric layout.
    shift = [0.0 if found[key].low <= 0.0 <= found[key].high else found[key].value for key in _CENTRE]
    if any(shift):
        rotors["positions"] = [
            [round(value - by, 5) for value, by in zip(position, shift, strict=True)]
            for position in rotors["positions"]
        ]
        notes.append("rotors.positions now count from the centre of gravity that was found.")
    if "servo_gain" in found:
        frequency = found["servo_frequency"]
        for servo, table in zip(data["hinges"] or [data["servo"]], start.hinge_tables(), strict=True):
            servo["frequency"] = _rounded(table.frequency * frequency.value / frequency.start)
            notes += [note for note in _recalibrate(servo, table, found) if note not in notes]
    return data, notes


def _state_uncertainty(data: dict[str, Any], found: Findings) -> None:
    """Put the intervals where the margins will use them. What was not found keeps its uncertainty."""
    table = data["uncertainty"]
    for index, (axis, written) in enumerate(zip(AXES, data["inertia"], strict=True)):
        if not found[axis].advice:
            table["least_inertia"][index] = min(round(found[axis].low / written, 2), 1.0)
            table["most_inertia"][index] = max(round(found[axis].high / written, 2), 1.0)
    if not found["lag"].advice:
        table["most_lag"] = round(found["lag"].high / found["lag"].fitted, 2)


def _possible_inertia(found: Findings) -> list[float]:
    """Within the triangle inequality. A value that is only the starting one gives way first."""
    inertia = {axis: _rounded(found[axis].value) for axis in AXES}
    largest = max(AXES, key=lambda axis: inertia[axis])
    others = [axis for axis in AXES if axis != largest]
    rest = sum(inertia[axis] for axis in others)
    if inertia[largest] > rest and list(inertia.values()) != [found[axis].start for axis in AXES]:
        guessed = [axis for axis in others if found[axis].advice]
        if found[largest].advice or not guessed:
            inertia[largest] = _rounded(rest * 0.999)
        else:
            for axis in guessed:
                inertia[axis] = _rounded((inertia[axis] + (inertia[largest] - rest) / len(guessed)) * 1.001)
    return list(inertia.values())


def _recalibrate(servo: dict[str, Any], start: ServoTable, found: Findings) -> list[str]:
    """Relabel the calibration with the angles that its outputs really give."""
    gain, offset = found["servo_gain"], found["servo_offset"]
    if all(item.advice or item.low <= item.start <= item.high for item in (gain, offset)):
        return []
    servo["outputs"] = outputs = [output.model_dump(mode="json") for output in start.calibrations()]
    for output in outputs:
        output["angles_deg"] = [round(angle * gain.value + offset.value, 3) for angle in output["angles_deg"]]
    least, most = start.travel_deg
    servo["travel_deg"] = [
        min(max(least, *(output["angles_deg"][0] for output in outputs)), 0.0),
        max(min(most, *(output["angles_deg"][-1] for output in outputs)), 0.0),
    ]
    return ["servo.outputs has the gain and the offset in it. Run `hil params` again before a real flight."]


def as_commented_toml(data: dict[str, Any], found: Findings, heading: Sequence[str]) -> str:
    """Raises `InputError` if the result would not load."""
    lines = [_comment(line) for line in heading] + [""]
    tables = {"": {key: value for key, value in data.items() if not isinstance(value, dict)}}
    for table, keys in (
        tables | {key: value for key, value in data.items() if isinstance(value, dict)}
    ).items():
        lines += ["", f"[{table}]"] if table else []
        for key, value in keys.items():
            for item in (found[name] for name in _SOURCES.get(key, ()) if name in found):
                lines.append(
                    _comment(f"{item.label}: {item.value:.4g} {item.unit}".rstrip() + f" ({item.interval()})")
                )
            lines.append(f"{key} = {_inline(value)}")
    text = "\n".join(lines) + "\n"
    try:
        Vehicle.model_validate(tomllib.loads(text))
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(
            f"the fitted vehicle would not fly ({reason}), so nothing is written. Check the mass and the "
            "rotors in --vehicle against the vehicle that made the log"
        ) from None
    return text


def _inline(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_inline(key)} = {_inline(item)}' for key, item in value.items())} }}"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else "?" for letter in text)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
