"""Builds the reference that a scenario asks for."""

import logging
import math
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

import gacore
from gacore import Motion, Vector
from gacore.airframe_model import can_push_sideways
from gacore.free_hinges import unwinding_time
from gacore.jit import conform
from hil.errors import InputError
from hil.scenario.course import KINDS, TrajectoryTable
from hil.scenario.model import Scenario
from hil.scenario.paths.attitudes import attitude_profiles, heading_of
from hil.scenario.paths.curves import SmoothedAngle, curve_for, is_waypoints
from hil.scenario.paths.directions import heading_along
from hil.scenario.paths.reading import file_version
from hil.scenario.paths.track import AngleColumn, to_ned
from hil.scenario.plugins import describe, instantiate
from hil.scenario.time_scale import stretched

_ANGLE_SMOOTHING = 0.15
# North, east and down: rad/s and m/s2. No two share a frequency, so that a fit can tell the axes apart.
_SHAKES = (
    ((4.3, 0.5), (8.9, 0.2), (14.9, 0.06)),
    ((3.7, 0.5), (7.9, 0.25), (13.7, 0.07)),
    ((2.6, 0.8), (6.1, 0.6), (11.3, 0.5), (17.9, 0.35)),
)
_FADE_TIME = 5.0
_FADE = {5: 126.0, 6: -420.0, 7: 540.0, 8: -315.0, 9: 70.0}
"""By power, the polynomial from 0 to 1 whose first four derivatives vanish at both ends."""


def build_course(scenario: Scenario) -> gacore.Course:
    """The reference. A relative trajectory starts above the take-off point."""
    table, duration = scenario.trajectory, scenario.duration
    try:
        if table.kind in KINDS:
            version = file_version(Path(table.file)) if table.file else None
            trajectory = _shared_trajectory(table.model_dump_json(), duration, version)
        else:
            trajectory = _build_trajectory(table, duration)
        heading, tilt = (
            _heading(scenario, trajectory),
            _from_file(scenario, "tilt") or scenario.tilt.profile(),
        )
        roll, pitch, heading = _attitude(scenario, heading)
    except ValueError as error:
        raise InputError(f"trajectory: {error}") from None
    coordination = gacore.Steady(float(scenario.pushes_sideways))
    origin = Vector(*scenario.safety.floor_centre, -scenario.height) - trajectory(0.0).position
    if table.coordinates == "absolute":
        origin = Vector(*(table.offset_ned or gacore.ZERO_VECTOR))
    return stretched(
        gacore.Course(trajectory, heading, tilt, coordination, duration, origin, roll, pitch),
        table.time_scale,
    )


def _attitude(scenario: Scenario, heading: gacore.Profile) -> tuple[gacore.Profile, ...]:
    """Roll, pitch and heading."""
    table = scenario.attitude
    airframe = scenario.vehicle.airframe_model()
    if table.mode != "free" and not can_push_sideways(airframe):
        _say("warning: this vehicle has no sideways force, so it leans whatever [attitude] says")
    if table.mode == "file":
        return attitude_profiles(scenario.trajectory.track(), _ANGLE_SMOOTHING)
    if table.mode != "sweep":
        return gacore.Steady(), gacore.Steady(), heading
    can_turn_over = (
        table.turn_over_at is not None and scenario.controlled_airframe().geometry.side_reach >= math.pi
    )
    if can_turn_over and scenario.controller.free_hinges:
        return *table.with_unwinding(unwinding_time(airframe.servo)), heading
    if table.turn_over_at is not None and not can_turn_over:
        _say("this vehicle cannot hover upside down, so it sweeps without the turn of attitude.turn_over_at")
    return table.roll(can_turn_over), table.pitch(), heading


def _heading(scenario: Scenario, trajectory: gacore.Trajectory) -> gacore.Profile:
    table, from_file = scenario.heading, _from_file(scenario, "heading")
    if table.mode in ("travel", "point"):
        return heading_along(
            trajectory, scenario.duration, Vector(*table.point_ned) if table.point_ned else None
        )
    return from_file or table.profile()


def _from_file(scenario: Scenario, angle: Literal["heading", "tilt"]) -> gacore.Profile | None:
    track, wanted = scenario.trajectory.track(), getattr(scenario, angle).mode == "file"
    column: AngleColumn | None = getattr(track, angle, None)
    if not wanted:
        if column is not None and (column.radians is None or column.radians.any()):
            _say(
                f"warning: the {angle} in {scenario.trajectory.file} is not used; "
                f'set {angle}.mode = "file" to fly it'
            )
        return None
    if column is None and angle == "heading" and track is not None:
        column = heading_of(track)
    if column is None:
        raise InputError(f'{angle}.mode is "file", but the trajectory has no file with a {angle} column')
    if column.radians is None:
        raise InputError(column.problem)
    return SmoothedAngle(column.times, column.radians, _ANGLE_SMOOTHING)


