"""`python -m hil.check`: is this autopilot fit to fly this scenario?"""

import typer

from hil.cli import common
from hil.errors import AutopilotError
from hil.options import RunMode, RunOptions, TorquePath


@common.reporting_errors
def check(
    url: common.UrlArgument,
    scenario: common.ScenarioArgument = "circle",
    controller: common.ControllerOption = None,
    settings: common.SetOption = None,
    baud: common.BaudOption = common.DEFAULT_BAUD,
    system: common.SystemOption = None,
    torque_path: common.TorquePathOption = TorquePath.AUTO,
    mocap: common.MocapOption = None,
    body: common.BodyOption = None,
    xrce: common.XrceOption = None,
    px4_messages: common.MessagesOption = None,
) -> int:
    """Run the checks that precede every --flight, and say how to fix each failure (exit status 3)."""
    loaded = common.scenario_from(scenario, settings, controller)

    from hil.runner.check import check_autopilot
    from hil.runner.flight import run_with_fine_timers
    from hil.safety.checks import Grade

    options = RunOptions(
        mode=RunMode.FLIGHT,
        url=url,
        baud=baud,
        system=system,
        torque_path=torque_path,
        mocap=mocap,
        body=body,
        xrce=xrce,
        px4_messages=px4_messages,
    )
    checks, prognosis = run_with_fine_timers(check_autopilot(loaded, options))
    typer.echo("\n".join(map(str, checks)))
    typer.echo(prognosis)
    return AutopilotError.exit_status if any(check.grade is Grade.FAILED for check in checks) else 0
