"""The margins as a table, and as a page with Bode and Nichols plots."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import control
import numpy as np
from scipy.linalg import matrix_balance

from hil.safety.checks import Check, Grade
from hil.safety.poses import LEVEL, Pose
from hil.stability.coverage import coverage_checks
from hil.stability.linear import Array, Complex
from hil.stability.loop import FlownLoop
from hil.stability.margins import ALL_AXES, GAIN_STANDARD, PHASE_STANDARD, rotor_loops, single_loops
from hil.stability.survey import CORNERS, LONGEST_DELAY, OperatingPoint, PlantCase, link_margin
from hil.telemetry.report.page import packed, write_page

HEADINGS = [
    "axis",
    "gain up dB",
    "gain down dB",
    "phase deg",
    "delay ms",
    "disk dB",
    "disk deg",
    "crossover Hz",
    "least at",
]


class AxisFigures(NamedTuple):
    """One axis's margins at one point, in the units of `HEADINGS`. All are zero if the loop is unstable."""

    gain_up: float = 0.0
    gain_down: float = 0.0
    phase: float = 0.0
    delay: float = 0.0
    disk_gain: float = 0.0
    disk_phase: float = 0.0


def figures_at(point: OperatingPoint, axis: str) -> AxisFigures:
    if not point.response.is_stable:
        return AxisFigures()
    if axis == ALL_AXES:  # python-control's classical margins are for single loops only
        up, down, phase, delay = point.margins[axis][:4]
        return AxisFigures(up, down, phase, delay * 1e3, *disk_margin(rotor_loops(point.response)))
    loop = single_loops(point.response)[axis]
    factors, phases, _, _, crossovers, _ = control.stability_margins(
        control.frd(loop, point.response.frequencies, smooth=True), returnall=True
    )
    gains = control.mag2db(factors)
    return AxisFigures(
        gains[gains > 0.0].min(initial=math.inf),
        -gains[gains <= 0.0].max(initial=-math.inf),
        np.abs(phases).min(initial=math.inf),
        (np.radians(phases % 360.0) / crossovers).min(initial=math.inf) * 1e3,
        *disk_margin(loop[:, None, None]),
    )


def disk_margin(loops: Complex) -> tuple[float, float]:
    """How far (dB and degrees) the disk reaches within which each loop's gain and phase may change.

    It is exact for one loop, and for several a lower bound, by the scaled singular value.
    python-control's own needs a state-space model, and for several loops a Fortran library.
    """
    identity = np.eye(loops.shape[1])
    balanced = np.linalg.inv(identity + loops) - identity / 2.0
    peaks = np.linalg.norm(balanced, 2, (1, 2))
    if len(identity) > 1:
        scaled = [matrix_balance(matrix, permute=False)[0] for matrix in balanced]
        peaks = np.minimum(peaks, np.linalg.norm(scaled, 2, (1, 2)))
    half = 0.5 / float(peaks.max())
    gain = 20.0 * math.log10((1.0 + half) / (1.0 - half)) if half < 1.0 else math.inf
    return gain, 2.0 * math.degrees(math.atan(half))


def table_rows(points: Sequence[OperatingPoint]) -> list[list[str]]:
    """For each axis the least of each margin, and where the gain and phase margins are least."""
    rows = []
    for axis in dict.fromkeys(axis for point in points for axis in point.margins):
        having = [point for point in points if axis in point.margins]
        worst = min(having, key=lambda point: (round(point.margins[axis].share, 3), point.pose.size))
        least = np.min([figures_at(point, axis) for point in having], axis=0)
        figures = *least, worst.margins[axis].crossover / math.tau
        case = f", {worst.case.name}" if len({point.case.name for point in points}) > 1 else ""
        cells = (f"{figure:.1f}" if math.isfinite(figure) else "-" for figure in figures)
        rows.append([axis, *cells, f"{worst.pose}{case}"])
    return rows


