"""The margins as tables."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import control
import numpy as np
from scipy.linalg import matrix_balance

from hil.safety.poses import LEVEL, Pose
from hil.stability.coverage import coverage_checks
from hil.stability.linear import Complex
from hil.stability.loop import FlownLoop
from hil.stability.margins import ALL_AXES, GAIN_STANDARD, PHASE_STANDARD, rotor_loops, single_loops
from hil.stability.survey import CORNERS, LONGEST_DELAY, OperatingPoint, PlantCase, link_margin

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


class AxisRow(NamedTuple):
    """One axis's line in a table."""

    axis: str
    least: AxisFigures
    sources: list[OperatingPoint]
    """Where each of the three classical margins is least."""
    worst: OperatingPoint
    """Where the least share of the standard is left."""


class MarginTable(NamedTuple):
    """The least margins over some points, all of which must keep the same."""

    title: str
    points: list[OperatingPoint]
    rows: list[AxisRow]

    def needed(self) -> tuple[float, float, float]:
        """Of the three classical margins."""
        share = self.points[0].case.needed_share
        return GAIN_STANDARD * share, GAIN_STANDARD * share, PHASE_STANDARD * share

    def place_of(self, point: OperatingPoint) -> str:
        is_mixed = len({one.case.name for one in self.points}) > 1
        return f"{point.pose}, {point.case.name}" if is_mixed else str(point.pose)

    def cells(self) -> list[list[str]]:
        """Under `HEADINGS`."""
        cells = []
        for axis, least, _, worst in self.rows:
            figures = *least, worst.margins[axis].crossover / math.tau
            texts = (f"{figure:.1f}" if math.isfinite(figure) else "-" for figure in figures)
            cells.append([axis, *texts, self.place_of(worst)])
        return cells


def _rows(points: Sequence[OperatingPoint]) -> Iterator[AxisRow]:
    for axis in dict.fromkeys(axis for point in points for axis in point.margins):
        # Of points that differ only by rounding, the most upright is named.
        having = sorted(
            (point for point in points if axis in point.margins), key=lambda point: point.pose.size
        )
        worst = min(having, key=lambda point: round(point.margins[axis].share, 3))
        figures = np.array([figures_at(point, axis) for point in having])
        sources = [having[index] for index in figures[:, :3].round(2).argmin(axis=0)]
        yield AxisRow(axis, AxisFigures(*figures.min(axis=0).tolist()), sources, worst)


def tables_of(points: Sequence[OperatingPoint], cases: Sequence[PlantCase]) -> list[MarginTable]:
    """`cases` is what `plant_cases` gives."""
    least, most = (math.degrees(extreme(point.pose.forward for point in points)) for extreme in (min, max))
    span = f"{least:.0f} to {most:.0f} deg of tilt" if least < most else "without tilt"
    if sideways := max(abs(point.pose.right) for point in points):
        span += f", and up to {math.degrees(sideways):.0f} deg sideways"
    groups = {
        f"The vehicle of the file, {span}": cases[:1],
        "The least over its uncertainty": cases[CORNERS],
        "The scenario's [truth]": cases[CORNERS.stop :],
    }
    own = {title: [point for point in points if point.case in group] for title, group in groups.items()}
    return [MarginTable(title, found, list(_rows(found))) for title, found in own.items() if found]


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
