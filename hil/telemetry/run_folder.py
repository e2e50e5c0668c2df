"""The folder that a run's files go to. An earlier run is never overwritten."""

import itertools
import re
from datetime import datetime
from pathlib import Path

from hil.errors import InputError, WriteError
from hil.scenario.plugins import COPIES

_OURS = (
    *("flight.ulg", "summary.json", "report.html", "scenario.toml", "trajectory.csv", "model.xml", "px4"),
    *COPIES.values(),
)


def require_unused(folder: Path | None, names: tuple[str, ...] = _OURS) -> None:
    try:
        taken = [name for name in names if folder and (folder / name).exists()]
    except OSError as error:
        raise InputError(f"cannot use {folder}: {error.strerror}") from None
    if taken:
        raise InputError(
            f"{folder} already holds {taken[0]}, and nothing is overwritten; choose another --out"
        )


def make_folder(folder: Path | None, name: str) -> Path:
    """Make `folder`, or a new one under runs/."""
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            return folder
        safe_name = re.sub(r"[^\w.-]+", "-", name)[:60]
        stem = f"{safe_name}-{datetime.now():%Y%m%d-%H%M%S}"
        for number in itertools.count(1):
            folder = Path("runs") / (stem if number == 1 else f"{stem}-{number}")
            try:
                folder.mkdir(parents=True)
            except FileExistsError:
                if folder.is_dir():
                    continue
                raise
            break
    except OSError as error:
        raise WriteError(f"cannot make the folder {folder}: {error.strerror}; choose another") from None
    assert folder is not None
    return folder
