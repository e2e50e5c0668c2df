"""Builds the reference that a scenario asks for."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import gacore
from gacore import Motion, Vector
from gacore.jit import conform
from hil.errors import InputError
from hil.scenario.course import KINDS, TrajectoryTable
from hil.scenario.model import Scenario
from hil.scenario.plugins import describe, instantiate
from hil.scenario.points_csv import read_points, to_ned

_FEWEST_SAMPLES = 6


def build_course(scenario: Scenario) -> gacore.Course:
    """The reference, with the trajectory starting above the take-off point."""
    table, duration = scenario.trajectory, scenario.duration
    try:
        if table.kind in KINDS and table.kind != "csv":
            trajectory = _shared_trajectory(table.model_dump_json(), duration)
        else:
            trajectory = _build_trajectory(table, duration)
    except ValueError as error:
        raise InputError(f"trajectory: {error}") from None
    return gacore.Course(
        trajectory,
        scenario.heading.profile(),
        scenario.tilt.profile(),
        gacore.Steady(1.0 if scenario.tilt.mode == "auto" else 0.0),
        duration,
        Vector(0.0, 0.0, -scenario.height) - trajectory(0.0).position,
    )


@lru_cache(maxsize=16)
def _shared_trajectory(table: str, duration: float) -> gacore.Trajectory:
    """A trajectory, built once for equal tables.

    Equal tables give equal courses, so that what is worked out from one can be kept.
    """
    return _build_trajectory(TrajectoryTable.model_validate_json(table), duration)


def _build_trajectory(table: TrajectoryTable, duration: float) -> gacore.Trajectory:
    curves = {"circle": gacore.circle, "eight": gacore.figure_of_eight, "rose": gacore.rose}
    if table.kind == "hover":
        return gacore.hover()
    if table.kind in curves:
        return curves[table.kind](
            table.radius, table.frequency, table.climb, 3.0 if table.from_rest else None
        )
    if table.kind == "waypoints":
        times = [time for time, *_ in table.waypoints]
        points = [to_ned(a, b, c, table.frame or "") for _, a, b, c in table.waypoints]
    elif table.kind == "csv":
        times, points = read_points(Path(table.file or ""), table.frame)
    else:
        return _PlugIn(table.kind, instantiate(table.kind, **table.options))
    times = [time - times[0] for time in times]
    if table.kind == "waypoints" or len(times) < _FEWEST_SAMPLES:
        return gacore.minimum_snap(times, points)
    if duration > times[-1] + 1e-9:
        raise ValueError(f"{table.file} spans {times[-1]:g} s, but duration is {duration:g} s")
    return gacore.through_samples(times, points, table.tolerance)


@dataclass(frozen=True, eq=False)
class _PlugIn:
    name: str
    trajectory: Any

    def __call__(self, time: float, /) -> Motion:
        try:
            return conform(self.trajectory(time), Motion(), "its result")
        except Exception as error:
            raise InputError(f"{self.name} failed at {time:.2f} s: {describe(error)}") from None