@cache  # a campaign builds the same course many times
def _say(text: str) -> None:
    logging.getLogger("hil").warning("%s", text)


@lru_cache(maxsize=16)
def _shared_trajectory(table: str, duration: float, _file_version: object) -> gacore.Trajectory:
    """A trajectory, built once for equal tables.

    Equal tables give equal courses, so that what is worked out from one can be kept.
    """
    return _build_trajectory(TrajectoryTable.model_validate_json(table), duration)


def _build_trajectory(table: TrajectoryTable, duration: float) -> gacore.Trajectory:
    curves = {"circle": gacore.circle, "eight": gacore.figure_of_eight, "rose": gacore.rose}
    if table.kind == "hover":
        return gacore.hover()
    if table.kind == "excite":
        return _Excitation(table.radius, table.frequency, table.excitation, duration)
    if table.kind in curves:
        return curves[table.kind](
            table.radius, table.frequency, table.climb, 3.0 if table.from_rest else None
        )
    if table.kind == "waypoints":
        rows = np.array(table.waypoints)
        return gacore.minimum_snap((rows[:, 0] - rows[0, 0]).tolist(), to_ned(rows[:, 1:], table.frame or ""))
    if (track := table.track()) is None:
        return _PlugIn(table.kind, instantiate(table.kind, **table.options))
    span = float(track.times[-1])
    if duration > span + 1e-6 and not is_waypoints(track):  # those end at rest
        raise ValueError(f"{table.file} spans {span:g} s, but duration is {duration:g} s")
    trajectory, smoothed = curve_for(track, table.tolerance)
    if duration < span - 1e-6:
        _say(f"only {duration:g} s of the {span:g} s in {table.file} are flown, as duration says")
    for note in filter(None, (*track.notes, smoothed and f"{table.file}: {smoothed}")):
        _say(note)
    return trajectory


class _Excitation:
    """A slow figure of eight with small, quick sines on each axis, faded in and out."""

    def __init__(self, radius: float, frequency: float, excitation: float, duration: float) -> None:
        if duration < 2.0 * _FADE_TIME:
            raise ValueError(f'kind "excite" needs a duration of {2.0 * _FADE_TIME:g} s or more')
        self._duration = duration
        self._sines = [
            [(rate, scale * push / rate**2) for rate, push in axis]
            for axis, scale in zip(_SHAKES, (excitation, excitation, 1.0), strict=True)
        ]
        self._sines[0].append((frequency, radius))
        self._sines[1].append((2.0 * frequency, radius / 4.0))

    def __call__(self, time: float, /) -> Motion:
        share = min(max(min(time, self._duration - time) / _FADE_TIME, 0.0), 1.0)
        pace = math.copysign(1.0 / _FADE_TIME, self._duration / 2.0 - time)
        f0, f1, f2, f3, f4 = 1.0, 0.0, 0.0, 0.0, 0.0
        if share < 1.0:
            f0, f1, f2, f3, f4 = (
                pace**order * sum(c * math.perm(n, order) * share ** (n - order) for n, c in _FADE.items())
                for order in range(5)
            )
        axes = []
        for sines in self._sines:
            s0 = s1 = s2 = s3 = s4 = 0.0
            for w, size in sines:
                sine, cosine = size * math.sin(w * time), size * math.cos(w * time)
                s0, s1, s2 = s0 + sine, s1 + cosine * w, s2 - sine * w**2
                s3, s4 = s3 - cosine * w**3, s4 + sine * w**4
            axes.append(
                (
                    f0 * s0,
                    f0 * s1 + f1 * s0,
                    f0 * s2 + 2.0 * f1 * s1 + f2 * s0,
                    f0 * s3 + 3.0 * (f1 * s2 + f2 * s1) + f3 * s0,
                    f0 * s4 + 4.0 * (f1 * s3 + f3 * s1) + 6.0 * f2 * s2 + f4 * s0,
                )
            )
        return Motion(*(Vector(*parts) for parts in zip(*axes, strict=True)))


@dataclass(frozen=True, eq=False)
class _PlugIn:
    name: str
    trajectory: Any

    def __call__(self, time: float, /) -> Motion:
        try:
            return conform(self.trajectory(time), Motion(), "its result")
        except Exception as error:
            raise InputError(f"{self.name} failed at {time:.2f} s: {describe(error)}") from None
