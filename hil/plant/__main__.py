"""`python -m hil.plant`: our plant alone, as PX4's simulator."""

from typing import Annotated

import typer

from hil import cli

__all__: list[str] = []


@cli.reporting_errors
def plant(
    scenario: cli.ScenarioArgument = "hover",
    seed: cli.SeedOption = None,
    settings: cli.SetOption = None,
    speed: cli.SpeedOption = "1",
    instance: Annotated[
        int, typer.Option(min=0, max=255, metavar="N", help="PX4's instance: TCP port 4560 + N.")
    ] = 0,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="To listen on.")] = "127.0.0.1",
) -> None:
    """Stand in for Gazebo: serve a scenario's vehicle, wind and sensors to PX4 SITL until Ctrl-C.

    Start PX4 with `make px4_sitl none_iris`, load firmware_params/sitl.params, restart it, and fly from
    QGroundControl.
    """
    loaded, factor = cli.scenario_from(scenario, settings, seed=seed), cli.parse_speed(speed)

    from hil.runner.flying import run_precisely
    from hil.runner.plant_server import serve_plant

    run_precisely(serve_plant(loaded, host, instance, factor))


if __name__ == "__main__":
    cli.run_alone(plant, "plant")
