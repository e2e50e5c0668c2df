"""Reads a trajectory file of any form. Its content tells the form, never its name."""

import contextlib
from functools import lru_cache
from pathlib import Path

from hil.files import MEGABYTE, read_text
from hil.scenario.paths.columns import read_columns
from hil.scenario.paths.flown import ULOG_MARK, read_ulog
from hil.scenario.paths.missions import read_plan, read_waypoint_list
from hil.scenario.paths.pieces import is_segments, read_segments
from hil.scenario.paths.track import FileKeys, Track

MOST_BYTES = 64 * MEGABYTE


def is_ulog(path: Path) -> bool:
    if path.is_file():
        with contextlib.suppress(OSError), path.open("rb") as file:
            return file.read(len(ULOG_MARK)) == ULOG_MARK
    return False


def file_version(path: Path) -> tuple[int, int] | None:
    """Something that changes when the file does."""
    with contextlib.suppress(OSError):
        return path.stat().st_mtime_ns, path.stat().st_size
    return None


def read_track(path: Path, keys: FileKeys) -> Track:
    """Raises `InputError`. A campaign asks for the same file again and again, so the last few are kept."""
    return _read(path, keys, file_version(path))


@lru_cache(maxsize=2)
def _read(path: Path, keys: FileKeys, _: object) -> Track:
    if is_ulog(path):
        return read_ulog(path)
    text = read_text(path, MOST_BYTES)
    start = text[:1000].lstrip().upper()
    if is_segments(text):
        return read_segments(path, text, keys)
    if start.startswith("{"):
        return read_plan(path, text, keys)
    return (read_waypoint_list if start.startswith("QGC") else read_columns)(path, text, keys)
