"""`python -m hil.report`: a report of any ULog."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.errors import InputError


class Format(StrEnum):
    """The file format of a figure."""

    PDF = "pdf"
    SVG = "svg"
    PNG = "png"


@common.reporting_errors
def report(
    logs: Annotated[
        list[Path], typer.Argument(metavar="FILE.ulg...", help="Logs or run folders. Several are overlaid.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: a new file beside the first log.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each plot as a file.")
    ] = None,
    kind: Annotated[Format, typer.Option("--format", help="Of those files.")] = Format.PDF,
    csv: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the data, at its full rate.")
    ] = None,
) -> None:
    """Write one self-contained HTML report of our logs or PX4's, whole or cut off."""
    from hil.files import unused_name
    from hil.telemetry.report import exports
    from hil.telemetry.report.flight_report import write_report
    from hil.telemetry.report.ulog_reader import LogReader
    from hil.telemetry.run_folder import make_folder

    if out and (out.suffix.lower() not in (".html", ".htm") or out.exists()):
        raise InputError(f"--out must name a new .html file, not {out}")
    records = [LogReader(log / "flight.ulg" if log.is_dir() else log) for log in logs]
    first = records[0].path
    stem = "overlay" if len(records) > 1 else "report" if first.name == "flight.ulg" else first.stem
    out = out or unused_name(first.parent, stem, ".html")
    write_report(records, out)
    typer.echo(out)
    if figures:
        exports.write_figures(records, make_folder(figures, "figures"), kind)
    if csv:
        exports.write_csv(records, make_folder(csv, "data"))
