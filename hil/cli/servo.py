"""`python -m hil.servo`: calibrate and test the tilt servos on the bench."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import common
from hil.errors import HilError, InputError

if TYPE_CHECKING:
    from hil.scenario import Vehicle

app = common.new_app(
    "Calibrate and test the tilt servos of a disarmed vehicle. Take the propellers off first."
)

VehicleOption = Annotated[str, typer.Option(metavar="FILE", help="A vehicle file, or a shipped name.")]
HingeOption = Annotated[int | None, typer.Option(min=1, metavar="N", help="Which of the [[hinges]], from 1.")]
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
    hinge: HingeOption = None,
) -> None:
    """Step each servo through its range and ask for the angle that you measure."""
    import asyncio

    from hil.files import write_new
    from hil.ground.servo_bench import bench_on
    from hil.ground.servo_calibration import Measurement, calibrated, sweep
    from hil.px4.endpoints import parse_endpoint
    from hil.scenario import load_vehicle

    loaded, endpoint = load_vehicle(vehicle), parse_endpoint(url, baud)
    index, how = _chosen_hinge(loaded, hinge)
    table = loaded.hinge_tables()[index]
    if out.exists() or not out.absolute().parent.is_dir():
        raise InputError(f"--out must name a new file in a folder that exists, not {out}")
    actuators = list(dict.fromkeys(actuator or [servo.actuator for servo in table.calibrations()] or [1]))
    points: list[Measurement] = []

    async def measure() -> tuple[float, float] | None:
        async with bench_on(endpoint, system, loaded, index, actuator or ()) as bench:
            await sweep(bench, actuators, common.ask, points)
            return bench.pulse_range

    _warn_of_propellers()
    typer.echo(f"{how}\nSkip a step as soon as the linkage is at its stop.")
    try:
        pulse_range = asyncio.run(measure())
        write_new(out, calibrated(loaded, points, pulse_range, index))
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
    hinge: HingeOption = None,
) -> int:
    """Command tilts through the calibration, and compare them with what you measure."""
    import asyncio

    from hil.ground import servo_calibration
    from hil.ground.servo_bench import bench_on
    from hil.parameters.hinge_stops import within_stops
    from hil.px4.endpoints import parse_endpoint
    from hil.scenario import load_vehicle

    loaded, endpoint = within_stops(load_vehicle(vehicle)), parse_endpoint(url, baud)
    index, how = _chosen_hinge(loaded, hinge)

    async def check() -> bool:
        async with bench_on(endpoint, system, loaded, index) as bench:
            return await servo_calibration.verify(bench, loaded, common.ask, typer.echo, index)

    _warn_of_propellers()
    typer.echo(how)
    good = asyncio.run(check())
    typer.echo("passed" if good else "not passed: calibrate again")
    return 0 if good else 1


def _warn_of_propellers() -> None:
    """At a terminal, wait for the user. Piped input is all meant for the measurements."""
    typer.echo(
        "TAKE THE PROPELLERS OFF. This drives outputs of a disarmed vehicle, and a motor on one would turn."
    )
    if os.isatty(0):
        try:
            common.ask("Press Enter when they are off: ")
        except EOFError:
            raise KeyboardInterrupt from None


def _chosen_hinge(vehicle: "Vehicle", number: int | None) -> tuple[int, str]:
    """Its index, and how to measure its angle."""
    count = len(vehicle.hinge_tables())
    if (number or count) > count or (number is None and count > 1):
        raise InputError(
            f"the vehicle has {count} hinge(s), which are tested one by one: give --hinge, from 1"
        )
    index = (number or 1) - 1
    if not vehicle.hinges:
        return index, _HOW
    rotors = " and ".join(str(rotor + 1) for rotor in vehicle.hinge_models()[index].rotors)
    return index, (
        f"Only rotor {rotors} may move. Measure its turn from zero tilt: positive when it is right-handed "
        f"about {list(vehicle.hinges[index].axis)}, in the axes forward, right and down."
    )
