"""A comparison's table: each figure's mean over the seeds with its interval, as Markdown, LaTeX and CSV."""

import csv
import io
import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scipy import stats

from hil.campaign.analysis import error_of
from hil.campaign.flights import Result
from hil.errors import InputError
from hil.telemetry.spreadsheets import as_text

_LEAST_DIGITS, _MOST_DIGITS = 3, 6
"""Significant ones, of a column's largest figure."""
_IN_LATEX = str.maketrans(
    {letter: rf"\{letter}" for letter in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "-": "-{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


class Column(NamedTuple):
    """One figure of `summary.json`, over the seeds."""

    key: str
    title: str
    unit: str
    is_worst: bool = False
    """It has the largest of the seeds, in place of the mean."""

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


COLUMNS = {
    "shake": Column("shake_rad_s", "Shake", "rad/s"),
    "worst-shake": Column("shake_rad_s", "Worst shake", "rad/s", is_worst=True),
    "motors": Column("motor_activity", "Motor activity", ""),
    "saturated": Column("saturated_s", "Saturated", "s", is_worst=True),
    "rms": Column("rms_error_m", "RMS error", "m"),
    "worst-rms": Column("rms_error_m", "Worst RMS", "m", is_worst=True),
    "max": Column("max_error_m", "Largest error", "m"),
    "estimator": Column("rms_estimator_error_m", "Estimator error", "m"),
    "attitude": Column("rms_attitude_error_deg", "Attitude error", "deg"),
    "heading": Column("rms_heading_error_deg", "Heading error", "deg"),
    "pitch": Column("rms_pitch_deg", "RMS pitch", "deg"),
    "height-lost": Column("height_lost_m", "Height lost", "m"),
}


class SeedFigure(NamedTuple):
    """A figure over the seeds."""

    value: float
    interval: float | None
    """Half the width of the mean's 95 % confidence interval, by Student's t. It takes two flights."""


def columns_named(names: Sequence[str]) -> list[Column]:
    if unknown := [name for name in names if name not in COLUMNS]:
        raise InputError(f"--column: expected one of {', '.join(COLUMNS)}; not {unknown[0]!r}")
    return [COLUMNS[name] for name in dict.fromkeys(names)]


def finished(flights: Sequence[Result]) -> list[Result]:
    """Only these count: one that broke off would look better than it is."""
    return [flight for flight in flights if math.isfinite(error_of(flight))]


def values_of(flights: Sequence[Result], column: Column) -> list[float]:
    return [flight[column.key] for flight in finished(flights) if flight.get(column.key) is not None]


def estimate(flights: Sequence[Result], column: Column) -> SeedFigure | None:
    values = values_of(flights, column)
    if not values:
        return None
    if column.is_worst or len(values) == 1:
        return SeedFigure(max(values), None)
    spread = statistics.stdev(values) / math.sqrt(len(values))
    return SeedFigure(statistics.mean(values), float(stats.t.ppf(0.975, len(values) - 1)) * spread)


def decimals_for(estimates: Sequence[SeedFigure]) -> int:
    """Enough to tell all of a column apart, and to give each figure two digits and each interval one."""
    values = {one.value for one in estimates}
    least_interval = min((one.interval for one in estimates if one.interval), default=math.inf)
    whole = math.floor(math.log10(max(values))) + 1
    for decimals in range(_LEAST_DIGITS - whole, _MOST_DIGITS - whole + 1):
        is_distinct = len({round(value, decimals) for value in values}) == len(values)
        if is_distinct and min(min(values - {0.0}) / 10.0, least_interval) >= 10.0**-decimals:
            break
    return max(decimals, 0)


def cells(
    results: Mapping[str, Sequence[Result]], columns: Sequence[Column], plus_minus: str = "±"
) -> dict[Column, list[str]]:
    """A text for each controller. A column that is zero or unknown for all of them is left out."""
    table = {}
    for column in columns:
        estimates = [estimate(flights, column) for flights in results.values()]
        if any(one.value for one in estimates if one):
            decimals = decimals_for([one for one in estimates if one])
            table[column] = [
                f" {plus_minus} ".join(f"{part:.{decimals}f}" for part in one or () if part is not None)
                for one in estimates
            ]
    return table


def as_rows(results: Mapping[str, Sequence[Result]], columns: Sequence[Column]) -> list[list[str]]:
    """The headings, and then a row for each controller, with its outcomes."""
    table = cells(results, columns)
    outcomes = [
        ", ".join(
            f"{count} {name}" for name, count in Counter(one["outcome"] for one in flights).most_common()
        )
        for flights in results.values()
    ]
    headings = ["Controller", *(column.heading for column in table), "Outcomes"]
    return [headings, *map(list, zip(results, *table.values(), outcomes, strict=True))]


def as_markdown(results: Mapping[str, Sequence[Result]], columns: Sequence[Column]) -> str:
    headings, *rows = ([cell.replace("|", r"\|") for cell in row] for row in as_rows(results, columns))
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    lines = [headings, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def in_latex(text: str) -> str:
    return text.translate(_IN_LATEX)


def as_latex(results: Mapping[str, Sequence[Result]], columns: Sequence[Column]) -> str:
    """A `tabular` for the package booktabs."""
    table = cells(results, columns, r"$\pm$")
    names = [f"{{{in_latex(name)}}}" for name in results]  # after a line's end, a bare [ or * is an option
    counts = [f"{len(finished(flights))}/{len(flights)}" for flights in results.values()]

    def line(row: Sequence[str]) -> str:
        return " & ".join(row) + r" \\"

    lines = [
        rf"\begin{{tabular}}{{l{'c' * (len(table) + 1)}}}",
        r"\toprule",
        line(["Controller", *(column.title for column in table), "Finished"]),
        line(["", *(f"({column.unit})" if column.unit else "" for column in table), ""]),
        r"\midrule",
        *(line([cell or "--" for cell in row]) for row in zip(names, *table.values(), counts, strict=True)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def as_csv(results: Mapping[str, Sequence[Result]]) -> str:
    """Unrounded, with each figure's mean, the half width of its interval, and its worst."""
    keys = list(dict.fromkeys(column.key for column in COLUMNS.values()))
    text = io.StringIO()
    writer = csv.writer(text)
    parts = ("mean", "ci95", "worst")
    writer.writerow(
        ["controller", "flights", "finished", *(f"{key}_{part}" for key in keys for part in parts)]
    )
    for name, flights in results.items():
        row: list[object] = [as_text(name), len(flights), len(finished(flights))]
        for key in keys:
            mean, worst = (estimate(flights, Column(key, "", "", is_worst)) for is_worst in (False, True))
            row += [*mean, worst.value] if mean and worst else [None] * len(parts)
        writer.writerow(row)
    return text.getvalue()
