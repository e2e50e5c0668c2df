"""`hil mujoco`: a vehicle's MuJoCo model, to edit."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from hil import files
from hil.cli import common


@common.reporting_errors
def mujoco(
    vehicle: Annotated[
        str, typer.Argument(metavar="[VEHICLE]", help="A shipped name or a file.")
    ] = "tiltquad",
    out: Annotated[Path, typer.Option(metavar="FILE")] = Path("model.xml"),
) -> None:
    """Write a vehicle's MuJoCo model, to add a load or landing gear to it and fly that."""
    from hil.plant.mujoco_model import model_text
    from hil.scenario import load_vehicle
    from hil.sim.setup import SimulationSetup

    world = SimulationSetup(load_vehicle(vehicle)).plant_model()
    files.write_new(out, model_text(world.airframe))
    settings = shlex.join(["--set", f"vehicle={vehicle}", "--set", f"plant.model={out}"])
    typer.echo(f"wrote {out}; fly it with: hil run hover --plant mujoco {settings}")
