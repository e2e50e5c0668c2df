"""`hil margins`: how far a scenario's loop is from oscillating, without flying it."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.errors import InputError
from hil.options import RunMode, TorquePath


@common.reporting_errors
def margins(
    scenario: common.ScenarioArgument = "rose",
    controller: common.ControllerOption = None,
    settings: common.SetOption = None,
    parameters: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A board's parameters, which also brings a board's timing."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The report. Default: margins.html.")
    ] = None,
    torque_path: common.TorquePathOption = TorquePath.AUTO,
) -> int:
    """Linearise the loop as it is flown, and give its margins. Exit status 1 if they do not suffice."""
    from hil.files import unused_name
    from hil.parameters.files import read_file
    from hil.runner.margins import flown_loop, reachable_poses, require_margins_exist
    from hil.runner.setup import as_flown, on_torque_path, simulation_setup
    from hil.safety.checks import Grade
    from hil.safety.poses import on_the_way_to
    from hil.stability import page, report, survey
    from hil.stability.verdict import margin_check

    loaded = on_torque_path(common.scenario_from(scenario, settings, controller), torque_path)
    loaded = as_flown(loaded, RunMode.DIRECT)
    require_margins_exist(loaded)
    out = out or unused_name(Path(), "margins", ".html")
    if out.exists():
        raise InputError(f"{out} exists, and nothing is overwritten")
    loop = flown_loop(loaded, read_file(parameters) if parameters else None)
    cases = survey.plant_cases(loaded.vehicle, simulation_setup(loaded))
    extremes = reachable_poses(loaded)
    points = survey.survey(loop, on_the_way_to(extremes), cases)
    check, tables = margin_check(loop, points, Grade.FAILED), report.tables_of(points, cases)
    notes = report.notes_on(loop, extremes, cases)
    for table in tables:
        typer.echo(f"{table.title}\n{common.aligned([report.HEADINGS, *table.cells()])}\n")
    page.write_margins(out, Path(scenario).stem, check, notes, tables)
    typer.echo("\n".join([*notes, str(check), f"wrote {out}"]))
    return int(check.grade is Grade.FAILED)
