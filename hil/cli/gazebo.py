"""`hil gazebo`: a vehicle's model and airframe, for a Gazebo of your own."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


@common.reporting_errors
def gazebo(
    vehicle: Annotated[
        str, typer.Argument(metavar="[VEHICLE]", help="A shipped name or a file.")
    ] = "tiltquad",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The model's folder and name. Default: the vehicle's.")
    ] = None,
) -> None:
    """Write a vehicle's SDF model, a world with it, and its PX4 airframe script."""
    from hil.gazebo import omissions
    from hil.gazebo.airframe import airframe_values
    from hil.gazebo.folder import airframe_file, model_name, write_folder
    from hil.routes.choice import preferred_route
    from hil.scenario import load_vehicle
    from hil.sim.setup import SimulationSetup

    loaded = load_vehicle(vehicle)
    folder = out or Path(model_name(Path(vehicle).stem))
    name = model_name(folder.resolve().name)
    route, notice = preferred_route(loaded, lambda _: None)  # as for the newest firmware
    write_folder(folder, name, SimulationSetup(loaded), airframe_values(loaded, route))
    typer.echo(f"wrote the model {name} and its airframe {airframe_file(name)} to {folder}")
    if loaded.servos():
        typer.echo(notice or f"the tilt goes by {route.described}")
    for text in omissions.of_vehicle(loaded, route):
        typer.echo(f"in Gazebo {text}")
