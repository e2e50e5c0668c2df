"""Reads a trajectory's timed points from a CSV file."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

from hil.errors import InputError
from hil.files import MEGABYTE, read_text

MOST_ROWS = 200_000
MOST_BYTES = 32 * MEGABYTE
_TITLE_LINES = 50
# Possessive, here and in _NUMBER: backtracking through a long cell would take minutes.
_HEADING = re.compile(r"([a-z]++)[\s_]*+[(\[]?\s*+([a-z]*+)\s*+[)\]]?")
_CELL_ERROR = re.compile(r"#[^\sa-z]+")
_NAMES = {"t": "time", "n": "north", "e": "east", "d": "down", "u": "up", "height": "up"}
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)

Point = tuple[float, float, float]


def to_ned(a: float, b: float, c: float, frame: str) -> Point:
    return (a, b, c) if frame == "NED" else (b, a, -c)


def read_points(path: Path, frame: str | None) -> tuple[list[float], list[Point]]:
    """Times (s) and NED positions (m). Columns are found by name, in any order."""
    lines = read_text(path, MOST_BYTES).split("\n")
    start, delimiter, headings = _find_header(path, lines)
    columns, frame, sign = _choose_columns(path, headings, frame)
    times: list[float] = []
    points: list[Point] = []
    marks: set[str] = set()
    for number, row in _rows(path, lines, start + 1, delimiter):
        if len(row) <= max(columns) or any(cell.strip() for cell in row[len(headings) :]):
            raise InputError(
                f"{path}, line {number}: {len(row)} fields under {len(headings)} headings"
                + (" (decimal commas need semicolons between the fields)" if len(row) > len(headings) else "")
            )
        if len(times) == MOST_ROWS:
            raise InputError(f"{path} has more than the limit of {MOST_ROWS} rows")
        time, a, b, c = (_number(row[column], marks, f"{path}, line {number}") for column in columns)
        if times and time <= times[-1]:
            raise InputError(
                f"{path}, line {number}: time runs backwards or stands: {time:g} s after {times[-1]:g} s"
            )
        times.append(time)
        points.append(to_ned(a, b, sign * c, frame))
    if len(times) < 2:
        raise InputError(f"{path} has fewer than two points")
    return times, points


def _rows(path: Path, lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader((line + "\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cell.strip() for cell in row) and not _is_remark(row):
                yield start + reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path}, line {start + reader.line_num}: {error}") from None


def _is_remark(row: list[str]) -> bool:
    """A spreadsheet's #REF! or #N/A in the first column is a broken point, and must not vanish."""
    return row[0].startswith("#") and not (len(row) > 1 and _CELL_ERROR.fullmatch(row[0].strip()))


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[tuple[str, str]]]:
    for index, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in ",;\t|":
            cells = next(
                csv.reader([line[:10_000].lstrip("# ")], delimiter=delimiter, skipinitialspace=True), []
            )
            matches = [_HEADING.fullmatch(cell.strip().lower()) for cell in cells]
            headings = [
                (_NAMES.get(match[1], match[1]), match[2]) if match else ("", "") for match in matches
            ]
            names = {name for name, _ in headings}
            if "time" in names and names & {"x", "north"}:
                return index, delimiter, headings
    raise InputError(
        f"{path}: no header in the first {_TITLE_LINES} lines; expected time with north, east and down "
        "(or up), or with x, y and z"
    )


def _choose_columns(
    path: Path, headings: list[tuple[str, str]], frame: str | None
) -> tuple[list[int], str, float]:
    names = [name for name, _ in headings]
    wanted, sign = ["time", "x", "y", "z"], 1.0
    if "north" in names:
        wanted, frame = (
            ["time", "north", "east", "down" if "down" in names or "up" not in names else "up"],
            "NED",
        )
        sign = 1.0 if wanted[3] == "down" else -1.0
    elif frame is None:
        raise InputError(
            f'{path}: x, y and z do not say where they point; set trajectory.frame = "NED" or "ENU", '
            "or name the columns north, east and down (or up)"
        )
    for name in wanted:
        if names.count(name) != 1:
            raise InputError(f"{path}: expected one column named {name}, found {names.count(name)}")
        unit, expected = headings[names.index(name)][1], "s" if name == "time" else "m"
        if unit not in ("", expected):
            raise InputError(f"{path}: the column {name} is in {unit!r}; it must be in {expected}")
    return [names.index(name) for name in wanted], frame, sign


def _number(cell: str, marks: set[str], where: str) -> float:
    """The number in a cell.

    `marks` gathers the decimal marks of the whole file: a second kind would be a thousands mark.
    """
    text = cell.strip().replace("\u2212", "-")
    marks.update(mark for mark in ".," if mark in text)
    if len(marks) > 1:
        raise InputError(f"{where}: {text!r}: the file mixes decimal points and commas; keep to one")
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise InputError(f"{where}: expected a finite number, not {cell!r:.40}")
    return float(text)
