"""`python -m hil.compare`: several controllers on the same seeds, in one table."""

from typing import Annotated

import typer

from hil.cli import common
from hil.errors import AutopilotError


@common.reporting_errors
def compare(
    scenario: common.ScenarioArgument = "rose",
    sitl: common.SitlOption = False,
    direct: common.DirectOption = False,
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help='Repeat it. Settings may follow: "px4 tilt.angle_deg=0". Default: all built in.',
        ),
    ] = None,
    seeds: Annotated[str, typer.Option(metavar="LIST", help="Such as 1-5 or 1,4,7.")] = "1-5",
    settings: common.SetOption = None,
    out: common.OutOption = None,
    px4: common.Px4Option = None,
    workers: common.WorkersOption = None,
) -> int:
    """Fly a scenario with several controllers and print one table: on the stand-in, unless told otherwise."""
    from hil.campaign import comparison
    from hil.runner.setup import choose_mode
    from hil.telemetry.summary import Outcome

    loaded, chosen = common.scenario_from(scenario, settings), comparison.parse_seeds(seeds)
    mode = choose_mode(loaded, common.one_mode(sitl=sitl, direct=direct))
    specs = controller or comparison.default_controllers(loaded, mode)
    results, folder = comparison.compare(loaded, specs, chosen, mode, out=out, px4=px4, workers=workers)
    where = {"sitl": "real PX4", "direct": "no autopilot"}.get(mode, "the stand-in (not PX4)")
    typer.echo(
        f"{scenario} on {where}, seeds {seeds}, against the true position\n\n{comparison.as_table(results)}\n"
    )
    failed = False
    for controller_spec, flights in results.items():
        failed |= any(flight["outcome"] == Outcome.AUTOPILOT_FAILED for flight in flights)
        unfinished = (
            flight for flight in flights if flight["reason"] and flight["outcome"] != Outcome.LIMITS_MISSED
        )
        if first := next(unfinished, None):
            typer.echo(f"{controller_spec}, seed {first['seed']}: {first['reason']}")
    typer.echo(f"files: {folder}")
    return AutopilotError.exit_status if failed else 0
