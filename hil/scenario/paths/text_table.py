"""Splits a text file into headings and rows, however a tool or a spreadsheet wrote it."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.errors import InputError
from hil.scenario.paths.track import Array

MOST_ROWS = 200_000
_TITLE_LINES = 50
_DELIMITERS = (";", "\t", "|", ",", " ")
UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), "ns"),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("deg", "degree", "degrees", "\u00b0"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **{unit: unit for unit in ("cm", "mm", "km", "ft", "in", "min")},
}
# Possessive, here and in _NUMBER: backtracking through a long cell would take minutes.
_BRACKETED = re.compile(r"([^(\[]*+)[(\[]([^)\]]*+)[)\]]")
_CELL_ERROR = re.compile(r"#[^\sa-z]+")
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


class ColumnHeading(NamedTuple):
    """A column's name in lower case, and its unit if it states one."""

    name: str
    unit: str = ""


def parse_heading(cell: str) -> ColumnHeading:
    text = cell[:200].strip().lstrip("#% ").lower()
    if match := _BRACKETED.fullmatch(text):
        return ColumnHeading(match[1].strip(" _"), UNITS.get(match[2].strip(), match[2].strip()))
    name, _, last = text.replace(" ", "_").rpartition("_")
    return ColumnHeading(name, UNITS[last]) if name and last in UNITS else ColumnHeading(text)


class TextTable:
    """The headings and the rows of a file. Cells become numbers only when their column is asked for."""

    def __init__(
        self,
        path: Path,
        text: str,
        is_header: Callable[[list[ColumnHeading]], bool],
        names: Sequence[str] | None,
    ) -> None:
        """`names` stand for a header that the file lacks, or in place of its own."""
        self.path, lines = path, text.split("\n")
        if len(lines) > MOST_ROWS and sum(line[:1] not in "#" for line in lines) > MOST_ROWS + _TITLE_LINES:
            raise InputError(f"{path} has more than the limit of {MOST_ROWS} rows")
        start, delimiter, self.headings = self._find_start(lines, is_header, names)
        self.rows = list(self._split(lines, start, delimiter))
        self._take_units()
        if len(self.rows) > MOST_ROWS:
            raise InputError(f"{path} has more than the limit of {MOST_ROWS} rows")
        self._width = len(self.rows[0][1]) if names and self.rows else len(self.headings)
        self._marks: set[str] = set()

    def numbers(self, columns: Sequence[int]) -> Array:
        """A row for each of the file's. Raises `InputError` at the first that does not have these."""
        found, last = [], max(columns)
        for line, row in self.rows:
            if len(row) <= last or (len(row) > self._width and any(map(str.strip, row[self._width :]))):
                hint = (
                    " (decimal commas need semicolons between the fields)" if len(row) > self._width else ""
                )
                wanted = max(self._width, last + 1)
                raise InputError(f"{self.path}, line {line}: {len(row)} fields under {wanted} headings{hint}")
            found.append([self._number(row[column], line) for column in columns])
        return np.array(found).reshape(-1, len(columns))

    def _number(self, cell: str, line: int) -> float:
        """A second kind of decimal mark in one file would be a thousands mark."""
        text = cell.strip().replace("\u2212", "-")
        self._marks.update(mark for mark in ".," if mark in text)
        if len(self._marks) > 1:
            raise InputError(
                f"{self.path}, line {line}: {text!r:.40}: "
                "the file mixes decimal points and commas; keep to one"
            )
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text)):
            raise InputError(f"{self.path}, line {line}: expected a finite number, not {cell!r:.40}")
        return number

    def _find_start(
        self, lines: list[str], is_header: Callable[[list[ColumnHeading]], bool], names: Sequence[str] | None
    ) -> tuple[int, str, list[ColumnHeading]]:
        for index, line in enumerate(lines[:_TITLE_LINES]):
            for delimiter in _DELIMITERS:
                text = line[:10_000] if names else line[:10_000].lstrip("#% ")
                if delimiter == " ":
                    text = re.sub(r"\s++(?=[(\[])", "", text)  # a unit is no column
                cells: list[str] = next(_reader([text], delimiter), [])
                # A first row with one broken cell must not pass for a title.
                if names and not line.startswith("#") and sum(map(_is_number, cells)) >= 3:
                    return index, delimiter, list(map(parse_heading, names))
                if not names and is_header(headings := list(map(parse_heading, cells))):
                    return index + 1, delimiter, headings
        if names:
            raise InputError(f"{self.path}: no row of numbers in the first {_TITLE_LINES} lines")
        raise InputError(
            f"{self.path}: no header in the first {_TITLE_LINES} lines; expected time with north, east "
            "and down (or up), or with x, y and z. Or name the columns: "
            'trajectory.columns = ["time", "x", "y", "z"]'
        )

    def _split(self, lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        reader = _reader(lines[start:], delimiter)
        try:
            for row in reader:
                if any(map(str.strip, row)) and not _is_remark(row):
                    yield start + reader.line_num, row
        except csv.Error as error:
            raise InputError(f"{self.path}, line {start + reader.line_num}: {error}") from None

    def _take_units(self) -> None:
        cells = [cell.strip(" ()[]").lower() for cell in self.rows[0][1]] if self.rows else []
        if sum(cell in UNITS for cell in cells) >= 3 and not any(map(_is_number, cells)):
            del self.rows[0]
            for index, (heading, cell) in enumerate(zip(self.headings, cells, strict=False)):
                self.headings[index] = heading._replace(unit=heading.unit or UNITS.get(cell, cell))


def _reader(lines: list[str], delimiter: str) -> Any:
    rows = (" ".join(line.split()) if delimiter == " " else line for line in lines)
    return csv.reader((row + "\n" for row in rows), delimiter=delimiter, skipinitialspace=delimiter != " ")


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip().replace("\u2212", "-").replace(",", ".")))


def _is_remark(row: list[str]) -> bool:
    """A spreadsheet's #REF! or #N/A in the first column is a broken point, and must not vanish."""
    return row[0].startswith("#") and not (len(row) > 1 and _CELL_ERROR.fullmatch(row[0].strip()))
