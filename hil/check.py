"""`python -m hil.check`: is this autopilot fit to fly this scenario?"""

import typer

from hil import cli
from hil.errors import AutopilotError
from hil.options import RunMode, RunOptions, TorquePath

__all__: list[str] = []


@cli.reporting_errors
def check(
    url: cli.UrlArgument,
    scenario: cli.ScenarioArgument = "circle",
    controller: cli.ControllerOption = None,
    settings: cli.SetOption = None,
    baud: cli.BaudOption = cli.DEFAULT_BAUD,
    system: cli.SystemOption = None,
    torque_path: cli.TorquePathOption = TorquePath.AUTO,
) -> int:
    """Run the checks that precede every --flight, and say how to fix each failure (exit status 3)."""
    loaded = cli.scenario_from(scenario, settings, controller)

    from hil.runner.checking import check_autopilot
    from hil.runner.flying import run_precisely
    from hil.safety.checks import Grade

    options = RunOptions(mode=RunMode.FLIGHT, url=url, baud=baud, system=system, torque_path=torque_path)
    checks = run_precisely(check_autopilot(loaded, options))
    typer.echo("\n".join(map(str, checks)))
    return AutopilotError.exit_status if any(check.grade is Grade.FAILED for check in checks) else 0


if __name__ == "__main__":
    cli.run_alone(check, "check")
