"""The report's panels as files for a paper: figures, and the data at its full rate."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.files import whole_file
from hil.telemetry.report.flight_report import names_for
from hil.telemetry.report.panels import Line, Panel, panels, real, thinned
from hil.telemetry.report.ulog_reader import LogReader
from hil.telemetry.spreadsheets import as_text

_FIGURE_POINTS = 4000


def _merged(records: Sequence[LogReader]) -> dict[str, tuple[Panel, list[tuple[str, int, Line]]]]:
    """For each panel, its lines from all logs, each with its log's name and number."""
    merged: dict[str, tuple[Panel, list[tuple[str, int, Line]]]] = {}
    for number, (record, name) in enumerate(zip(records, names_for(records), strict=True)):
        for panel in panels(record):
            key = (
                panel.key
                if panel.key not in merged or merged[panel.key][0].unit == panel.unit
                else f"{panel.key}-other"
            )
            merged.setdefault(key, (panel, []))[1].extend((name, number, line) for line in panel.lines)
    return merged


def write_csv(records: Sequence[LogReader], folder: Path) -> None:
    """Write the panels' data as CSV files.

    One file a panel, one row a sample: lines differ in their times.
    """
    for key, (panel, lines) in _merged(records).items():
        with whole_file(folder / f"{key}.csv") as file:
            writer = csv.writer(file)
            writer.writerow(["flight", "line", "time (s)", f"value ({panel.unit})"])
            for name, _, line in lines:
                known = np.isfinite(line.values)
                samples = zip(line.time[known].tolist(), line.values[known].tolist(), strict=True)
                writer.writerows(
                    (as_text(name), line.name, f"{time:.6f}", f"{value:.7g}") for time, value in samples
                )


def write_figures(records: Sequence[LogReader], folder: Path, kind: str) -> None:
    """Write each panel as a figure: png, svg or pdf."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    def save(figure: Any, key: str) -> None:
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
        with whole_file(folder / f"{key}.{kind}", binary=True) as file:
            figure.savefig(file, format=kind, dpi=300)

    with rc_context({"font.size": 8, "lines.linewidth": 0.9, "text.parse_math": False, "pdf.fonttype": 42}):
        for key, (panel, lines) in _merged(records).items():
            figure = Figure(figsize=(5.5, 2.8), layout="constrained")
            axes = figure.add_subplot(xlabel="Time (s)", ylabel=f"{panel.title} ({panel.unit})")
            axes.grid(alpha=0.3)
            for name, number, line in lines:
                label = f"{name.lstrip('_')}: {line.name}" if len(records) > 1 else line.name
                colour = f"C{(line.colour + 4 * number) % 10}"
                axes.plot(
                    *thinned(line, _FIGURE_POINTS), "--" if line.wanted else "-", color=colour, label=label
                )
            save(figure, key)

        figure = Figure(figsize=(5.0, 4.5), layout="constrained")
        space: Any = figure.add_subplot(
            projection="3d", xlabel="East (m)", ylabel="North (m)", zlabel="Up (m)"
        )
        for record, name in zip(records, names_for(records), strict=True):
            flown, target = (
                real(record, "vehicle_local_position", *"xyz"),
                record.signal("vehicle_local_position_setpoint", *"xyz"),
            )
            for signal, style, label in ((flown, "-", "flown"), (target, "--", "reference")):
                if signal:
                    north, east, down = signal.values[:: -(-len(signal.time) // _FIGURE_POINTS)].T
                    space.plot(east, north, -down, style, label=f"{name.lstrip('_')}: {label}")
        if space.lines:
            space.set_aspect("equal", adjustable="datalim")
            save(figure, "path")
