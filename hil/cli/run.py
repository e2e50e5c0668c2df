"""`python -m hil.run`: fly one scenario."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.errors import InputError, WriteError
from hil.options import RunMode, RunOptions, TorquePath


class PlantChoice(StrEnum):
    """The values of `--plant`."""

    OURS = "ours"
    MUJOCO = "mujoco"
    GAZEBO = "gazebo"
    EXTERNAL = "external"


@common.reporting_errors
def run(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A shipped name or a TOML file. Default: rose, or live with --reference.",
        ),
    ] = None,
    sitl: common.SitlOption = False,
    direct: common.DirectOption = False,
    hitl: Annotated[
        str | None, typer.Option(metavar="DEVICE", help="Through a Pixhawk fed by our plant.")
    ] = None,
    flight: Annotated[
        str | None, typer.Option(metavar="URL", help="In the air, when a pilot hands over.")
    ] = None,
    plant: Annotated[
        PlantChoice,
        typer.Option(
            help="mujoco needs that extra. With --sitl: gazebo, or external for SIH or your own Gazebo."
        ),
    ] = PlantChoice.OURS,
    backend: Annotated[RunMode | None, typer.Option("--mode", help="Any back end by its name.")] = None,
    controller: common.ControllerOption = None,
    seed: common.SeedOption = None,
    settings: common.SetOption = None,
    out: common.OutOption = None,
    speed: Annotated[
        str | None,
        typer.Option(
            metavar="X|max",
            help="Times real time. Default: max, or 1 with Gazebo, --live or --plotjuggler.",
        ),
    ] = None,
    px4: common.Px4Option = None,
    instance: Annotated[
        int | None,
        typer.Option(min=0, max=9, metavar="N", help="With --sitl: this PX4 instance and no other."),
    ] = None,
    baud: common.BaudOption = common.DEFAULT_BAUD,
    system: common.SystemOption = None,
    torque_path: common.TorquePathOption = TorquePath.AUTO,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Publish to mqtt[s]://HOST[:PORT][/PREFIX].")
    ] = None,
    gcs: Annotated[
        bool, typer.Option("--gcs", help="With --hitl or --flight: let QGroundControl watch.")
    ] = False,
    gcs_address: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where it listens.")
    ] = "127.0.0.1:14550",
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    mocap: common.MocapOption = None,
    body: common.BodyOption = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="Fly a planner's setpoints, from udp://127.0.0.1:PORT or ros2[/NAMESPACE]."
        ),
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Serve a page that shows the flight.")] = False,
    live_port: Annotated[int, typer.Option(metavar="PORT", help="Of that page; 0 takes any free one.")] = 0,
    plotjuggler: Annotated[bool, typer.Option("--plotjuggler", help="Send JSON to PlotJuggler.")] = False,
    plotjuggler_address: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Of its UDP server.")
    ] = "127.0.0.1:9870",
    until_disarmed: Annotated[
        bool, typer.Option("--until-disarmed", help="With --flight: log and judge the pilot's landing too.")
    ] = False,
    xrce: common.XrceOption = None,
    px4_messages: common.MessagesOption = None,
    window: Annotated[bool, typer.Option("--window", help="With --plant gazebo: open its window.")] = False,
) -> int:
    """Fly a scenario: through the built-in stand-in for PX4, unless an option says otherwise.

    Exit status: 0 flown within the scenario's limits, 1 limits missed or aborted, 2 bad input or a file
    that cannot be written, 3 autopilot missing, unfit or lost.
    """
    mode = common.one_mode(sitl=sitl, direct=direct, hitl=hitl is not None, flight=flight is not None)
    if backend and mode not in (None, backend):
        raise InputError(f"choose one of --mode {backend} and --{mode}")
    mode = backend or mode
    if plant in (PlantChoice.GAZEBO, PlantChoice.EXTERNAL):
        if mode is not RunMode.SITL:
            raise InputError(f"--plant {plant} goes with --sitl")
        mode = RunMode(plant)
    if scenario is None:
        scenario = "rose" if reference is None else "live"
    if speed is None:
        speed = "1" if live or plotjuggler else "max"
    options = RunOptions(
        mode=mode,
        name=Path(scenario).stem,
        out=out,
        speed=common.parse_speed(speed),
        px4=px4,
        instance=instance,
        url=hitl or flight,
        baud=baud,
        system=system,
        torque_path=torque_path,
        mqtt=mqtt,
        gcs=gcs_address if gcs else None,
        report=report,
        progress=True,
        mocap=mocap,
        body=body,
        reference=reference,
        live=live,
        live_port=live_port,
        plotjuggler=plotjuggler_address if plotjuggler else None,
        until_disarmed=until_disarmed,
        xrce=xrce,
        px4_messages=px4_messages,
        window=window,
    )
    options.check()
    if plant is PlantChoice.MUJOCO:
        settings = [*(settings or []), "plant.engine=mujoco"]
    loaded = common.scenario_from(scenario, settings, controller, seed)

    from hil.runner.flight import fly
    from hil.telemetry.terminal import result_text

    summary = fly(loaded, options)
    for unwritten in summary.write_errors:
        common.complain(WriteError(unwritten))
    typer.echo(result_text(summary))
    return summary.outcome.exit_status or (WriteError.exit_status if summary.write_errors else 0)
