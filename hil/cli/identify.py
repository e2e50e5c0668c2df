"""`python -m hil.identify`: a vehicle's numbers from its logs."""

import os
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.errors import InputError


@common.reporting_errors
def identify(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Run folders, or any PX4 ULogs.")],
    vehicle: Annotated[
        str, typer.Option(metavar="START", help="A vehicle file or shipped name with the mass and geometry.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="FITTED.toml", help="The new vehicle file. The report goes beside it.")
    ],
    report: Annotated[bool, typer.Option(help="Write FITTED.html.")] = True,
) -> None:
    """Fit inertia, thrust, lag, drag, centre of gravity and servo to flight logs, such as of `excite`.

    What the logs do not determine keeps its starting value.
    """
    from hil.files import write_new
    from hil.identification.identification import identify_vehicle, steps_for
    from hil.identification.report import HEADINGS, table_rows, write_identification
    from hil.identification.sources import log_files
    from hil.scenario.loading import load_vehicle
    from hil.telemetry.progress import progress_bar

    if out.suffix.lower() != ".toml":
        raise InputError(f"--out: expected a name that ends in .toml, not {str(out)!r}")
    page = out.with_suffix(".html")
    for path in (out, page) if report else (out,):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and nothing is overwritten")
    if not os.path.isdir(out.parent):
        raise InputError(f"cannot write {out}: there is no folder {out.parent}")
    start, files = load_vehicle(vehicle), log_files(logs)
    with progress_bar("steps", steps_for(files)) as show:
        result = identify_vehicle(files, start, show)
    for label, before, after, unit, interval in (HEADINGS, *table_rows(result.found)):
        typer.echo(f"{label:27}{before:>10}{after:>11} {unit:9} {interval}")
    typer.echo("\n".join(["", *result.notes]))
    write_new(out, result.toml)
    if report:
        write_identification(page, out.stem, result)
    typer.echo(f"wrote {out}" + (f" and {page}" if report else ""))
