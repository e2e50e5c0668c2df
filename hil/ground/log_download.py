"""Fetches the autopilot's own ULogs."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mavsdk.asyncio.plugins.log_files import LogFilesAsync, LogFilesError, LogFilesResult

from hil.errors import AutopilotError, InputError
from hil.files import unused_name
from hil.ground.connection import require_disarmed


async def entries(system: Any) -> list[Any]:
    """The autopilot's logs, oldest first. Each has an `id`, a `date` and `size_bytes`."""
    await require_disarmed(system)
    try:
        found = await LogFilesAsync(system).get_entries()
    except LogFilesError as error:
        if error.result != LogFilesResult.NO_LOGFILES:
            raise
        found = []
    if not found:
        raise AutopilotError("the autopilot has no logs; check its SD card and SDLOG_MODE")
    return sorted(found, key=lambda entry: (entry.date, entry.id))


async def download(system: Any, entry: Any, folder: Path, progress: Callable[[float], object]) -> Path:
    """The file appears whole or not at all, and never in the place of another."""
    stem = f"px4-{entry.id}-{re.sub(r'[^0-9T]', '', entry.date)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as scratch:
            partial, plugin = Path(scratch) / "log.ulg", LogFilesAsync(system)
            await plugin.get_entries()  # the plugin fetches only what it has listed itself
            async for _, data in plugin.download_log_file(entry, str(partial)):
                progress(data.progress)
            target = partial.rename(unused_name(folder, stem, ".ulg"))
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return target
