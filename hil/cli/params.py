"""`python -m hil.params`: PX4's parameters for a vehicle."""

from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import common
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.ground.parameter_sync import Wanted


app = common.new_app(
    "Derive PX4's parameters from a vehicle file, compare them, write them and put them back."
)


class Purpose(StrEnum):
    """What a set of parameters is for."""

    SITL = "sitl"
    HITL = "hitl"
    FLIGHT = "flight"


TargetOption = Annotated[Purpose | None, typer.Option(help="Which file of firmware_params/ to start from.")]
FileOption = Annotated[Path | None, typer.Option(help="A parameter file, in place of --target.")]
VehicleOption = Annotated[str | None, typer.Option(metavar="FILE", help="Default: the scenario's.")]
ScenarioOption = Annotated[str, typer.Option(metavar="NAME", help="Gives the vehicle, origin and sensors.")]
ServoOption = Annotated[
    list[str] | None,
    typer.Option(metavar="PARAMETER", help="For flight: each servo's output, such as PWM_AUX_FUNC5."),
]
BackupOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="For the old values. Default: backup-TIME.params.")
]
GainsOption = Annotated[
    bool, typer.Option("--gains", help="Also gains for PX4's controllers, derived from the vehicle file.")
]
SkipOption = Annotated[
    bool, typer.Option("--skip-missing", help="Go on if the firmware lacks some parameters.")
]


@app.command()
@common.reporting_errors
def generate(
    target: TargetOption = None,
    vehicle: VehicleOption = None,
    scenario: ScenarioOption = "rose",
    servo_output: ServoOption = None,
    gains: GainsOption = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: print it.")] = None,
    settings: common.SetOption = None,
) -> None:
    """Make a commented file for QGroundControl."""
    from hil.files import write_new
    from hil.ground import parameter_files

    if target is None:
        raise InputError("say what it is for: --target sitl, hitl or flight")
    wanted = _wanted(target, None, vehicle, scenario, servo_output, settings, gains)
    text = parameter_files.generate(target, wanted.values(None), wanted.renamed)
    write_new(out, text) if out else typer.echo(text, nl=False)


@app.command()
@common.reporting_errors
def diff(
    url: common.UrlArgument,
    target: TargetOption = None,
    file: FileOption = None,
    vehicle: VehicleOption = None,
    scenario: ScenarioOption = "rose",
    servo_output: ServoOption = None,
    gains: GainsOption = False,
    baud: common.BaudOption = common.DEFAULT_BAUD,
    system: common.SystemOption = None,
    settings: common.SetOption = None,
) -> int:
    """List what push would change (exit status 1 if anything)."""
    import asyncio

    from hil.ground.link import ground_link
    from hil.ground.parameter_sync import Difference, differences
    from hil.px4.endpoints import parse_endpoint

    wanted, endpoint = (
        _wanted(target, file, vehicle, scenario, servo_output, settings, gains),
        parse_endpoint(url, baud),
    )

    async def compare() -> tuple[list[Difference], int]:
        async with ground_link(endpoint, system) as link:
            board, values = await wanted.for_autopilot(link)
            found = await differences(link, board, values)
            return found, len(board.translate(values)) + len(board.missing(values))

    found, count = asyncio.run(compare())
    typer.echo("\n".join([*map(str, found), f"{len(found)} of {count} parameters differ"]))
    return 1 if found else 0


@app.command()
@common.reporting_errors
def push(
    url: common.UrlArgument,
    target: TargetOption = None,
    file: FileOption = None,
    vehicle: VehicleOption = None,
    scenario: ScenarioOption = "rose",
    servo_output: ServoOption = None,
    gains: GainsOption = False,
    backup: BackupOption = None,
    skip_missing: SkipOption = False,
    baud: common.BaudOption = common.DEFAULT_BAUD,
    system: common.SystemOption = None,
    settings: common.SetOption = None,
) -> None:
    """Back up what differs, write it, and read it back. An armed vehicle is refused."""
    _write(
        url,
        baud,
        system,
        _wanted(target, file, vehicle, scenario, servo_output, settings, gains),
        backup,
        skip_missing,
    )


@app.command()
@common.reporting_errors
def restore(
    url: common.UrlArgument,
    file: Annotated[Path, typer.Argument(help="A backup that push wrote.")],
    backup: BackupOption = None,
    skip_missing: SkipOption = False,
    baud: common.BaudOption = common.DEFAULT_BAUD,
    system: common.SystemOption = None,
    settings: common.SetOption = None,
) -> None:
    """Put a backup's values back, with the same care as push."""
    _write(url, baud, system, _wanted(None, file, None, "rose", None, settings), backup, skip_missing)


def _wanted(
    target: Purpose | None,
    file: Path | None,
    vehicle: str | None,
    scenario: str,
    servo_outputs: list[str] | None,
    settings: list[str] | None,
    gains: bool = False,
) -> "Wanted":
    from hil.ground.parameter_files import named_outputs, values_for
    from hil.ground.parameter_sync import Wanted
    from hil.parameters.derivation import gains_for
    from hil.parameters.files import read_file
    from hil.runner.setup import parameter_plan

    loaded = common.scenario_from(scenario, settings, vehicle=vehicle)
    if file and not (target or vehicle or servo_outputs or gains):
        values = read_file(file)
        return Wanted(lambda _: values, loaded.px4.names)
    if target and not file:
        outputs = named_outputs(loaded.vehicle, target, servo_outputs or [])
        tuning = gains_for(loaded.vehicle) if gains else {}
        return Wanted(
            lambda board: values_for(parameter_plan(loaded), target, outputs, board) | tuning,
            loaded.px4.names,
        )
    raise InputError("give either --file, or --target (sitl, hitl or flight) and what goes with it")


def _write(
    url: str,
    baud: int,
    system: int | None,
    wanted: "Wanted",
    backup: Path | None,
    skip_missing: bool,
) -> None:
    import asyncio

    from hil.ground import parameter_sync
    from hil.ground.link import ground_link
    from hil.px4.endpoints import parse_endpoint

    endpoint, path = (
        parse_endpoint(url, baud),
        backup or Path(f"backup-{datetime.now():%Y%m%d-%H%M%S}.params"),
    )

    async def write() -> list[parameter_sync.Difference]:
        async with ground_link(endpoint, system) as link:
            return await parameter_sync.write(link, *await wanted.for_autopilot(link), path, skip_missing)

    found = asyncio.run(write())
    written = [change.name for change in found if change.present is not None]
    done = f"wrote and read back {len(written)} parameters; the old values are in {path}"
    typer.echo("\n".join([*map(str, found), done if written else "nothing to write"]))
    if advice := parameter_sync.reboot_advice(written):
        typer.echo(advice)
