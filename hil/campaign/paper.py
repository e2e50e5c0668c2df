"""What a paper needs of a comparison: its table, figures with their data, and a report of both."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hil.campaign import table
from hil.campaign.comparison import Comparison
from hil.campaign.flights import flight_folder
from hil.errors import InputError
from hil.files import write_new
from hil.telemetry.figures import FigureStyle, Plot, PlotChoice, chosen_plot, write_data, write_figure
from hil.telemetry.report.page import packed, write_page
from hil.telemetry.report.panels import panels, thinned
from hil.telemetry.report.ulog_reader import LogReader
from hil.telemetry.run_folder import make_folder

PAPER_FILES = ("table.tex", "table.csv", "paper.tex", "figures", "report.html")
_USUAL_PLOTS = (PlotChoice("error", ("distance",)), PlotChoice("attitude-error"))
_PAGE_POINTS, _MOST_FLIGHTS_LISTED = 2000, 500
_DOCUMENT = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[a4paper, margin=20mm]{geometry}
\usepackage{booktabs, graphicx}
\begin{document}
\begin{table}[!htp]
\centering
\caption{%s}
\medskip
\input{table.tex}
\end{table}
%s\end{document}
"""
_FIGURE = r"""\begin{figure}[!htp]
\centering
\includegraphics{figures/%s}
\caption{%s}
\end{figure}
"""


class PaperChoice(NamedTuple):
    """What the user wants in it. What is empty or None is as usual."""

    columns: Sequence[table.Column] = ()
    plots: Sequence[PlotChoice] = ()
    span: tuple[float, float] | None = None
    style: FigureStyle = FigureStyle()


def write_paper(comparison: Comparison, choice: PaperChoice, folder: Path) -> list[InputError]:
    """Write the `PAPER_FILES`. Returns why any figure that was asked for could not be made."""
    results = comparison.results
    columns = choice.columns or _usual_columns(comparison)
    write_new(folder / "table.tex", table.as_latex(results, columns))
    write_new(folder / "table.csv", table.as_csv(results))
    plots, errors = _plots(comparison, choice)
    for plot in plots:
        write_figure(plot, choice.style, make_folder(folder / "figures", "figures"))
        write_data(plot, folder / "figures")
    seed = comparison.seeds[0]
    figures = [
        _FIGURE % (f"{plot.name}.{choice.style.kind}", table.in_latex(f"{plot.label}, seed {seed}."))
        for plot in plots
        if choice.style.kind != "svg"  # which LaTeX does not read
    ]
    write_new(folder / "paper.tex", _DOCUMENT % (table.in_latex(comparison.caption), "".join(figures)))
    page = _page_data(comparison, choice.columns or list(table.COLUMNS.values()), plots)
    write_page(folder / "report.html", comparison.scenario, [Path(__file__).with_name("comparison.js")], page)
    return errors


def _usual_columns(comparison: Comparison) -> list[table.Column]:
    has_attitude = table.cells(comparison.results, table.columns_named(["attitude"]))
    return table.columns_named(["rms", "max", "attitude" if has_attitude else "heading", "shake"])


def _plots(comparison: Comparison, choice: PaperChoice) -> tuple[list[Plot], list[InputError]]:
    """Of each controller's flight with the first seed, and why any is missing."""
    records, errors = {}, []
    for label, (first, *_) in comparison.results.items():
        path = flight_folder(comparison.folder, first["case"]) / "flight.ulg"
        try:
            records[label] = LogReader(path)
        except InputError as error:
            errors.append(InputError(f"the figures lack {label}: {error}"))
    flights = {label: panels(record) for label, record in records.items()}
    ends = [end for record in records.values() for _, end, name in record.phases() if name == "tracking"]
    span = choice.span or ((0.0, max(ends)) if ends else (-math.inf, math.inf))
    present = {panel.key for drawn in flights.values() for panel in drawn}
    plots: dict[str, Plot] = {}
    for wanted in choice.plots or [usual for usual in _USUAL_PLOTS if usual.key in present]:
        try:
            plot = chosen_plot(flights, wanted, span)
            if plots.setdefault(plot.name, plot) is not plot:
                raise InputError(f"--plot: {plot.name} is asked for twice")
        except InputError as error:
            errors.append(error)
    return list(plots.values()), errors


def _page_data(
    comparison: Comparison, columns: Sequence[table.Column], plots: Sequence[Plot]
) -> dict[str, Any]:
    results = comparison.results
    unfinished = [
        [label, flight["seed"], flight["outcome"], flight["reason"]]
        for label, flights in results.items()
        for flight in flights
        if flight["reason"]
    ]
    return {
        "name": comparison.scenario,
        "caption": comparison.caption,
        "controllers": list(results),
        "table": table.as_rows(results, columns),
        "seeds": [
            {
                "key": column.key,
                "heading": column.heading,
                "values": [packed(table.values_of(row, column)) for row in results.values()],
            }
            for column in table.cells(results, _usual_columns(comparison))
        ],
        "first_seed": comparison.seeds[0],
        "plots": [
            {
                "key": plot.name,
                "label": plot.label,
                "curves": [
                    {"flight": flight, "quantity": quantity, "name": line.name, "wanted": line.wanted}
                    | dict(zip("xy", map(packed, thinned(line, _PAGE_POINTS)), strict=True))
                    for flight, quantity, line in plot.curves
                ],
            }
            for plot in plots
        ],
        "unfinished": unfinished[:_MOST_FLIGHTS_LISTED],
        "unfinished_count": len(unfinished),
    }
