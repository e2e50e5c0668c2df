"""Reads points, or Crazyswarm's polynomial pieces, from the columns of a text file."""

import math
import re
from collections.abc import Mapping
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.scenario.paths.attitudes import read_quaternions
from hil.scenario.paths.curves import is_waypoints
from hil.scenario.paths.ends import is_derivative
from hil.scenario.paths.missions import north_and_east, straight_leg
from hil.scenario.paths.pieces import read_piece_columns
from hil.scenario.paths.text_table import ColumnHeading, TextTable
from hil.scenario.paths.track import AngleColumn, Array, FileKeys, Track, to_ned

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}
_RADIANS = {"rad": 1.0, "deg": math.pi / 180.0}
_DEGREES = {"": 1.0, "deg": 1.0, "rad": 180.0 / math.pi}
_POSITION = r"(.*[._ ])?(p|pos|position|translation|p_\w+)[._ ]?{0}|t{0}|{0}[._ ]?(pos|position)"
# For each column, the names that it may have. The first pattern that any heading matches decides.
_NAMES = {
    "time": ("time|t", "timestamp|stamp|time_boot|__time"),
    "north": ("north|n",),
    "east": ("east|e",),
    "down": ("down|d",),
    "up": ("up|u|height",),
    **{axis: (axis, _POSITION.format(axis)) for axis in "xyz"},
    "lat": ("lat|latitude",),
    "lon": ("lon|lng|long|longitude",),
    "alt": ("alt|altitude", "height|up|ele|elevation"),
    "heading": ("heading", "yaw|psi"),
    "tilt": ("tilt",),
    "duration": ("duration",),
}
_DERIVATIVES = (
    r"v|vel|velocity|v_\w+|twist.linear|dot",
    r"a|acc|accel|acceleration|a_lin|ddot",
)
"""What stands before or after an axis in the name of its velocity, and of its acceleration."""
_LONGEST_SPAN, _CRAWL_TIME, _CRAWL_SPEED = 86_400.0, 300.0, 0.02
_ROUNDED_WAY = 0.001
"""m. Two rows that are this near, at the same time, are one point."""
_ROUNDED_TIME = 1e-6
"""Of the usual step: by how much the same time may differ."""


def read_columns(path: Path, text: str, keys: FileKeys) -> Track:
    table = TextTable(path, text, _is_header, keys.columns)
    if ColumnHeading("x^0") in table.headings:
        return read_piece_columns(table, keys)
    return _read_points(table, keys)


def _matching(headings: list[ColumnHeading], role: str) -> list[int]:
    for pattern in _NAMES[role]:
        if found := [index for index, (name, _) in enumerate(headings) if re.fullmatch(pattern, name)]:
            return found
    return []


def _is_header(headings: list[ColumnHeading]) -> bool:
    if _matching(headings, "duration") and ColumnHeading("x^0") in headings:
        return True
    pairs = ("time", "x"), ("time", "north"), ("x", "y"), ("north", "east"), ("lat", "lon")
    return any(_matching(headings, one) and _matching(headings, other) for one, other in pairs)


def _column(table: TextTable, role: str) -> int:
    found = _matching(table.headings, role)
    if len(found) != 1:
        raise InputError(
            f"{table.path}: expected one column named {role}, found {len(found)}; "
            "trajectory.columns can name them"
        )
    return found[0]


def _read_points(table: TextTable, keys: FileKeys) -> Track:
    roles, frame = _position_roles(table, keys)
    points = _points(table, roles, frame)
    is_timed = bool(_matching(table.headings, "time"))
    times, order = _own_times(table, keys, points) if is_timed else _times_by_speed(table, keys, points)
    points = points[order]
    heading, tilt = (_angles(table, role, keys, frame, times, order) for role in ("heading", "tilt"))
    attitude = read_quaternions(table, frame, times, order)
    track = Track(times, points, None, heading, tilt, attitude=attitude)
    if not is_timed:
        return _in_straight_legs(track, keys.speed or 0.0) if is_waypoints(track) else track
    axes = ["north", "east", "up"] if roles[0] == "lat" else roles
    ends, notes = _ends(table, axes, frame, times, points, order)
    return track._replace(notes=notes, ends=ends)


