"""Reads timed points, or Crazyswarm's polynomial pieces, from the columns of a text file."""

import math
import re
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.scenario.paths.attitudes import read_quaternions
from hil.scenario.paths.ends import is_derivative
from hil.scenario.paths.text_table import ColumnHeading, TextTable
from hil.scenario.paths.track import AngleColumn, Array, FileKeys, Track, to_ned

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}
_RADIANS = {"rad": 1.0, "deg": math.pi / 180.0}
_POSITION = r"(.*[._ ])?(p|pos|position|translation|p_\w+)[._ ]?{0}|t{0}|{0}[._ ]?(pos|position)"
# For each column, the names that it may have. The first pattern that any heading matches decides.
_NAMES = {
    "time": ("time|t", "timestamp|stamp|time_boot|__time"),
    "north": ("north|n",),
    "east": ("east|e",),
    "down": ("down|d",),
    "up": ("up|u|height",),
    **{axis: (axis, _POSITION.format(axis)) for axis in "xyz"},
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
_WIDEST_JOINT = 0.01


def read_columns(path: Path, text: str, keys: FileKeys) -> Track:
    table = TextTable(path, text, _is_header, keys.columns)
    if ColumnHeading("x^0") in table.headings:
        return _read_pieces(table, keys)
    return _read_points(table, keys)


def _matching(headings: list[ColumnHeading], role: str) -> list[int]:
    for pattern in _NAMES[role]:
        if found := [index for index, (name, _) in enumerate(headings) if re.fullmatch(pattern, name)]:
            return found
    return []


def _is_header(headings: list[ColumnHeading]) -> bool:
    if _matching(headings, "duration") and ColumnHeading("x^0") in headings:
        return True
    return bool(_matching(headings, "time") and (_matching(headings, "x") or _matching(headings, "north")))


def _column(table: TextTable, role: str) -> int:
    found = _matching(table.headings, role)
    if len(found) != 1:
        raise InputError(
            f"{table.path}: expected one column named {role}, found {len(found)}; "
            "trajectory.columns can name them"
        )
    return found[0]


def _frame(path: Path, keys: FileKeys) -> str:
    if keys.frame is None:
        raise InputError(
            f'{path}: x, y and z do not say where they point; set trajectory.frame = "NED" or "ENU", '
            "or name the columns north, east and down (or up)"
        )
    return keys.frame


def _read_points(table: TextTable, keys: FileKeys) -> Track:
    path, headings = table.path, table.headings
    if _matching(headings, "north"):
        vertical = "up" if _matching(headings, "up") and not _matching(headings, "down") else "down"
        roles, frame = ["time", "north", "east", vertical], "NED"
    else:
        roles, frame = ["time", "x", "y", "z"], _frame(path, keys)
    columns = [_column(table, role) for role in roles]
    for role, column in zip(roles, columns, strict=True):
        unit, known = headings[column].unit, _SECONDS if role == "time" else _METRES
        if unit and unit not in known:
            raise InputError(
                f"{path}: the column {role} is in {unit!r}; it must be in {', '.join(filter(None, known))}"
            )
    stated = headings[columns[0]].unit
    if stated and keys.time_unit not in (None, stated):
        raise InputError(f"{path}: its time is in {stated}, but trajectory.time_unit is {keys.time_unit}")

    numbers = table.numbers(columns)
    order = _in_order(table, numbers)
    times = (numbers[order, 0] - numbers[order[0], 0]) * _SECONDS[stated or keys.time_unit or "s"]
    points = numbers[order, 1:] * [_METRES[headings[column].unit] for column in columns[1:]]
    points = to_ned(points * (1.0, 1.0, -1.0 if roles[3] == "up" else 1.0), frame)
    way = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
    crawls = times[-1] > _CRAWL_TIME and 0.0 < way < _CRAWL_SPEED * times[-1]
    if not (stated or keys.time_unit) and (crawls or times[-1] > _LONGEST_SPAN):
        raise InputError(
            f"{path}: its time has no unit, and in seconds it would take {times[-1]:.6g} s for {way:.3g} m; "
            'set trajectory.time_unit = "s", "ms", "us" or "ns"'
        )
    heading, tilt = (_angles(table, role, keys, frame, times, order) for role in ("heading", "tilt"))
    ends, notes = _ends(table, roles[1:], frame, times, points, order)
    return Track(times, points, None, heading, tilt, notes, ends, read_quaternions(table, frame, order))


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


def _in_order(table: TextTable, numbers: Array) -> list[int]:
    """The rows from first to last, without those that only repeat the one before."""
    kept = np.flatnonzero(np.r_[True, np.diff(numbers, axis=0).any(axis=1)][: len(numbers)])
    if len(kept) < 2:
        raise InputError(f"{table.path} has fewer than two points")
    steps = np.diff(numbers[kept, 0])
    backward = bool((steps < 0.0).sum() > (steps > 0.0).sum())
    for wrong in np.flatnonzero(steps >= 0.0 if backward else steps <= 0.0):
        before, row = kept[wrong], kept[wrong + 1]
        raise InputError(
            f"{table.path}, line {table.rows[row][0]}: time runs {'forwards' if backward else 'backwards'} "
            f"or stands: {numbers[row, 0]:.15g} after {numbers[before, 0]:.15g}"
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


def _read_pieces(table: TextTable, keys: FileKeys) -> Track:
    names, frame = [name for name, _ in table.headings], _frame(table.path, keys)
    orders = sum(re.fullmatch(r"x\^\d+", name) is not None for name in names)
    axes = ["x", "y", "z", *(["yaw"] if "yaw^0" in names else [])]
    wanted = ["duration", *(f"{axis}^{order}" for axis in axes for order in range(orders))]
    if missing := [name for name in wanted if names.count(name) != 1]:
        raise InputError(f"{table.path}: expected one column named {missing[0]}")
    numbers = table.numbers([names.index(name) for name in wanted])
    spans, coefficients = numbers[:, 0], numbers[:, 1:].reshape(len(numbers), len(axes), orders)
    if not len(spans) or spans.min() <= 0.0:
        raise InputError(f"{table.path}: expected pieces, each with a duration above zero")
    ends = np.einsum("pao,po->pa", coefficients[:, :3], spans[:, None] ** np.arange(orders))
    gaps = np.linalg.norm(ends[:-1] - coefficients[1:, :3, 0], axis=1)
    for piece in np.flatnonzero(gaps > _WIDEST_JOINT):
        line = table.rows[piece + 1][0]
        raise InputError(
            f"{table.path}, line {line}: the piece starts {gaps[piece]:.3g} m from the last one's end"
        )
    breaks, heading = np.r_[0.0, np.cumsum(spans)], None
    if len(axes) > 3 and coefficients[:, 3].any():
        within = spans[:, None] * np.linspace(0.0, 1.0, 20, endpoint=False)
        yaw = np.einsum("po,pso->ps", coefficients[:, 3], within[..., None] ** np.arange(orders)).ravel()
        heading = AngleColumn(
            (breaks[:-1, None] + within).ravel(), math.pi / 2.0 - yaw if frame == "ENU" else yaw
        )
    factorials = np.array([math.factorial(order) for order in range(orders)], dtype=float)
    return Track(breaks, None, to_ned((coefficients[:, :3] * factorials).transpose(0, 2, 1), frame), heading)
