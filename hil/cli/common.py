"""What the entry points share. Like them, it imports little, so that `--help` is quick."""

import contextlib
import errno
import functools
import logging
import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ParamSpec

import typer

from hil.errors import HilError, InputError, WriteError
from hil.options import DEFAULT_BAUD as DEFAULT_BAUD
from hil.options import RunMode, TorquePath

if TYPE_CHECKING:
    from hil.scenario import Scenario

P = ParamSpec("P")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

ScenarioArgument = Annotated[str, typer.Argument(metavar="[SCENARIO]", help="A shipped name or a TOML file.")]
ControllerOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="ga, paper, se3, px4, px4-tuned, package.module:Name, file.py:Name or policy.onnx.",
    ),
]
SeedOption = Annotated[
    int | None, typer.Option(metavar="N", help="Seeds the wind, the sensors and the link.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeat for more."),
]
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a new folder under runs/.")]
SpeedOption = Annotated[str, typer.Option(metavar="X|max", help="Times real time, where the clock is ours.")]
Px4Option = Annotated[
    Path | None,
    typer.Option(
        "--px4",
        metavar="DIR",
        help="A PX4 source tree, build or package. Default: PX4_DIR, ~/PX4-Autopilot, /opt/px4.",
    ),
]
SitlOption = Annotated[bool, typer.Option("--sitl", help="Through a real PX4 SITL.")]
DirectOption = Annotated[bool, typer.Option("--direct", help="Without MAVLink or an estimator.")]
UrlArgument = Annotated[
    str,
    typer.Argument(
        metavar="URL", help="A serial device, udp://[HOST]:PORT, udpout://HOST:PORT or tcp://HOST:PORT."
    ),
]
TorquePathOption = Annotated[
    TorquePath, typer.Option(help="How torque reaches PX4. auto goes by its version; motors needs v1.15.")
]
XrceOption = Annotated[
    str | None,
    typer.Option(metavar="URL", help="For a board's motors: the second link, a device or udp://[HOST]:PORT."),
]
MessagesOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="For the motors: a firmware's .msg files, if we do not know its layouts."
    ),
]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=256, metavar="N", help="Default: one for each core.")
]
MocapOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="Pass poses to PX4 from optitrack, vicon, qualisys or vrpn://HOST[:PORT]."
    ),
]
BodyOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="With --mocap: the vehicle's rigid body.")
]
BaudOption = Annotated[int, typer.Option(min=1, metavar="N", help="Of a serial line.")]
SystemOption = Annotated[
    int | None, typer.Option(min=1, max=255, metavar="ID", help="Which PX4, on a link that has several.")
]


def new_app(description: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=description,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        no_args_is_help=description is not None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def reporting_errors(command: Callable[P, int | None]) -> Callable[P, None]:
    """Turns a command's result into the exit status, and our errors into messages."""

    @functools.wraps(command)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        for name in ("gacore", "hil"):
            logger = logging.getLogger(name)
            logger.handlers, logger.propagate = [logging.StreamHandler(sys.stderr)], False
            logger.setLevel(logging.INFO)
        try:
            status = command(*args, **kwargs)
        except HilError as error:
            status = complain(error)
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            status = complain(WriteError(f"cannot write {error.filename or 'the output'}: {error.strerror}"))
        except ModuleNotFoundError as error:  # a small board may have only what a flight needs
            status = complain(
                InputError(f"this needs the Python package {error.name}, which is not installed")
            )
        except KeyboardInterrupt:
            typer.echo("interrupted", err=True)
            status = 1
        _drop_unwritable_output()
        raise typer.Exit(status or 0)

    return run


def complain(error: HilError) -> int:
    """Print an error, and return its exit status."""
    with contextlib.suppress(OSError):  # it may go to the full disk too
        typer.echo(f"error: {error}", err=True)
    return error.exit_status


def _drop_unwritable_output() -> None:
    """Otherwise Python tries again as it exits, and then prints an exception and changes the status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def run_alone(command: Callable[..., None], name: str) -> None:
    app = new_app()
    app.command()(command)
    app(prog_name=f"python -m hil.{name}")


def scenario_from(
    name: str,
    settings: list[str] | None,
    controller: str | None = None,
    seed: int | None = None,
    vehicle: str | None = None,
) -> "Scenario":
    from hil.scenario.loading import load_scenario
    from hil.scenario.toml_files import parse_setting

    pairs: list[tuple[str, Any]] = [("vehicle", vehicle)] if vehicle else []
    pairs += [parse_setting(setting) for setting in settings or []]
    pairs += [
        (key, value) for key, value in (("controller.name", controller), ("seed", seed)) if value is not None
    ]
    return load_scenario(name, pairs)


def parse_speed(text: str) -> float | None:
    if text.lower() == "max":
        return None
    try:
        speed = float(text.lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not 0.001 <= speed < math.inf:
        raise InputError(f"--speed: expected max or a number from 0.001 up, not {text!r}")
    return speed


def one_mode(**flags: bool) -> RunMode | None:
    given = [name for name, on in flags.items() if on]
    if len(given) > 1:
        raise InputError(f"choose one of {' and '.join(f'--{name}' for name in given)}")
    return RunMode(given[0]) if given else None


def aligned(rows: list[list[str]]) -> str:
    """A table's rows as indented lines, with its columns lined up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def ask(question: str) -> str:
    """`input`, but without Python's buffer, whose lock a thread still waiting at exit would hold."""
    typer.echo(question, nl=False)
    line = b""
    while (letter := os.read(0, 1)) != b"\n":
        if not letter and not line:
            raise EOFError
        if not letter:
            break
        line += letter
    return line.decode(errors="replace")
