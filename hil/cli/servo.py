"""`python -m hil.servo`: calibrate and test the tilt servos on the bench."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.errors import HilError, InputError

app = common.new_app(
    "Calibrate and test the tilt servos of a disarmed vehicle. Take the propellers off first."
)

VehicleOption = Annotated[str, typer.Option(metavar="FILE", help="A vehicle file, or a shipped name.")]
_HOW = "Measure the rotor's axis from upright on the fuselage: positive when its top leans toward the nose."


@app.command()
@common.reporting_errors
def calibrate(
    url: common.UrlArgument,
    vehicle: VehicleOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new vehicle file with the calibration.")],
    actuator: Annotated[
        list[int] | None, typer.Option(min=1, max=6, metavar="N", help="Default: the file's.")
    ] = None,
    baud: common.BaudOption = common.DEFAULT_BAUD,
    system: common.SystemOption = None,
) -> None:
    """Step each servo through its range and ask for the angle that you measure."""
    import asyncio

    from hil.files import write_new
    from hil.ground.servo_bench import bench_on
    from hil.ground.servo_calibration import Measurement, calibrated, sweep
    from hil.px4.endpoints import parse_endpoint
    from hil.scenario import load_vehicle

    loaded, endpoint = load_vehicle(vehicle), parse_endpoint(url, baud)
    if out.exists() or not out.absolute().parent.is_dir():
        raise InputError(f"--out must name a new file in a folder that exists, not {out}")
    actuators = list(
        dict.fromkeys(actuator or [servo.actuator for servo in loaded.servo.calibrations()] or [1])
    )
    points: list[Measurement] = []

    async def measure() -> tuple[float, float] | None:
        async with bench_on(endpoint, system, loaded) as bench:
            await sweep(bench, actuators, common.ask, points)
            return bench.pulse_range

    typer.echo(f"{_HOW}\nSkip a step as soon as the linkage is at its stop.")
    try:
        pulse_range = asyncio.run(measure())
        write_new(out, calibrated(loaded, points, pulse_range))
    except (HilError, KeyboardInterrupt):
        for point in points:
            typer.echo(
                f"measured: actuator {point.actuator} at {point.value:+.2f} is {point.angle_deg:g} deg"
            )
        raise
    typer.echo(f"wrote {out}; now push its parameters, and test it with `python -m hil.servo verify`")


@app.command()
@common.reporting_errors
def verify(
    url: common.UrlArgument,
    vehicle: VehicleOption,
    baud: common.BaudOption = common.DEFAULT_BAUD,
    system: common.SystemOption = None,
) -> int:
    """Command tilts through the calibration, and compare them with what you measure."""
    import asyncio

    from hil.ground import servo_calibration
    from hil.ground.servo_bench import bench_on
    from hil.px4.endpoints import parse_endpoint
    from hil.scenario import load_vehicle

    loaded, endpoint = load_vehicle(vehicle), parse_endpoint(url, baud)

    async def check() -> bool:
        async with bench_on(endpoint, system, loaded) as bench:
            return await servo_calibration.verify(bench, loaded, common.ask, typer.echo)

    typer.echo(_HOW)
    good = asyncio.run(check())
    typer.echo("passed" if good else "not passed: calibrate again")
    return 0 if good else 1
