"""`hil init`, `hil list` and `hil keys`: what a new user starts from."""

import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from hil import files
from hil.cli import common
from hil.errors import InputError


@common.reporting_errors
def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Write a commented scenario and vehicle to start from."""
    copies = {
        folder / "scenario.toml": files.TEMPLATES / "scenario.toml",
        folder / "vehicle.toml": files.VEHICLES / "tiltquad.toml",
    }
    try:
        if taken := [str(path) for path in copies if path.exists()]:
            raise InputError(f"nothing is overwritten, and there is already {' and '.join(taken)}")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from None
    for path, source in copies.items():
        files.write_new(path, files.read_text(source))
    scenario, vehicle = map(str, copies)
    typer.echo(f"wrote {scenario} and {vehicle}; fly them with: hil run {shlex.quote(scenario)}")


def list_shipped() -> None:
    """Name the shipped scenarios, vehicles and campaigns."""
    for title, folder in (
        ("Scenarios", files.SCENARIOS),
        ("Vehicles", files.VEHICLES),
        ("Campaigns", files.CAMPAIGNS),
    ):
        typer.echo(title)
        for name in files.shipped_names(folder):
            typer.echo(f"  {name:16}{tomllib.loads(files.read_text(folder / f'{name}.toml'))['description']}")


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