def _position_roles(table: TextTable, keys: FileKeys) -> tuple[list[str], str]:
    """The three columns of the position, and their frame."""
    headings = table.headings
    if _matching(headings, "north"):
        vertical = "up" if _matching(headings, "up") and not _matching(headings, "down") else "down"
        return ["north", "east", vertical], "NED"
    if _matching(headings, "lat") and not _matching(headings, "x"):
        return ["lat", "lon", "alt"], "NED"
    return ["x", "y", "z"], keys.required_frame(table.path)


def _unit(table: TextTable, role: str, known: Mapping[str, float]) -> str:
    """That of the role's column, or nothing if its heading states none."""
    unit = table.headings[_column(table, role)].unit
    if unit and unit not in known:
        allowed = ", ".join(filter(None, known))
        raise InputError(f"{table.path}: the column {role} is in {unit!r}; it must be in {allowed}")
    return unit


def _points(table: TextTable, roles: list[str], frame: str) -> Array:
    """In NED metres, for every row. Places on Earth count from the first."""
    units = [_DEGREES if role in ("lat", "lon") else _METRES for role in roles]
    factors = [known[_unit(table, role, known)] for role, known in zip(roles, units, strict=True)]
    numbers = table.numbers([_column(table, role) for role in roles]) * factors
    if len(numbers) < 2:
        raise InputError(f"{table.path} has fewer than two points")
    if roles[0] != "lat":
        return to_ned(numbers * (1.0, 1.0, -1.0 if roles[2] == "up" else 1.0), frame)
    for row in np.flatnonzero((np.abs(numbers[:, :2]) > (90.0, 360.0)).any(axis=1)):
        raise InputError(f"{table.path}, line {table.rows[row][0]}: that is no place on Earth, in degrees")
    latitude, longitude, altitude = numbers[0].tolist()
    return np.array(
        [(*north_and_east(lat, lon, latitude, longitude), altitude - alt) for lat, lon, alt in numbers]
    )


def _own_times(table: TextTable, keys: FileKeys, points: Array) -> tuple[Array, list[int]]:
    """Seconds from the first point, and the rows that have them."""
    stated = _unit(table, "time", _SECONDS)
    if stated and keys.time_unit not in (None, stated):
        raise InputError(
            f"{table.path}: its time is in {stated}, but trajectory.time_unit is {keys.time_unit}"
        )
    stamps = table.numbers([_column(table, "time")])[:, 0]
    order = _in_order(table, stamps, points)
    times = (stamps[order] - stamps[order[0]]) * _SECONDS[stated or keys.time_unit or "s"]
    way = float(_steps(points[order]).sum())
    crawls = times[-1] > _CRAWL_TIME and 0.0 < way < _CRAWL_SPEED * times[-1]
    if not (stated or keys.time_unit) and (crawls or times[-1] > _LONGEST_SPAN):
        raise InputError(
            f"{table.path}: its time has no unit, and in seconds it would take {times[-1]:.6g} s for "
            f'{way:.3g} m; set trajectory.time_unit = "s", "ms", "us" or "ns"'
        )
    return times, order


def _times_by_speed(table: TextTable, keys: FileKeys, points: Array) -> tuple[Array, list[int]]:
    """Likewise, for a file without times."""
    if keys.speed is None:
        raise InputError(
            f"{table.path} has no column named time; name it in trajectory.columns, or set trajectory.speed"
        )
    order = np.flatnonzero(np.r_[True, _steps(points) > 0.0]).tolist()
    if len(order) < 2:
        raise InputError(f"{table.path} has fewer than two points")
    return np.r_[0.0, np.cumsum(_steps(points[order]))] / keys.speed, order


def _steps(points: Array) -> Array:
    return np.asarray(np.linalg.norm(np.diff(points, axis=0), axis=1))


