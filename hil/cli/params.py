"""`python -m hil.params`: PX4's parameters for a vehicle."""

from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import common
from hil.errors import HilError, InputError
from hil.options import TorquePath

if TYPE_CHECKING:
    from hil.ground.parameter_sync import ParameterChange, Wanted
    from hil.safety.output_judge import PushIntent

_MOST_NAMED = 8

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
RewiredOption = Annotated[
    bool,
    typer.Option("--rewired", help="The rotors' number, order or directions have really changed to these."),
]
EscsOption = Annotated[
    bool,
    typer.Option("--escs-changed", help="The speed controllers now run one way or both, as given here."),
]
XrcePortOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="For the motors: the board's port for the second link, such as TELEM2."
    ),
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
    rewired: RewiredOption = False,
    torque_path: common.TorquePathOption = TorquePath.AUTO,
    xrce_port: XrcePortOption = None,
) -> None:
    """Make a commented file for QGroundControl."""
    from hil.files import write_new
    from hil.ground import parameter_files

    if target is None:
        raise InputError("say what it is for: --target sitl, hitl or flight")
    wanted = _wanted(
        target,
        None,
        vehicle,
        scenario,
        servo_output,
        settings,
        gains,
        _intent(rewired, False),
        torque_path,
        xrce_port,
    )
    text = parameter_files.generate(target, wanted.values(None), wanted.renamed)
    write_new(out, text) if out else typer.echo(text, nl=False)
    typer.echo(
        "warning: this file was made without seeing a board, and QGroundControl loads it unchecked. "
        "`hil params push --file` first works out what it would do to the motors",
        err=True,
    )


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
    rewired: RewiredOption = False,
    escs_changed: EscsOption = False,
    torque_path: common.TorquePathOption = TorquePath.AUTO,
    xrce_port: XrcePortOption = None,
) -> int:
    """List what push would change, and what the outputs would do (exit status 1 if anything changes)."""
    import asyncio

    from hil.ground.link import ground_link
    from hil.ground.parameter_sync import plan_change
    from hil.px4.endpoints import parse_endpoint

    intent = _intent(rewired, escs_changed)
    wanted = _wanted(
        target, file, vehicle, scenario, servo_output, settings, gains, intent, torque_path, xrce_port
    )
    endpoint = parse_endpoint(url, baud)

    async def compare() -> "ParameterChange":
        async with ground_link(endpoint, system) as link:
            return await plan_change(link, wanted)

    change = asyncio.run(compare())
    _show(change)
    try:
        _warn(change, change.approve(skip_missing=True))
    except HilError as error:
        typer.echo(f"push would refuse this: {error}")
    typer.echo(f"{len(change.differences())} of {change.compared} parameters differ")
    return 1 if change.differences() else 0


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
    rewired: RewiredOption = False,
    escs_changed: EscsOption = False,
    torque_path: common.TorquePathOption = TorquePath.AUTO,
    xrce_port: XrcePortOption = None,
) -> None:
    """Back up what differs, write it, read it back and store it. What could turn a rotor is refused."""
    intent = _intent(rewired, escs_changed)
    wanted = _wanted(
        target, file, vehicle, scenario, servo_output, settings, gains, intent, torque_path, xrce_port
    )
    _write(url, baud, system, wanted, backup, skip_missing)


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
    rewired: RewiredOption = False,
    escs_changed: EscsOption = False,
) -> None:
    """Put a backup's values back on its board, with the same care as push."""
    from hil.ground.backup import board_of_backup

    intent = _intent(rewired, escs_changed)._replace(restoring=True)
    wanted = _wanted(None, file, None, "rose", None, settings, False, intent)
    board = board_of_backup(file)
    if not board:
        typer.echo(f"warning: {file} does not name its board, so it may be another's", err=True)
    _write(url, baud, system, wanted._replace(board=board), backup, skip_missing)


def _intent(rewired: bool, escs_changed: bool) -> "PushIntent":
    from hil.safety.output_judge import PushIntent

    return PushIntent(rewired=rewired, escs_changed=escs_changed)


