"""Figures for a paper: chosen lines of some flights, at their printed size, and the data behind them."""

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.errors import InputError
from hil.files import whole_file
from hil.telemetry.report.panels import Line, Panel, thinned
from hil.telemetry.spreadsheets import as_text

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b4fc9", "#8c6d31")
DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 1)), (0, (8, 1.2, 1, 1.2, 1, 1.2)))
"""One for each flight besides its colour, so that a grey print tells them apart."""
WANTED = {"linestyle": (0, (1, 1.2)), "linewidth": 0.7}
LOOK: Any = {
    "font.size": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "lines.linewidth": 0.9,
    "text.parse_math": False,
    "pdf.fonttype": 42,
}
_MOST_POINTS = 4000
MM_PER_INCH = 25.4
_FRAME_HEIGHT, _ROW_HEIGHT = 30.0, 20.0
"""mm: for the legend, the time axis and a roomier first row, and for each row of axes."""


class PlotChoice(NamedTuple):
    """What one figure is to show."""

    key: str
    """Of a panel of the report, or the name of a controller's own signal."""
    lines: tuple[str, ...] = ()
    """All, if there are none. Each brings its reference or command along."""
    label: str | None = None
    """Of the vertical axis."""


class FigureStyle(NamedTuple):
    """What all figures share. The default width is that of a column in a journal with two."""

    kind: str = "pdf"
    width: float = 88.0
    height: float | None = None
    """Both in mm. Without one the height follows the number of axes."""


class Curve(NamedTuple):
    """One flight's line."""

    flight: str
    quantity: str
    """The line's name, or for a reference or a command, that of the line which is to follow it."""
    line: Line


class Plot(NamedTuple):
    """A figure's content."""

    name: str
    """For its files."""
    label: str
    unit: str
    flights: Sequence[str]
    """All, so that each keeps its style in a figure that lacks some."""
    curves: list[Curve]


def parse_choice(text: str) -> PlotChoice:
    """From `PLOT[:LINE,...][=LABEL]`."""
    what, has_label, label = text.partition("=")
    key, _, lines = what.partition(":")
    if not key.strip():
        raise InputError(f"--plot: expected such as error or position:north,east, not {text!r}")
    names = tuple(filter(None, map(str.strip, lines.split(","))))
    return PlotChoice(key.strip(), names, label.strip() if has_label else None)


def parse_span(text: str) -> tuple[float, float]:
    """From `START:END`, of which either may be left out."""
    try:
        first, last = text.split(":")
        start, end = float(first.strip() or -math.inf), float(last.strip() or math.inf)
    except ValueError:
        start = end = math.nan
    if not start < end:
        raise InputError(f"--span: expected seconds of the trajectory such as 4:12, not {text!r}")
    return start, end


def chosen_plot(
    flights: Mapping[str, Sequence[Panel]], choice: PlotChoice, span: tuple[float, float]
) -> Plot:
    """From the panels of each flight, by its name. Raises `InputError` if none has what was chosen."""
    keys = (choice.key, f"signal-{choice.key}")
    found = {name: panel for name, panels in flights.items() for panel in panels if panel.key in keys}
    if not found:
        known = dict.fromkeys(panel.key for panels in flights.values() for panel in panels)
        raise InputError(f"--plot: these flights have no {choice.key!r}, only {', '.join(known)}")
    first = next(iter(found.values()))
    if other := next((panel for panel in found.values() if panel.unit != first.unit), None):
        raise InputError(f"--plot: {choice.key} is in {first.unit!r} in one flight, and in {other.unit!r}")
    curves = [curve for name, panel in found.items() for curve in _curves(name, panel, span)]
    if not curves:
        raise InputError(f"--span: the flights have no {choice.key} from {span[0]:g} to {span[1]:g} s")
    quantities = {_spelling(curve.quantity): curve.quantity for curve in curves}
    if unknown := [name for name in choice.lines if _spelling(name) not in quantities]:
        raise InputError(
            f"--plot: {choice.key} has no line {unknown[0]!r}, only {', '.join(quantities.values())}"
        )
    chosen = dict.fromkeys(map(_spelling, choice.lines)) or quantities
    curves = [curve for name in chosen for curve in curves if _spelling(curve.quantity) == name]
    label = f"{first.title} ({first.unit})" if first.unit else first.title
    name = "-".join([first.key, *(chosen if choice.lines else ())])[:100]
    return Plot(name, label if choice.label is None else choice.label, first.unit, list(flights), curves)


