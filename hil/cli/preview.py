"""`hil preview`: a scenario's reference, without flying it."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.errors import InputError


@common.reporting_errors
def preview(
    scenario: common.ScenarioArgument = "rose",
    settings: common.SetOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="PNG, SVG or PDF. Default: preview.png.")
    ] = None,
) -> int:
    """Draw the whole flight and its demands against the limits, and say what each failure would leave.

    Exit status: 1 if the vehicle cannot turn as the scenario's limits ask, 2 if it cannot be flown.
    """
    from gacore.damaged_allocation import Freedom
    from hil.files import unused_name, whole_file
    from hil.runner.setup import as_flown, check_course, choose_mode, planned_legs
    from hil.safety.preview import draw_preview
    from hil.safety.prognosis import prognosis_table
    from hil.safety.shortfalls import shortfalls
    from hil.scenario.reference import build_course

    out = out or unused_name(Path(), "preview", ".png")
    if (kind := out.suffix.lower()[1:]) not in ("png", "svg", "pdf"):
        raise InputError(f"--out: expected a .png, .svg or .pdf file, not {out}")
    loaded, refusal = common.scenario_from(scenario, settings), None
    mode = choose_mode(loaded, None)
    loaded = as_flown(loaded, mode)
    course = build_course(loaded)
    try:
        check_course(loaded, course, mode)
    except InputError as error:
        refusal = error
    found = []
    if not refusal and loaded.direct.actuators != "ideal":
        found = shortfalls(loaded.controlled_airframe(), course, loaded.attitude, loaded.limits)
    verdict = "; ".join(shortfall.found for shortfall in found) or "within the limits"
    title = f"{Path(scenario).stem}: {refusal or f'{course.duration:.1f} s, {verdict}'}"
    legs = planned_legs(loaded, course, mode)
    figure = draw_preview(legs, loaded.vehicle, loaded.controller, loaded.safety, title)
    with whole_file(out, binary=True) as file:
        figure.savefig(file, format=kind)
    typer.echo(f"wrote {out}")
    if refusal:
        raise refusal
    freedom = Freedom.EACH if loaded.controller.commands_motors else Freedom.SIX_INPUTS
    typer.echo(prognosis_table(loaded.vehicle.airframe_model(), freedom))
    typer.echo(title)
    return int(any(shortfall.misses_a_limit for shortfall in found))
