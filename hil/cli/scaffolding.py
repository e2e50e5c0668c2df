"""`hil init`, `hil list` and `hil keys`: what a new user starts from."""

import os
import re
import shlex
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil import files
from hil.cli import common
from hil.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Mapping

    from hil.parameters.vehicle_draft import VehicleDraft
    from hil.px4.parameters import Value


@common.reporting_errors
def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path(),
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="SOURCE",
            help="Take the vehicle from an autopilot's URL, a parameter file, a ULog, or SDF, URDF or MJCF.",
        ),
    ] = None,
    mass: Annotated[float | None, typer.Option(metavar="KG", help="With --from: the take-off mass.")] = None,
    arm: Annotated[
        float | None, typer.Option(metavar="M", help="With --from: from the centre to the furthest rotor.")
    ] = None,
    baud: common.BaudOption = common.DEFAULT_BAUD,
    system: common.SystemOption = None,
    without_wings: Annotated[
        bool, typer.Option("--without-wings", help="With --from a VTOL's model: take it as it hovers.")
    ] = False,
) -> None:
    """Write a commented scenario and vehicle to start from."""
    for flag, value, least, most, unit in (("mass", mass, 0.005, 500.0, "kg"), ("arm", arm, 0.01, 5.0, "m")):
        if value is not None and source is None:
            raise InputError(f"--{flag} goes with --from")
        if value is not None and not least <= value <= most:
            raise InputError(f"--{flag}: expected {least:g} to {most:g} {unit}, not {value:g}")
    paths = (folder / "scenario.toml", folder / "vehicle.toml")
    if taken := [str(path) for path in paths if os.path.lexists(path)]:
        raise InputError(f"nothing is overwritten, and there is already {' and '.join(taken)}")
    scenario = files.read_text(files.TEMPLATES / "scenario.toml")
    if source is None:
        vehicle, assumed = files.read_text(files.VEHICLES / "tiltquad.toml"), {}
    else:
        draft = _imported(source, baud, system, mass, arm, without_wings)
        vehicle, assumed = draft.text(), draft.assumptions()
        scenario = _within_travel(scenario, *draft.vehicle().servo.travel_deg)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from None
    with files.whole_file(paths[0]) as file:  # both or neither, so that the command can be given again
        file.write(scenario)
        file.flush()
        files.write_new(paths[1], vehicle)
    for key, origin in assumed.items():
        typer.echo(f"assumed {key}: {origin}")
    typer.echo(f"wrote {paths[0]} and {paths[1]}; fly them with: hil run {shlex.quote(str(paths[0]))}")


def _imported(
    source: str, baud: int, system: int | None, mass: float | None, arm: float | None, without_wings: bool
) -> "VehicleDraft":
    from hil.ground.parameter_source import read_source
    from hil.model_files.drafting import draft_from_model, is_model_file

    path = Path(os.path.expanduser(source))
    is_model = is_model_file(path)
    values = {} if is_model else read_source(source, baud, system)
    try:
        if is_model:
            return draft_from_model(path, mass, arm, without_wings=without_wings)
        return _from_parameters(values, source, mass, arm)
    except InputError as error:
        raise InputError(f"cannot make a vehicle from {source}: {error}") from None


def _from_parameters(
    values: "Mapping[str, Value]", source: str, mass: float | None, arm: float | None
) -> "VehicleDraft":
    """If the `source` is a log, with the thrust at which it hovers."""
    from hil.ground.parameter_source import is_log
    from hil.parameters.vehicle_import import draft_vehicle

    description = f"From the parameters of {Path(source).name if os.path.isfile(source) else source}"
    draft = draft_vehicle(values, description, mass, arm)
    if os.path.isfile(path := Path(os.path.expanduser(source))) and is_log(path):
        from hil.identification.hover import hover_in
        from hil.identification.streams import read_streams

        if hover := hover_in(read_streams(path, draft.vehicle())):
            return draft_vehicle(values, description, mass, arm, hover.throttle)
        if "MPC_THR_HOVER" in (thrust := draft.figures["rotors.max_thrust"]).origin:
            unproven = thrust._replace(origin=f"{thrust.origin}; the log shows no hover", assumed=True)
            return draft._replace(figures=draft.figures | {"rotors.max_thrust": unproven})
    return draft


def _within_travel(scenario: str, least: float, most: float) -> str:
    """The template with a tilt that this servo reaches easily, or with none."""
    if not (angle := min(15.0, most / 2.0) or max(-15.0, least / 2.0)):
        return re.sub(r"\[tilt\]\n(.+\n)+\n", "", scenario)
    return re.sub(r"(?m)^angle_deg = \S+", f"angle_deg = {angle:.1f}", scenario)


@common.reporting_errors
def list_shipped() -> None:
    """Name the shipped scenarios, vehicles and campaigns."""
    for title, folder in (
        ("Scenarios", files.SCENARIOS),
        ("Vehicles", files.VEHICLES),
        ("Campaigns", files.CAMPAIGNS),
    ):
        typer.echo(title)
        names = files.shipped_names(folder)
        width = max(map(len, names))
        for name in names:
            description = tomllib.loads(files.read_text(folder / f"{name}.toml"))["description"]
            typer.echo(f"  {name:{width}}  {description}")


@common.reporting_errors
def keys() -> None:
    """Print every key of the scenario, vehicle and campaign files."""
    from hil.campaign.model import Campaign
    from hil.scenario import Scenario, Vehicle
    from hil.scenario.key_reference import key_tables

    typer.echo(
        "# Keys\n\nMade from the models by `hil keys`. Units are SI and angles radians, unless a key ends in "
        "`_deg`.\n[Files](files.md) explains `extends`, `vehicle` and `--set`.\n"
    )
    sections = (("Scenario", Scenario), ("Vehicle", Vehicle), ("Campaign", Campaign))
    typer.echo("\n".join(key_tables(*section) for section in sections), nl=False)
