"""Fetches the autopilot's own ULogs, by MAVLink's log protocol or else by its FTP."""

import re
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from mavsdk.asyncio.plugins.ftp import FilesystemEntry, FtpAsync, FtpError, FtpResult
from mavsdk.asyncio.plugins.log_files import LogFilesAsync, LogFilesError, LogFilesResult

from hil.errors import AutopilotError, WriteError
from hil.files import unused_name
from hil.ground.connection import require_disarmed

Progress = Callable[[float], object]
_FOLDERS = ("/fs/microsd/log", "/log")
"""On a board, and in SITL."""
_DATED = re.compile(r"/(\d{4}-\d\d-\d\d)/(\d\d)_(\d\d)_(\d\d)[^/]*$")


class LogOnCard(NamedTuple):
    """A log found by FTP, with the fields of the log protocol's entries."""

    id: int
    date: str
    size_bytes: int
    path: str


async def entries(system: Any) -> list[Any]:
    """The autopilot's logs, oldest first. Each has an `id`, a `date` and `size_bytes`."""
    await require_disarmed(system)
    try:
        found = await LogFilesAsync(system).get_entries()
    except LogFilesError as error:
        if error.result not in (LogFilesResult.NO_LOGFILES, LogFilesResult.TIMEOUT):
            raise
        # PX4 is silent when it has no logs. And in some Linux builds its log handler is compiled with
        # another PATH_MAX than the rest, so it misreads its channel and answers on another link.
        found = await _on_card(system) if error.result == LogFilesResult.TIMEOUT else []
    if not found:
        raise AutopilotError("the autopilot has no logs; check its SD card and SDLOG_MODE")
    return sorted(found, key=lambda entry: (entry.date, entry.id))


async def _on_card(system: Any) -> list[LogOnCard]:
    ftp, kinds, found = FtpAsync(system), FilesystemEntry.EntryType, []
    for root in _FOLDERS:
        for folder in await _listing(ftp, root, kinds.DIRECTORY):
            for file in await _listing(ftp, f"{root}/{folder.name}", kinds.FILE):
                path = f"{root}/{folder.name}/{file.name}"
                found.append((_date(path, file.modification_time_s), file.size_bytes, path))
        if found:
            break
    found.sort(key=lambda log: (log[0], log[2]))
    return [LogOnCard(number, *log) for number, log in enumerate(found)]


async def _listing(ftp: Any, folder: str, kind: int) -> list[Any]:
    try:
        listed = await ftp.list_directory(folder)
    except FtpError as error:
        if error.result == FtpResult.FILE_DOES_NOT_EXIST:
            return []
        raise AutopilotError(
            f"the autopilot lists no logs on this link, nor does its FTP ({FtpResult(error.result).name}); "
            "check its SD card, or try the ground station's link"
        ) from None
    return [entry for entry in listed.entries if entry.entry_type == kind and entry.name[:1] != "."]


def _date(path: str, modified: int) -> str:
    """Few firmwares give a time by FTP, but one that knew the time names the log by it."""
    if not modified and (named := _DATED.search(path)):
        return "{}T{}:{}:{}Z".format(*named.groups())
    return f"{datetime.fromtimestamp(modified, UTC):%Y-%m-%dT%H:%M:%SZ}"


async def download(system: Any, entry: Any, folder: Path, progress: Progress) -> Path:
    """The file appears whole or not at all, and never in the place of another."""
    stem = f"px4-{entry.id}-{re.sub(r'[^0-9T]', '', entry.date)}"
    fetch = _by_ftp if isinstance(entry, LogOnCard) else _by_log_protocol
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as scratch:
            partial = await fetch(system, entry, Path(scratch), progress)
            if (size := partial.stat().st_size) < entry.size_bytes:  # MAVSDK may not tell of a failed write
                raise AutopilotError(
                    f"only {size} of the log's {entry.size_bytes} bytes arrived; "
                    f"see that {folder} has room, and try again"
                )
            target = partial.rename(unused_name(folder, stem, ".ulg"))
    except OSError as error:
        raise WriteError(f"cannot write to {folder}: {error.strerror}") from None
    return target


async def _by_log_protocol(system: Any, entry: Any, scratch: Path, progress: Progress) -> Path:
    partial, plugin = scratch / "log.ulg", LogFilesAsync(system)
    await plugin.get_entries()  # the plugin fetches only what it has listed itself
    async for _, data in plugin.download_log_file(entry, str(partial)):
        progress(data.progress)
    return partial


async def _by_ftp(system: Any, entry: LogOnCard, scratch: Path, progress: Progress) -> Path:
    partial, ftp = scratch / PurePosixPath(entry.path).name, FtpAsync(system)
    async for _, data in ftp.download(entry.path, str(scratch), True):
        if data.total_bytes:
            progress(data.bytes_transferred / data.total_bytes)
    progress(1.0)
    return partial
