"""Writes a log from a thread of its own, so that a slow or full disk never holds up a control step."""

import contextlib
import threading
from collections import deque
from pathlib import Path
from typing import BinaryIO, NamedTuple

from hil.errors import WriteError
from hil.telemetry import ulog

MOST_QUEUED = 16 << 20
_LONGEST_CLOSE = 5.0


class Chunk(NamedTuple):
    """Some whole records of a log, and the time that they cover."""

    data: bytes
    start: float
    end: float
    essential: bool = False
    """Definitions, without which the rest cannot be read. They wait for room instead of being dropped."""
    place: int | None = None
    """Where in the file it replaces as many bytes of an essential chunk. Without one it is appended."""


def open_stream(path: Path) -> BinaryIO:
    """A new file for a `BackgroundWriter`."""
    try:
        return path.open("xb", buffering=0)
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror}") from None


class BackgroundWriter:
    """Writes a log to its file from a thread.

    What cannot be written is dropped in whole records, and a ULog drop-out marks the gap.
    """

    def __init__(self, file: BinaryIO) -> None:
        """`file` must be unbuffered."""
        self.trouble: str | None = None
        """Why data was first lost."""
        self.size = 0
        """Bytes in the file."""
        self._file = file
        self._queue: deque[Chunk | None] = deque()
        self._ready = threading.Semaphore(0)
        self._offered = self._taken = 0  # bytes; each is written by one thread only
        self._spanned = self._kept = 0.0  # seconds, likewise
        self._thread = threading.Thread(target=self._work, name="log writer", daemon=True)
        self._thread.start()

    @property
    def lost(self) -> float:
        """Seconds of the flight that are missing. Complete after `close`."""
        return max(self._spanned - self._kept, 0.0) if self.trouble else 0.0

    def offer(self, chunk: Chunk) -> None:
        self._spanned += chunk.end - chunk.start
        if self._offered - self._taken + len(chunk.data) > MOST_QUEUED and not chunk.essential:
            self.trouble = self.trouble or "the disk does not keep up"
            return
        self._offered += len(chunk.data)
        self._queue.append(chunk)
        self._ready.release()

    def close(self) -> None:
        self._queue.append(None)
        self._ready.release()
        self._thread.join(_LONGEST_CLOSE)
        if self._thread.is_alive():
            self.trouble = self.trouble or "the disk has stalled"

    def _work(self) -> None:
        owed, written_until = b"", None
        while self._ready.acquire() and (chunk := self._queue.popleft()) is not None:
            if chunk.place is not None:
                owed = self._replace(chunk.place, chunk.data, owed)
                self._taken += len(chunk.data)
                continue
            gap = chunk.start - written_until if written_until is not None else 0.0
            data = owed + (ulog.dropout(gap) if gap > 1e-6 else b"") + chunk.data
            try:
                self._write(data)
            except OSError as error:
                self.trouble = self.trouble or str(error.strerror)
                owed += chunk.data if chunk.essential else b""
                with contextlib.suppress(OSError):  # half a record would hide all that follows it
                    self._file.truncate(self.size)
                    self._file.seek(self.size)
            else:
                self.size, owed = self.size + len(data), b""
                if chunk.end > chunk.start:
                    written_until = chunk.end
                    self._kept += chunk.end - chunk.start
            self._taken += len(chunk.data)
        try:
            self._file.close()
        except OSError as error:  # a network's file system may tell only now
            self.trouble = self.trouble or str(error.strerror)

    def _replace(self, place: int, data: bytes, owed: bytes) -> bytes:
        """In the file, or in what is `owed` to it if none of that has been written. Returns what is owed."""
        if not self.size:
            return owed[:place] + data + owed[place + len(data) :]
        try:
            self._file.seek(place)
            self._write(data)
        except OSError as error:
            self.trouble = self.trouble or str(error.strerror)
        with contextlib.suppress(OSError):
            self._file.seek(self.size)
        return owed

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]