def _in_straight_legs(track: Track, speed: float) -> Track:
    """From rest to rest between its points, as a mission is flown."""
    assert track.points is not None
    legs = [list(straight_leg(start, end, speed)) for start, end in pairwise(track.points)]
    spans, derivatives = zip(*chain.from_iterable(legs), strict=True)
    arrivals = np.cumsum([0.0, *(sum(span for span, _ in leg) for leg in legs)])
    heading, tilt = (column and column._replace(times=arrivals) for column in (track.heading, track.tilt))
    attitude = track.attitude and track.attitude._replace(times=arrivals)
    breaks = np.r_[0.0, np.cumsum(spans)]
    return Track(breaks, None, np.array(derivatives), heading, tilt, attitude=attitude)


def _ends(
    table: TextTable, roles: list[str], frame: str, times: Array, points: Array, order: list[int]
) -> tuple[Array, tuple[str, ...]]:
    """`Track.ends`, and a note on the columns that only look like derivatives of the position."""
    ends, unused = np.full((2, 2, 3), np.nan), []
    directions = to_ned(np.diag([1.0, 1.0, -1.0 if roles[2] == "up" else 1.0]), frame)
    for role, direction in zip(roles, directions, strict=True):
        axis = int(np.flatnonzero(direction)[0])
        for index, words in enumerate(_DERIVATIVES):
            letters = f"({role}|{role[0]})"
            named = re.compile(f"(.*[._ ])?({words})[._ ]?{letters}|{letters}[._ ]?({words})")
            for column in (at for at, (name, _) in enumerate(table.headings) if named.fullmatch(name)):
                try:
                    values = table.numbers([column])[order, 0] * direction[axis]
                except InputError:
                    values = np.full(len(order), np.nan)
                if is_derivative(times, points[:, axis], values, index + 1):
                    ends[index, :, axis] = values[[0, -1]]
                elif values.any():  # some tools fill the columns that they do not use with zeros
                    unused.append(table.headings[column].name)
    note = f"{table.path}: not used, since they do not agree with the positions: {', '.join(unused)}"
    return ends, (note,) if unused else ()


def _in_order(table: TextTable, stamps: Array, points: Array) -> list[int]:
    """The rows from first to last, without those that only repeat the one before."""
    gaps = np.abs(np.diff(stamps))
    repeats = (gaps <= _ROUNDED_TIME * np.median(gaps)) & (_steps(points) <= _ROUNDED_WAY)
    kept = np.flatnonzero(np.r_[True, ~repeats])
    if len(kept) < 2:
        raise InputError(f"{table.path} has fewer than two points")
    steps = np.diff(stamps[kept])
    backward = bool((steps < 0.0).sum() > (steps > 0.0).sum())
    for wrong in np.flatnonzero(steps >= 0.0 if backward else steps <= 0.0):
        before, row = kept[wrong], kept[wrong + 1]
        raise InputError(
            f"{table.path}, line {table.rows[row][0]}: time runs {'forwards' if backward else 'backwards'} "
            f"or stands: {stamps[row]:.15g} after {stamps[before]:.15g}"
        )
    return list(kept[::-1] if backward else kept)


def _angles(
    table: TextTable, role: str, keys: FileKeys, frame: str, times: Array, order: list[int]
) -> AngleColumn | None:
    """What is wrong with such a column matters only if it is flown."""
    if not _matching(table.headings, role):
        return None
    try:
        name, unit = table.headings[_column(table, role)]
        angles = table.numbers([_column(table, role)])[order, 0]
    except InputError as error:
        return AngleColumn(times, None, str(error))
    if (factor := _RADIANS.get(unit or keys.angle_unit or "")) is None:
        problem = f'{table.path}: the column {name} needs trajectory.angle_unit, "deg" or "rad"'
        return AngleColumn(times, None, problem)
    counts_from_east = frame == "ENU" and role == "heading" and name != "heading"
    return AngleColumn(times, math.pi / 2.0 - angles * factor if counts_from_east else angles * factor)