def tables_of(points: Sequence[OperatingPoint], cases: Sequence[PlantCase]) -> dict[str, list[list[str]]]:
    """By their titles. `cases` is what `plant_cases` gives."""
    least, most = (math.degrees(extreme(point.pose.forward for point in points)) for extreme in (min, max))
    span = f"{least:.0f} to {most:.0f} deg of tilt" if least < most else "without tilt"
    if sideways := max(abs(point.pose.right) for point in points):
        span += f", and up to {math.degrees(sideways):.0f} deg sideways"
    groups = {
        f"The vehicle of the file, {span}": cases[:1],
        "The least over its uncertainty": cases[CORNERS],
        "The scenario's [truth]": cases[CORNERS.stop :],
    }
    return {
        title: table_rows([point for point in points if point.case in group])
        for title, group in groups.items()
        if group
    }


def notes_on(loop: FlownLoop, extremes: Sequence[Pose], cases: Sequence[PlantCase]) -> list[str]:
    """The timing that the margins rest on, the link's margin, and what they leave out of this PX4."""
    upright = link_margin(loop, [LEVEL], cases[:1])
    worst = link_margin(loop, extremes, cases)
    borne = [f"{delay * 1e3:.0f} ms" + " or more" * (delay >= LONGEST_DELAY) for delay in (upright, worst)]
    return [
        f"{loop.controller.name}, with a state every {loop.timing.period * 1e3:.0f} ms, whose setpoint acts "
        f"{loop.timing.delay * 1e3:.0f} ms after its sampling.",
        f"The link may add {borne[0]} to the file's vehicle upright, and {borne[1]} at worst.",
        *map(str, coverage_checks(loop.parameters)),
    ]


def write_margins(
    path: Path,
    name: str,
    points: Sequence[OperatingPoint],
    check: Check,
    notes: list[str],
    tables: dict[str, list[list[str]]],
) -> None:
    poses = sorted({point.pose for point in points if not point.pose.right})
    of_file = [point for point in points if point.case is points[0].case]
    axes = []
    for axis in points[0].margins:
        worst = min(points, key=lambda point: point.margins.get(axis, points[0].margins[axis]).share)
        drawn = [
            point for point in of_file if point.pose in (poses[0], LEVEL, poses[-1]) and point is not worst
        ]
        by_tilt = [
            [point.margins[axis] for point in points if point.pose == pose and axis in point.margins]
            for pose in poses
        ]
        axes.append(
            {
                "name": axis,
                "curves": [
                    _curve(point, axis)
                    for point in (*drawn, worst)
                    if axis != ALL_AXES and axis in point.margins
                ],
                "gains": packed([min((one.gain for one in found), default=math.nan) for found in by_tilt]),
                "phases": packed([min((one.phase for one in found), default=math.nan) for found in by_tilt]),
            }
        )
    data = {
        "name": name,
        "good": check.grade is Grade.OK,
        "notes": [*notes[:1], check.found, check.fix and f"Fix: {check.fix}", *notes[1:]],
        "headings": HEADINGS,
        "tables": tables,
        "tilts": packed(np.degrees([pose.forward for pose in poses])),
        "standard": {"gain": GAIN_STANDARD, "phase": PHASE_STANDARD},
        "axes": axes,
    }
    write_page(path, f"Margins of {name}", [Path(__file__).with_name("margins.js")], data)


def _curve(point: OperatingPoint, axis: str) -> dict[str, Any]:
    loop = single_loops(point.response)[axis]
    gain: Array = control.mag2db(np.abs(loop))
    phase = np.degrees(np.unwrap(np.angle(loop)))
    # The turn is chosen in which the last crossover lies next to -180 degrees.
    crossover = np.flatnonzero(gain > 0.0).max(initial=0)
    phase -= 360.0 * round((phase[crossover] + 180.0) / 360.0)
    return {
        "name": f"{point.pose}, {point.case.name}",
        "hertz": packed(point.response.frequencies / math.tau),
        "gain": packed(gain),
        "phase": packed(phase),
    }
