"""The HTML report: the findings, and measured against predicted on what the fit did not see."""

from pathlib import Path

import numpy as np

from hil.identification.findings import Findings
from hil.identification.identification import CHANNELS, IdentifiedVehicle
from hil.identification.windows import FITTED_TIMES, LENGTH
from hil.telemetry.report.page import packed, write_page
from hil.telemetry.report.ulog_reader import Array

HEADINGS = ["", "start", "found", "unit", "95 % interval"]


def table_rows(found: Findings) -> list[list[str]]:
    return [
        [
            item.label,
            f"{item.start:.4g}",
            "kept" if item.advice else f"{item.fitted:.4g}",
            item.unit,
            item.interval(),
        ]
        for item in found.values()
    ]


def write_identification(path: Path, name: str, result: IdentifiedVehicle) -> None:
    fit = result.fit

    def joined(windows: Array) -> dict[str, str]:
        return packed(np.pad(windows, ((0, 0), (0, 1)), constant_values=np.nan).ravel())

    data = {
        "name": name,
        "determined": sum(not item.advice for item in result.found.values()),
        "notes": ["\n".join(result.flights), *result.notes],
        "headings": HEADINGS,
        "rows": table_rows(result.found),
        "time": joined(np.arange(len(fit.held.start) if fit else 0)[:, None] * LENGTH + FITTED_TIMES),
        "channels": [
            {
                "name": channel,
                "title": f"Specific force, {channel}" if index < 3 else f"Angular acceleration, {channel}",
                "unit": "m/s²" if index < 3 else "rad/s²",
                "explained": f"{max(fit.explained[index], 0.0):.0%}",
                "measured": joined(fit.held.measured[:, index]),
                "predicted": joined(fit.predicted[:, index]),
            }
            for index, channel in enumerate(CHANNELS)
            if fit
        ],
    }
    write_page(path, f"Identification of {name}", [Path(__file__).with_name("identification.js")], data)
