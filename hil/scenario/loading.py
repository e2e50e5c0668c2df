"""From a name or a path, and settings on top, to a checked scenario; and back to a file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w

from hil.errors import InputError
from hil.files import SCENARIOS, VEHICLES, copy_file, write_new
from hil.scenario.course import Attitude, Heading, TrajectoryTable
from hil.scenario.model import Scenario
from hil.scenario.plugins import located, located_options
from hil.scenario.toml_files import Document, locate, lower_keys, read_chain
from hil.scenario.vehicle import Vehicle

DEFAULT_VEHICLE = "tiltquad"
TRAJECTORY_COPY = "trajectory.csv"
_FIRST_AVERAGING_VERSION = 4
_VIBRATING_KEYS = ("rough", "vibration", "gyro_vibration")
_REPLAY_TOLERANCE = 0.0005
"""m. A governor's output is smooth, and needs none of the allowance that a recording does."""


def load_scenario(name: str | Path = "rose", settings: Iterable[tuple[str, Any]] = ()) -> Scenario:
    """A shipped scenario or a file, with dotted keys set on top. Raises `InputError`."""
    document = scenario_document(str(name), Path())
    apply_settings(document, settings)
    return document.validate(Scenario)


def load_vehicle(name: str | Path) -> Vehicle:
    """A shipped vehicle or a file. Raises `InputError`."""
    document = Document(str(name))
    for path, data in read_chain(locate(str(name), VEHICLES, Path(), "vehicle"), VEHICLES, "vehicle"):
        document.merge(data, str(path))
    return document.validate(Vehicle)


def as_toml(scenario: Scenario, leave_out: set[str] | None = None) -> str:
    """The scenario as a file. Every key, so that the file flies the same whatever the defaults become."""
    return tomli_w.dumps(scenario.model_dump(mode="json", exclude_none=True, exclude=leave_out))


def scenario_document(name: str, beside: Path) -> Document:
    document = Document(name)
    _merge(document, {"vehicle": DEFAULT_VEHICLE}, name, VEHICLES)
    for path, data in read_chain(locate(name, SCENARIOS, beside, "scenario"), SCENARIOS, "scenario"):
        # A scenario that starts a vehicle of its own must not inherit the default one's figures.
        vehicle = data.get("vehicle")
        if isinstance(vehicle, dict) and "format_version" in vehicle:
            document.data.pop("vehicle")
        _keep_aliasing(data)
        _merge(document, data, str(path), path.parent)
    return document


def _keep_aliasing(data: dict[str, Any]) -> None:
    """A file of an earlier version flew with aliased vibration, unless it said otherwise."""
    truth = data.get("truth")
    is_earlier = data.get("format_version", _FIRST_AVERAGING_VERSION) < _FIRST_AVERAGING_VERSION
    if is_earlier and isinstance(truth, dict) and any(map(truth.get, _VIBRATING_KEYS)):
        truth.setdefault("vibration_averaged", False)


def apply_settings(
    document: Document, settings: Iterable[tuple[str, Any]], source: str = "--set", beside: Path = Path()
) -> None:
    for key, value in settings:
        parts = key.split(".")
        if any(part.isdecimal() for part in parts):
            parts, value = _whole_list(document, parts, value, source)
        for part in reversed(parts):
            value = {part: value}
        _merge(document, lower_keys(value, source), source, beside)


def _whole_list(document: Document, parts: list[str], value: Any, source: str) -> tuple[list[str], Any]:
    """Turn the setting of one item of a list into the setting of that list."""
    first = next(index for index, part in enumerate(parts) if part.isdecimal())
    whole: Any = document.validate(Scenario).model_dump(mode="json", exclude_none=True)
    try:
        for part in parts[:first]:
            whole = whole[part.lower()]
        inner = whole
        for part in parts[first:-1]:
            inner = inner[int(part) if part.isdecimal() else part.lower()]
        inner[int(parts[-1]) if parts[-1].isdecimal() else parts[-1]] = value
    except (LookupError, TypeError):
        raise InputError(f"{source}: {'.'.join(parts)}: there is no such item; lists count from 0") from None
    return parts[:first], whole


def _merge(document: Document, data: dict[str, Any], source: str, folder: Path) -> None:
    vehicle = data.get("vehicle")
    base = vehicle.pop("extends", None) if isinstance(vehicle, dict) else data.pop("vehicle", None)
    if base is not None:
        if not isinstance(base, str):
            raise InputError(f"{source}: vehicle: expected a name, a path or a table, not {base!r}")
        document.data.pop("vehicle", None)
        for path, part in read_chain(locate(base, VEHICLES, folder, "vehicle"), VEHICLES, "vehicle"):
            document.merge({"vehicle": part}, str(path))
    for name, key in (("trajectory", "file"), ("plant", "model")):
        table = data.get(name)
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = str((folder / table[key]).absolute())
    for name, key in (("trajectory", "kind"), ("controller", "name")):
        table = data.get(name)
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = located(table[key], folder)
        if isinstance(table, dict) and "options" in table:
            table["options"] = located_options(name, table["options"], folder)
    px4 = data.get("px4")
    if isinstance(px4, dict) and isinstance(px4.get("parameters"), dict):
        px4["parameters"] = {name.upper(): value for name, value in px4["parameters"].items()}
    document.merge(data, source)


def save_scenario(scenario: Scenario, folder: Path, is_live: bool = False) -> str:
    """Write the scenario so that it flies again from this folder alone, and return its text.

    That of a live flight names the trajectory file that the flight is about to write, and lasts as long.
    """
    table = scenario.trajectory
    if is_live:
        table = TrajectoryTable(kind="csv", file=TRAJECTORY_COPY, tolerance=_REPLAY_TOLERANCE)
        scenario = scenario.model_copy(update={"trajectory": table, "heading": Heading(mode="file")})
        if scenario.attitude.mode == "level":  # a pose may have asked for another
            scenario = scenario.model_copy(update={"attitude": Attitude(mode="file")})
    elif table.kind == "csv" and table.file:
        copy_file(table.file, folder / TRAJECTORY_COPY)
        scenario = scenario.model_copy(
            update={"trajectory": table.model_copy(update={"file": TRAJECTORY_COPY})}
        )
    if scenario.plant.model:
        copy_file(scenario.plant.model, folder / "model.xml")
        plant = scenario.plant.model_copy(update={"model": "model.xml"})
        scenario = scenario.model_copy(update={"plant": plant})
    text = as_toml(scenario, {"duration"} if is_live else None)
    write_new(folder / "scenario.toml", text)
    return text