def _wanted(
    target: Purpose | None,
    file: Path | None,
    vehicle: str | None,
    scenario: str,
    servo_outputs: list[str] | None,
    settings: list[str] | None,
    gains: bool,
    intent: "PushIntent",
    torque_path: TorquePath = TorquePath.AUTO,
    xrce_port: str | None = None,
) -> "Wanted":
    from hil.ground.parameter_files import file_values, named_outputs, target_values
    from hil.parameters.files import read_file
    from hil.runner.setup import on_torque_path, parameter_plan

    loaded = on_torque_path(common.scenario_from(scenario, settings, vehicle=vehicle), torque_path)
    if file and not (
        target or vehicle or servo_outputs or gains or xrce_port or torque_path != TorquePath.AUTO
    ):
        return file_values(read_file(file), loaded.px4.names, intent)
    if target and not file:
        outputs = named_outputs(loaded.vehicle, target, servo_outputs or [])
        return target_values(parameter_plan(loaded), target, outputs, gains, intent, xrce_port)
    raise InputError("give either --file, or --target (sitl, hitl or flight) and what goes with it")


def _show(change: "ParameterChange") -> None:
    """Print the differences, and the outputs before and after."""
    from hil.safety.output_judge import wiring_after
    from hil.safety.output_table import output_table
    from hil.safety.wiring import speed_controllers

    for difference in change.differences():
        typer.echo(str(difference))
    before = output_table(change.before, speed_controllers(change.before, change.intent.named))
    after = output_table(change.after, wiring_after(change.before, change.after, change.intent))
    tables = {"before and after": after} if before == after else {"before": before, "after": after}
    for when, table in tables.items():
        typer.echo(
            f"the outputs {when}:" + (f"\n{common.aligned(table)}" if table[1:] else " none is in use")
        )


def _warn(change: "ParameterChange", warnings: list[str]) -> None:
    from hil.parameters.real_vehicle import changed_flying

    for warning in warnings:
        typer.echo(f"warning: {warning}")
    if not change.intent.for_simulation and (changed := changed_flying(change.before, change.after)):
        more = f", and {len(changed) - _MOST_NAMED} more" if changed[_MOST_NAMED:] else ""
        typer.echo(
            f"PX4's own modes will fly differently, so hover by hand first. This changes "
            f"{', '.join(changed[:_MOST_NAMED])}{more}"
        )


def _write(
    url: str,
    baud: int,
    system: int | None,
    wanted: "Wanted",
    backup: Path | None,
    skip_missing: bool,
) -> None:
    import asyncio

    from hil.files import unused_name
    from hil.ground import parameter_sync
    from hil.ground.link import ground_link
    from hil.px4.endpoints import parse_endpoint

    endpoint = parse_endpoint(url, baud)
    path = backup or unused_name(Path(), f"backup-{datetime.now():%Y%m%d-%H%M%S}", ".params")

    async def write() -> list[str]:
        async with ground_link(endpoint, system) as link:
            link.require_disarmed()
            change = await parameter_sync.plan_change(link, wanted)
            _show(change)
            try:
                _warn(change, change.approve(skip_missing))
            except HilError as error:
                raise type(error)(f"nothing was written: {error}") from None
            if change.changes:
                await _until_stopped(change, path)
            return list(change.changes)

    written = asyncio.run(write())
    done = (
        f"wrote and read back {len(written)} parameters, which PX4 has stored; the old values are in {path}"
    )
    typer.echo(done if written else "nothing to write")
    if advice := parameter_sync.reboot_advice(written):
        typer.echo(advice)


async def _until_stopped(change: "ParameterChange", backup: Path) -> None:
    """The first Ctrl-C makes the push go back, and the second ends it where it is."""
    import asyncio

    from hil.runner.signals import on_signals

    stop = asyncio.Event()
    writing = asyncio.ensure_future(change.write(backup, stop.is_set))

    def on_signal(_: str, is_repeated: bool) -> None:
        writing.cancel() if is_repeated else stop.set()

    with on_signals(on_signal):
        await writing
