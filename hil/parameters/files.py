"""Parameter files: QGroundControl's, Mission Planner's, the output of `param show`, and airframe scripts."""

import logging
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from hil.errors import InputError
from hil.files import FIRMWARE_PARAMS, read_text
from hil.parameters.numbers import NAME, FourDecimals, parse_real, parse_untyped
from hil.parameters.scripts import PROMPT, AirframeScript
from hil.parameters.settings import FIRST_NAMES
from hil.px4.parameters import INT32, REAL32, Value

_log = logging.getLogger("hil")
_AUTOPILOT = 1
_TYPED = re.compile(r"(\d{1,3})[\s;,]+(\d{1,3})[\s;,]+(.*)", re.ASCII)
_TYPED_REST = re.compile(rf"({NAME})[\s;,]+(\S+?)[\s;,]+(\d{{1,3}})[\s;,]*", re.ASCII)
_SHOWN = re.compile(rf"(?:x\s+)?(?:[+*]\s+)?({NAME})\s*\[-?\d+,\s*\d+\]\s*:\s*(\S+)", re.ASCII | re.I)
_AROUND_SHOWN = re.compile(r"Symbols:.*|\d+(/\d+)? parameters .*|(INFO|WARN|ERROR) +\[.*", re.I)
_PAIR = re.compile(
    rf"""({NAME})(?:\s*,\s*("[^"]*"|[^\s;,]+)|(?:\s*[;=]\s*|\s+)([^\s;]+?))[\s;,]*""", re.ASCII
)
_SCRIPT = re.compile(r"^#!|^[ \t]*(param[ \t]+(set|reset)|\.[ \t]+\S)", re.M | re.I)
_MEANT_AS_ROW = re.compile(
    r"""\d                                              # a system's number,
    | ([x+*]\s+)*[A-Z\d]+_\w+($|[\s;,=]+(?![\s;,=]|(?i:value)))  # a name that heads no column,
    | \w+_\w+[\s;,=]+[-+.\d]                            # a name and a number,
    | .*[,;\t][-+]?[\d.]+$                              # or a number in the last cell
    """,
    re.VERBOSE,
)
_ESCAPE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")

Lines = list[tuple[str, str]]
"""The place and the text of each line that is not blank or a remark."""
Rows = Iterator[tuple[str, str, Value]]
"""The place, name and value of each parameter."""


def read_file(path: Path) -> dict[str, Value]:
    """The autopilot's values in a parameter file, whose content decides its form.

    Only QGroundControl's has types. In the others a value is an integer if it is spelt as one.
    """
    text = _ESCAPE.sub("", read_text(path))
    cut = (line.partition("#")[0].strip() for line in text.split("\n"))
    lines = [(f"{path}, line {n}", line) for n, line in enumerate(cut, 1) if line.strip(' \t;,"')]
    if any(_SHOWN.fullmatch(line) for _, line in lines):
        values = _collected(_shown(lines))
    elif _SCRIPT.search(text):
        values = AirframeScript(path, text).values()
    elif any(_TYPED.fullmatch(line.replace('"', "")) for _, line in lines):
        values = _collected(_typed(_without_title(lines), path))
    else:
        values = _collected(_pairs(_without_title(lines)))
    if not values:
        raise InputError(
            f"{path} holds no parameters of an autopilot: expected a file of QGroundControl or Mission "
            "Planner, the output of `param show`, or an airframe script"
        )
    return values


def _collected(rows: Iterable[tuple[str, str, Value]]) -> dict[str, Value]:
    values: dict[str, Value] = {}
    for where, name, value in rows:
        if values.setdefault(name.upper(), value) != value:
            raise InputError(f"{where}: {name.upper()} is given twice, with different values")
    return values


def _without_title(lines: Lines) -> Lines:
    """From the first line that is meant as a row, so that a damaged one is not taken for a title."""
    rows = (n for n, (_, line) in enumerate(lines) if _MEANT_AS_ROW.match(line.replace('"', "")))
    return lines[next(rows, len(lines)) :]


def _typed(lines: Lines, path: Path) -> Rows:
    systems, others = set(), []
    for where, line in lines:
        ids = _TYPED.fullmatch(line.replace('"', ""))
        if ids and int(ids[2]) != _AUTOPILOT:
            others.append(int(ids[2]))
            continue
        if not (ids and (row := _TYPED_REST.fullmatch(ids[3]))):
            raise InputError(f"{where}: expected system, component, name, value and type, not {line[:60]!r}")
        systems.add(int(ids[1]))
        if len(systems) > 1:
            raise InputError(f"{where}: the file holds the systems {sorted(systems)}; keep the rows of one")
        name, kind = row[1].upper(), int(row[3])
        value = parse_real(row[2], name, where)
        if kind not in (INT32, REAL32):
            raise InputError(f"{where}: {name} needs type 6 (integer) or 9 (real), not {kind}")
        if kind == INT32 and (value != int(value) or not -(2**31) <= value < 2**31):
            raise InputError(f"{where}: {name} has type 6, so it needs a whole number, not {row[2]}")
        yield where, name, int(value) if kind == INT32 else value
    if others:
        components = ", ".join(map(str, sorted(set(others))))
        _log.warning(
            "%s: left out %d of its rows, for component %s; the autopilot is 1", path, len(others), components
        )


def _shown(lines: Lines) -> Rows:
    kept = [item for item in lines if not (_AROUND_SHOWN.fullmatch(item[1]) or PROMPT.fullmatch(item[1]))]
    while not (_SHOWN.fullmatch(kept[0][1]) or _MEANT_AS_ROW.match(kept[0][1])):
        del kept[0]
    for where, line in kept:
        if not (row := _SHOWN.fullmatch(line)):
            raise InputError(f"{where}: expected `NAME [1,2] : VALUE` from `param show`, not {line[:60]!r}")
        value = parse_untyped(row[2], row[1], where)
        yield where, row[1], FourDecimals(value) if isinstance(value, float) else value


def _pairs(lines: Lines) -> Rows:
    for where, line in lines:
        if not (row := _PAIR.fullmatch(re.sub(r'^"(\w+)"', r"\1", line))):
            raise InputError(f"{where}: expected NAME,VALUE with a decimal point, not {line[:60]!r}")
        if "_" not in row[1]:
            raise InputError(f"{where}: {row[1]!r} is not the name of a PX4 parameter")
        yield where, row[1], parse_untyped((row[2] or row[3]).strip('" '), row[1], where)


def file_row(name: str, value: Value) -> str:
    text = str(value) if isinstance(value, int) else f"{value:.9g}"
    return f"1\t1\t{name}\t{text}\t{INT32 if isinstance(value, int) else REAL32}"


def shipped_file(target: str) -> Path:
    return FIRMWARE_PARAMS / f"{target}.params"


def shipped_values(target: str) -> dict[str, Value]:
    """The settings in a shipped file, under their first names."""
    return {name: value for name, value in _read_shipped(target).items() if name not in FIRST_NAMES}


@cache
def _read_shipped(target: str) -> dict[str, Value]:
    return read_file(shipped_file(target))
