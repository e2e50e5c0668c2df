"""The report's plots as files for a paper: figures, and the data at its full rate."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.files import whole_file
from hil.telemetry.figures import (
    COLOURS,
    DASHES,
    LOOK,
    MM_PER_INCH,
    WANTED,
    FigureStyle,
    Plot,
    PlotChoice,
    add_legend,
    chosen_plot,
)
from hil.telemetry.report.names import names_for
from hil.telemetry.report.panels import Panel, panels, real
from hil.telemetry.report.ulog_reader import LogReader

PATH = PlotChoice("path")
"""The flight in 3-D, which has no time axis."""
WHOLE = (-math.inf, math.inf)
_PATH_POINTS = 4000


def plots_of(
    records: Sequence[LogReader], choices: Sequence[PlotChoice], span: tuple[float, float]
) -> list[Plot]:
    """All that have something in the span, unless some are chosen. Raises `InputError`."""
    flights: dict[str, list[Panel]] = {}
    units: dict[str, str] = {}
    for name, record in zip(names_for(records), records, strict=True):
        # Our logs and PX4's give the thrust in different units, which cannot share a plot.
        flights[name] = [
            panel
            if units.setdefault(panel.key, panel.unit) == panel.unit
            else panel._replace(key=f"{panel.key}-other")
            for panel in panels(record)
        ]
    present = dict.fromkeys(
        PlotChoice(panel.key)
        for drawn in flights.values()
        for panel in drawn
        if any(((line.time >= span[0]) & (line.time <= span[1])).any() for line in panel.lines)
    )
    if not (choices or present or span == WHOLE):
        raise InputError(f"--span: the flights have nothing from {span[0]:g} to {span[1]:g} s")
    plots = [chosen_plot(flights, choice, span) for choice in choices or present if choice != PATH]
    for name, count in Counter(plot.name for plot in plots).items():
        if count > 1:
            raise InputError(f"--plot: {name} is asked for twice")
    return plots


def write_path(
    records: Sequence[LogReader], span: tuple[float, float], style: FigureStyle, folder: Path
) -> None:
    """The figure of `PATH`, if any log has a position."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(LOOK):
        size = style.width / MM_PER_INCH, (style.height or style.width) / MM_PER_INCH
        figure = Figure(figsize=size, layout="constrained")
        space: Any = figure.add_subplot(
            projection="3d", xlabel="East (m)", ylabel="North (m)", zlabel="Up (m)"
        )
        keys = {}
        for number, (record, name) in enumerate(zip(records, names_for(records), strict=True)):
            own = {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}
            for signal, label, look in (
                (real(record, "vehicle_local_position", *"xyz"), name if len(records) > 1 else "flown", own),
                (
                    record.signal("vehicle_local_position_setpoint", *"xyz"),
                    "reference",
                    {"color": "0.3", **WANTED},
                ),
            ):
                if signal and len(
                    points := signal.values[(signal.time >= span[0]) & (signal.time <= span[1])]
                ):
                    north, east, down = points[:: -(-len(points) // _PATH_POINTS)].T
                    [keys[label]] = space.plot(east, north, -down, **look)
        if keys:
            space.set_aspect("equal", adjustable="datalim")
            space.locator_params(nbins=4)
            space.set_box_aspect(None, zoom=0.85)  # leaves room for the labels
            add_legend(figure, keys)
            with whole_file(folder / f"{PATH.key}.{style.kind}", binary=True) as file:
                figure.savefig(file, format=style.kind, dpi=600)
