"""The margins as a page: the tables, and each margin marked on the curve that it comes from."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import control
import numpy as np

from hil.safety.checks import Check, Grade
from hil.stability.linear import Array, Complex
from hil.stability.margins import loci_of
from hil.stability.report import HEADINGS, AxisRow, MarginTable
from hil.stability.survey import OperatingPoint
from hil.telemetry.report.page import packed, write_page

_MARGINS = ("gain up", "gain down", "phase")


def write_margins(
    path: Path, name: str, check: Check, notes: list[str], tables: Sequence[MarginTable]
) -> None:
    # The table with which the verdict stands or falls.
    weakest = min(tables, key=lambda table: min(point.sufficiency for point in table.points))
    data = {
        "name": name,
        "good": check.grade is Grade.OK,
        "notes": [*notes[:1], check.found, check.fix and f"Fix: {check.fix}", *notes[1:]],
        "headings": HEADINGS,
        "tables": [_table(table) for table in tables],
        "weakest": [table.title for table in tables].index(weakest.title),
    }
    write_page(path, f"Margins of {name}", [Path(__file__).with_name("margins.js")], data)


def _table(table: MarginTable) -> dict[str, Any]:
    needed = table.needed()
    tilts = sorted({point.pose.forward for point in table.points})
    axes = []
    for row in table.rows:
        having = [point for point in table.points if row.axis in point.margins]
        by_tilt = [
            [point.margins[row.axis] for point in having if point.pose.forward == tilt] for tilt in tilts
        ]
        axes.append(
            {
                "name": row.axis,
                "fails": [least < limit for least, limit in zip(row.least, needed, strict=False)],
                "curves": _curves(table, row),
                "gains": packed([min((one.gain for one in found), default=math.nan) for found in by_tilt]),
                "phases": packed([min((one.phase for one in found), default=math.nan) for found in by_tilt]),
            }
        )
    return {
        "title": table.title,
        "cells": table.cells(),
        "gain": needed[0],
        "phase": needed[2],
        "tilts": packed(np.degrees(tilts)),
        "axes": axes,
    }


def _curves(table: MarginTable, row: AxisRow) -> list[dict[str, Any]]:
    """Those on which the row's classical margins lie. An unstable loop has none to mark."""
    curves: dict[tuple[int, int], dict[str, Any]] = {}
    for margin, point, value in zip(_MARGINS, row.sources, row.least, strict=False):
        frequencies, loci = point.response.frequencies, loci_of(point.response)[row.axis]
        crossings = [
            (abs(found - value), column, frequency)
            for column, locus in enumerate(loci.T)
            for found, frequency in _crossings(margin, frequencies, locus)
        ]
        is_marked = point.response.is_stable and math.isfinite(value) and bool(crossings)
        if not is_marked and point.response.is_stable:
            continue
        for column, frequency in [min(crossings)[1:]] if is_marked else enumerate([0.0] * loci.shape[1]):
            curve = curves.setdefault((id(point), column), _curve(table, point, loci, column))
            if is_marked:
                curve["marks"].append({"margin": margin, "value": value, "hertz": frequency / math.tau})
    return list(curves.values())


def _crossings(margin: str, frequencies: Array, locus: Complex) -> Iterator[tuple[float, float]]:
    """Each value that this margin has on the curve, and the frequency (rad/s) of it."""
    factors, phases, _, at_half_turn, at_unity, _ = control.stability_margins(
        control.frd(locus, frequencies, smooth=True), returnall=True
    )
    if margin == "phase":
        yield from zip(np.abs(phases).tolist(), at_unity.tolist(), strict=True)
    else:
        gains = control.mag2db(factors) * (1.0 if margin == "gain up" else -1.0)
        yield from zip(gains.tolist(), at_half_turn.tolist(), strict=True)


def _curve(table: MarginTable, point: OperatingPoint, loci: Complex, column: int) -> dict[str, Any]:
    gain: Array = control.mag2db(np.abs(loci[:, column]))
    phase = np.degrees(np.unwrap(np.angle(loci[:, column])))
    # The turn is chosen in which the last crossover lies next to -180 degrees.
    crossover = np.flatnonzero(gain > 0.0).max(initial=0)
    phase -= 360.0 * round((phase[crossover] + 180.0) / 360.0)
    remarks = [f"locus {column + 1}"] * (loci.shape[1] > 1) + ["unstable"] * (not point.response.is_stable)
    return {
        "name": ", ".join([table.place_of(point), *remarks]),
        "hertz": packed(point.response.frequencies / math.tau),
        "gain": packed(gain),
        "phase": packed(phase),
        "marks": [],
    }
