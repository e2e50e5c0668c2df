"""The `hil` command, with every other as a subcommand."""

from typing import Annotated

import typer

from hil.cli import (
    check,
    common,
    compare,
    doctor,
    gazebo,
    identify,
    logs,
    margins,
    mujoco,
    params,
    plant,
    preview,
    report,
    run,
    scaffolding,
    servo,
    sweep,
    tune,
)
from hil.version import VERSION

app = common.new_app("Fly a geometric-algebra tilt-rotor controller on PX4.")
for command in (run.run, compare.compare, sweep.sweep, tune.tune, report.report, check.check, plant.plant):
    app.command()(command)
app.command()(doctor.doctor)
app.command()(gazebo.gazebo)
app.command()(identify.identify)
app.command()(margins.margins)
app.command()(mujoco.mujoco)
app.command()(preview.preview)
app.command()(scaffolding.init)
app.command("list")(scaffolding.list_shipped)
app.command()(scaffolding.keys)
for name, group in (("params", params.app), ("logs", logs.app), ("servo", servo.app)):
    app.add_typer(group, name=name)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"ga-hil {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it, and exit.")
    ] = False,
) -> None:
    pass
