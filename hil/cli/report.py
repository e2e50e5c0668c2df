"""`python -m hil.report`: a report of any ULog."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common, figure_options
from hil.errors import InputError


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
    kind: figure_options.FormatOption = figure_options.Format.PDF,
    csv: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the data, at its full rate.")
    ] = None,
    plot: figure_options.PlotOption = None,
    span: figure_options.SpanOption = None,
    width: figure_options.WidthOption = 88.0,
    height: figure_options.HeightOption = None,
) -> None:
    """Write one self-contained HTML report of our logs or PX4's, whole or cut off."""
    from hil.files import unused_name
    from hil.telemetry.figures import FigureStyle, parse_choice, parse_span, write_data, write_figure
    from hil.telemetry.report import exports
    from hil.telemetry.report.flight_report import write_report
    from hil.telemetry.report.ulog_reader import LogReader
    from hil.telemetry.run_folder import make_folder

    if out and (out.suffix.lower() not in (".html", ".htm") or out.exists()):
        raise InputError(f"--out must name a new .html file, not {out}")
    if (plot or span) and not (figures or csv):
        raise InputError("--plot and --span choose what --figures DIR or --csv DIR writes; give one of those")
    choices, seconds = list(map(parse_choice, plot or [])), parse_span(span) if span else exports.WHOLE
    records = [LogReader(log / "flight.ulg" if log.is_dir() else log) for log in logs]
    plots = exports.plots_of(records, choices, seconds) if figures or csv else []
    first = records[0].path
    stem = "overlay" if len(records) > 1 else "report" if first.name == "flight.ulg" else first.stem
    out = out or unused_name(first.parent, stem, ".html")
    write_report(records, out)
    typer.echo(out)
    if figures:
        style, folder = FigureStyle(kind, width, height), make_folder(figures, "figures")
        for one in plots:
            write_figure(one, style, folder)
        if not choices or exports.PATH in choices:
            exports.write_path(records, seconds, style, folder)
    if csv:
        folder = make_folder(csv, "data")
        for one in plots:
            write_data(one, folder)
