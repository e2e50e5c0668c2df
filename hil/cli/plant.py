"""`python -m hil.plant`: our plant alone, as PX4's simulator."""

from typing import Annotated

import typer

from hil.cli import common


@common.reporting_errors
def plant(
    scenario: common.ScenarioArgument = "hover",
    seed: common.SeedOption = None,
    settings: common.SetOption = None,
    speed: common.SpeedOption = "1",
    instance: Annotated[
        int, typer.Option(min=0, max=255, metavar="N", help="PX4's instance: TCP port 4560 + N.")
    ] = 0,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="To listen on.")] = "127.0.0.1",
) -> None:
    """Stand in for Gazebo: serve a scenario's vehicle, wind and sensors to PX4 SITL until Ctrl-C.

    Start PX4 with `make px4_sitl none_iris`, load firmware_params/sitl.params, restart it, and fly from
    QGroundControl.
    """
    loaded, factor = common.scenario_from(scenario, settings, seed=seed), common.parse_speed(speed)

    from hil.runner.flight import run_with_fine_timers
    from hil.runner.plant_server import serve_plant
    from hil.runner.setup import parameter_plan, simulation_setup

    run_with_fine_timers(
        serve_plant(simulation_setup(loaded), parameter_plan(loaded), host, instance, factor)
    )
