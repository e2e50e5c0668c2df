"""The `hil` command, with every other as a subcommand."""

from hil.cli import (
    check,
    common,
    compare,
    identify,
    logs,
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

app = common.new_app("Fly a geometric-algebra tilt-rotor controller on PX4.")
for command in (run.run, compare.compare, sweep.sweep, tune.tune, report.report, check.check, plant.plant):
    app.command()(command)
app.command()(identify.identify)
app.command()(mujoco.mujoco)
app.command()(preview.preview)
app.command()(scaffolding.init)
app.command("list")(scaffolding.list_shipped)
app.command()(scaffolding.keys)
for name, group in (("params", params.app), ("logs", logs.app), ("servo", servo.app)):
    app.add_typer(group, name=name)