def _curves(flight: str, panel: Panel, span: tuple[float, float]) -> Iterator[Curve]:
    followers = {line.colour: line.name for line in panel.lines if not line.wanted}
    for line in panel.lines:
        within = (line.time >= span[0]) & (line.time <= span[1])
        if within.any():
            quantity = followers.get(line.colour, line.name) if line.wanted else line.name
            yield Curve(flight, quantity, line._replace(time=line.time[within], values=line.values[within]))


def _spelling(name: str) -> str:
    """So that `hinge1` finds "hinge 1"."""
    return re.sub(r"[\W_]", "", name.lower())


def write_data(plot: Plot, folder: Path) -> None:
    """As CSV at the full rate, a row for each sample, since lines differ in their times."""
    with whole_file(folder / f"{plot.name}.csv") as file:
        writer = csv.writer(file)
        writer.writerow(["flight", "line", "time (s)", f"value ({plot.unit})" if plot.unit else "value"])
        for flight, _, line in plot.curves:
            known = np.isfinite(line.values)
            samples = zip(line.time[known].tolist(), line.values[known].tolist(), strict=True)
            writer.writerows(
                (as_text(flight), line.name, f"{time:.6f}", f"{value:.7g}") for time, value in samples
            )


def write_figure(plot: Plot, style: FigureStyle, folder: Path) -> None:
    from matplotlib import rc_context

    with rc_context(LOOK), whole_file(folder / f"{plot.name}.{style.kind}", binary=True) as file:
        drawn(plot, style).savefig(file, format=style.kind, dpi=600)


def drawn(plot: Plot, style: FigureStyle) -> Any:
    """One flight's lines share their axes. Several flights get a row for each quantity, and a style each."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    quantities = list(dict.fromkeys(curve.quantity for curve in plot.curves))
    by_flight = len(plot.flights) > 1
    rows = len(quantities) if by_flight else 1
    height = style.height or _FRAME_HEIGHT + _ROW_HEIGHT * rows
    figure = Figure(figsize=(style.width / MM_PER_INCH, height / MM_PER_INCH), layout="constrained")
    axes = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    keys: dict[str, Line2D] = {}
    wanted_keys: dict[str, Line2D] = {}
    for flight, quantity, line in plot.curves:
        row = quantities.index(quantity)
        number = plot.flights.index(flight) if by_flight else row
        is_a_goal = line.wanted and line.name != quantity
        look: dict[str, Any] = {"linestyle": DASHES[number % len(DASHES)] if by_flight else "-"}
        look |= WANTED if is_a_goal else {}
        colour = COLOURS[number % len(COLOURS)]
        [curve] = axes[row if by_flight else 0].plot(*thinned(line, _MOST_POINTS), color=colour, **look)
        if is_a_goal:
            wanted_keys[line.name.rpartition(" ")[2]] = Line2D([], [], color="0.3", **look)
        else:
            keys[flight if by_flight else quantity] = curve
    for one, quantity in zip(axes, quantities, strict=False):
        one.grid(alpha=0.3, linewidth=0.4)
        one.margins(x=0.0)
        one.set_ylabel(quantity if rows > 1 else plot.label, fontsize=7 if rows > 1 else 8)
    if rows > 1:
        figure.supylabel(plot.label, fontsize=8)
        figure.align_ylabels()
    axes[-1].set_xlabel("Time (s)")
    if by_flight or len(keys | wanted_keys) > 1:
        add_legend(figure, keys | wanted_keys)
    return figure


def add_legend(figure: Any, keys: Mapping[str, Any]) -> None:
    """Above the axes, in as many columns as fit the width."""
    for columns in range(len(keys), 0, -1):
        legend = figure.legend(
            keys.values(), keys, loc="outside upper center", ncols=columns, frameon=False, columnspacing=1.0,
            handletextpad=0.4, borderpad=0.0,
        )  # fmt: skip
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()
