"""Parameter files, as QGroundControl writes them."""

import math
import re
from pathlib import Path

from hil.errors import InputError
from hil.files import FIRMWARE_PARAMS, read_text
from hil.parameters.settings import FIRST_NAMES
from hil.px4.parameters import INT32, REAL32, Value

_ROW = re.compile(r"(?:\d+[\s;,]+){2}([A-Za-z]\w{0,15})[\s;,]+(\S+?)[\s;,]+(\d+)[\s;,]*", re.ASCII)


def read_file(path: Path) -> dict[str, Value]:
    """The values in a parameter file.

    Rows of system, component, name, value and type; `#` starts a remark.
    """
    values: dict[str, Value] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        text = line.partition("#")[0].replace('"', "").strip()
        where = f"{path}, line {number}"
        if not text.strip(";,") or (not values and not text[0].isdigit()):  # blank, or a title
            continue
        if not (row := _ROW.fullmatch(text)):
            raise InputError(f"{where}: expected system, component, name, value and type, not {text[:60]!r}")
        name, kind = row[1].upper(), int(row[3])
        try:
            value = float(row[2].replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            value = math.nan
        if not abs(value) < 3.4e38 or kind not in (INT32, REAL32):
            raise InputError(f"{where}: {name} needs a finite value and type 6 (integer) or 9 (real)")
        if kind == INT32 and (value != int(value) or not -(2**31) <= value < 2**31):
            raise InputError(f"{where}: {name} has type 6, so it needs a whole number, not {row[2]}")
        if values.get(name, value) != value:
            raise InputError(f"{where}: {name} is given twice, with different values")
        values[name] = int(value) if kind == INT32 else value
    if not values:
        raise InputError(
            f"{path} holds no parameters: expected rows of system, component, name, value and type"
        )
    return values


def file_row(name: str, value: Value) -> str:
    text = str(value) if isinstance(value, int) else f"{value:.9g}"
    return f"1\t1\t{name}\t{text}\t{INT32 if isinstance(value, int) else REAL32}"


def shipped_file(target: str) -> Path:
    return FIRMWARE_PARAMS / f"{target}.params"


def shipped_values(target: str) -> dict[str, Value]:
    """The settings in a shipped file, under their first names."""
    return {name: value for name, value in read_file(shipped_file(target)).items() if name not in FIRST_NAMES}
