"""The file of old values that a push leaves: one of QGroundControl's, with a remark that names the board."""

import math
import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from hil.errors import InputError, WriteError
from hil.files import read_text, write_new
from hil.parameters.files import file_row
from hil.px4.events import Version
from hil.px4.parameters import Value

FORMAT_VERSION = 2
"""Version 1 has no remark that names its format or its board."""
_UNKNOWN = "unknown"
_HEADER = re.compile(r"#\s*Backup\s+format\s+(\d{1,6})\W+of\s+the\s+board\s+(\w+)", re.IGNORECASE)


def save_backup(path: Path, values: Mapping[str, Value], version: Version | None) -> None:
    rows = [file_row(name, value) for name, value in values.items() if math.isfinite(value)]
    remarks = [
        f"# Values before {datetime.now():%Y-%m-%d %H:%M:%S}, for `python -m hil.params restore`.",
        f"# Backup format {FORMAT_VERSION}, of the board {(version and version.board) or _UNKNOWN}"
        + (f" with {version}." if version else "."),
    ]
    try:
        write_new(path, "\n".join([*remarks, *rows]) + "\n")
    except WriteError as error:
        raise WriteError(f"nothing was written: cannot save the backup: {error}") from None


def board_of_backup(path: Path) -> str:
    """The serial number that a backup names, which is empty if it names none."""
    header = _HEADER.search(read_text(path))
    if header and int(header[1]) > FORMAT_VERSION:
        raise InputError(
            f"{path} is a backup of format {header[1]}, and this release reads up to {FORMAT_VERSION}"
        )
    return header[2].lower() if header and header[2].lower() != _UNKNOWN else ""
