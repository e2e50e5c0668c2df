"""`python -m hil.compare`: several controllers on the same seeds, as a table and figures for a paper."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common, figure_options
from hil.errors import AutopilotError, InputError
from hil.files import SCENARIOS, shipped_names


@common.reporting_errors
def compare(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A shipped name or a TOML file; or an earlier comparison's folder, to draw it anew.",
        ),
    ] = "rose",
    sitl: common.SitlOption = False,
    direct: common.DirectOption = False,
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help='Repeat it. A label and settings may follow: "px4 label=Stock tilt.angle_deg=0". '
            "Default: the scenario's own, and all built in.",
        ),
    ] = None,
    seeds: Annotated[str | None, typer.Option(metavar="LIST", help="Such as 1,4,7. Default: 1-5.")] = None,
    settings: common.SetOption = None,
    out: common.OutOption = None,
    px4: common.Px4Option = None,
    workers: common.WorkersOption = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Of the table, such as rms. Repeat for more.")
    ] = None,
    plot: figure_options.PlotOption = None,
    span: figure_options.SpanOption = None,
    width: figure_options.WidthOption = 88.0,
    height: figure_options.HeightOption = None,
    kind: figure_options.FormatOption = figure_options.Format.PDF,
) -> int:
    """Fly a scenario with several controllers: on the stand-in, unless told otherwise.

    It prints their means over the seeds, and writes them as LaTeX and CSV, with figures and a report.
    """
    from hil.campaign import comparison, table
    from hil.campaign.paper import PAPER_FILES, PaperChoice, write_paper
    from hil.runner.setup import choose_mode
    from hil.telemetry.figures import FigureStyle, parse_choice, parse_span
    from hil.telemetry.run_folder import make_folder, require_unused
    from hil.telemetry.summary import Outcome

    choice = PaperChoice(
        table.columns_named(column or []),
        list(map(parse_choice, plot or [])),
        None if span is None else parse_span(span),
        FigureStyle(kind, width, height),
    )
    require_unused(out, (comparison.RESULTS, "flights", *PAPER_FILES))
    asks_to_fly = sitl or direct or controller or seeds or settings
    means_a_scenario = asks_to_fly and scenario in shipped_names(SCENARIOS)
    if comparison.is_stored_in(Path(scenario)) and not means_a_scenario:
        if asks_to_fly:
            raise InputError(f"{scenario} has been flown; only its table and figures can be chosen anew")
        flown = comparison.read_comparison(Path(scenario))
        folder = make_folder(out, "compare")
    else:
        loaded = common.scenario_from(scenario, settings)
        mode = choose_mode(loaded, common.one_mode(sitl=sitl, direct=direct))
        controllers = controller or comparison.default_controllers(loaded, mode)
        chosen = comparison.parse_seeds("1-5" if seeds is None else seeds)
        contest = comparison.Contest(loaded, controllers, chosen, mode, px4)
        folder = make_folder(out, "compare")
        flown = contest.fly(Path(scenario).stem, folder, workers)
    columns = choice.columns or list(table.COLUMNS.values())
    typer.echo(f"{flown.caption}\n\n{table.as_markdown(flown.results, columns)}\n")
    failed = False
    for label, flights in flown.results.items():
        failed |= any(flight["outcome"] == Outcome.AUTOPILOT_FAILED for flight in flights)
        unfinished = (
            flight for flight in flights if flight["reason"] and flight["outcome"] != Outcome.LIMITS_MISSED
        )
        if first := next(unfinished, None):
            typer.echo(f"{label}, seed {first['seed']}: {first['reason']}")
    statuses = list(map(common.complain, write_paper(flown, choice, folder)))
    if statuses:
        typer.echo(f"`hil compare {flown.folder} --plot ...` draws them again without flying", err=True)
    typer.echo(f"files: {folder}")
    return AutopilotError.exit_status if failed else max(statuses, default=0)
