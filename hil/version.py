"""This release's version, and the refusal of what a newer one wrote."""

from pathlib import Path

from hil.errors import InputError

VERSION = "0.2.0"

LOG_FORMAT = 3
"""Of `flight.ulg`. Version 2 only adds topics and fields, and version 3 the phases from 16 on."""


def require_readable(path: Path, found: object, newest: int) -> None:
    """Raises `InputError` unless the format version `found` in a file is from 1 to `newest`."""
    if isinstance(found, str):
        raise InputError(f"{path}: format_version is the text {found!r}: write a number, without quotes")
    if found not in range(1, newest + 1):
        newer = ": it is from a newer release" if isinstance(found, int) and found > newest else ""
        raise InputError(f"{path}: format_version is {found!r}, and we read up to {newest}{newer}")


def require_readable_log(path: Path, info: dict[str, object]) -> None:
    """The same for a ULog's information messages. PX4's own logs have no such version."""
    require_readable(path, info.get("hil_format_version", 1), LOG_FORMAT)
