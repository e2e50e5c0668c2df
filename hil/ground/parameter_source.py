"""All the parameters of a connected autopilot, a parameter file or a ULog."""

import asyncio
import math
import os
import re
from pathlib import Path

from hil.errors import InputError
from hil.parameters.files import read_file
from hil.px4.endpoints import FORMS, Endpoint, parse_endpoint
from hil.px4.parameters import Value

_LINK = re.compile(r"[a-z]{3,}:.*|/dev/.*|COM\d+(:\d+)?", re.IGNORECASE)


def read_source(source: str, baud: int, system: int | None) -> dict[str, Value]:
    """Nothing is written to an autopilot."""
    path = Path(os.path.expanduser(source))
    if os.path.isfile(path):
        values = _from_log(path) if is_log(path) else read_file(path)
    elif os.path.isdir(path):
        raise InputError(f"{source} is a folder; name a parameter file or PX4's .ulg in it")
    elif _LINK.fullmatch(source) or os.path.exists(path):
        values = asyncio.run(_from_autopilot(parse_endpoint(source, baud), system))
    else:
        raise InputError(f"there is no file {source!r}; an autopilot is named as {FORMS}")
    return {name: value for name, value in values.items() if math.isfinite(value)}


def is_log(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(5) == b"ULog\x01" or path.suffix.lower() == ".ulg"
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _from_log(path: Path) -> dict[str, Value]:
    """As they were when the log ended."""
    from hil.telemetry.report.ulog_reader import LogReader  # it needs pyulog

    values = LogReader(path, ()).parameters
    if not values:
        raise InputError(f"{path} holds no parameters; give a log that PX4 itself wrote")
    if _ends_in_header(path):
        raise InputError(f"{path} ends before its data, so some of its parameters may be missing")
    return {name: value for name, value in values.items() if isinstance(value, Value)}


def _ends_in_header(path: Path) -> bool:
    """Whether no subscription or text follows the definitions."""
    with path.open("rb") as file:
        file.seek(16)
        while len(header := file.read(3)) == 3:
            if header[2] in b"ALC":
                return False
            file.seek(int.from_bytes(header[:2], "little"), os.SEEK_CUR)
    return True


async def _from_autopilot(endpoint: Endpoint, system: int | None) -> dict[str, Value]:
    from hil.ground.link import ground_link

    async with ground_link(endpoint, system) as link:
        return dict(link.client.parameters)
