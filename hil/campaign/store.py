"""`results.jsonl`: a header line, then a line for each flight, so that an interruption loses nothing.

Lines are only ever added. Of several for one case, the last is the newest.
"""

import contextlib
import json
import math
import os
from pathlib import Path
from typing import Any

from hil.campaign.flights import Result
from hil.errors import InputError
from hil.version import require_readable

FORMAT_VERSION = 1
CASE_BASE = "case-base.toml"
"""The scenario that a case's command starts from."""


def is_store_of(folder: Path, fingerprint: str) -> bool:
    with contextlib.suppress(OSError), (folder / "results.jsonl").open("rb") as file:
        return _parsed(file.readline()).get("campaign") == fingerprint
    return False


class Store:
    """A campaign's results, in memory and on disk."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        """Opens an earlier store of the same campaign, or makes one."""
        self.results: dict[int, Result] = {}
        """The newest row of each case."""
        self._path = folder / "results.jsonl"
        header = {"format_version": FORMAT_VERSION, "campaign": fingerprint}
        try:
            self._file = self._path.open("a+b")
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None
        try:
            self._lock()
            self._read(header)
        except InputError:
            self._file.close()
            raise

    def _lock(self) -> None:
        try:
            if hasattr(os, "lockf"):
                self._file.seek(0)
                os.lockf(self._file.fileno(), os.F_TLOCK, 0)
        except OSError:
            raise InputError(f"another process is running the campaign in {self._path.parent}") from None

    def _read(self, header: dict[str, Any]) -> None:
        self._file.seek(0)
        first = last = self._file.readline()
        if not first:
            return self._append([header])
        require_readable(self._path, _parsed(first).get("format_version", 1), FORMAT_VERSION)
        if _parsed(first) != header:
            raise InputError(
                f"{self._path} is of another campaign, scenario or release; choose another --out"
            )
        for last in self._file:
            found = _parsed(last)
            if {"case", "outcome"} <= found.keys():
                self.results[found["case"]] = found
        if not last.endswith(b"\n"):  # cut off in mid-line
            self._file.write(b"\n")
        return None

    def add(self, results: list[Result]) -> None:
        for result in results:
            for key, value in result.items():
                result[key] = None if isinstance(value, float) and not math.isfinite(value) else value
        self._append([result for result in results if result != self.results.get(result["case"])])
        self.results |= {result["case"]: result for result in results}

    def _append(self, lines: list[dict[str, Any]]) -> None:
        try:
            self._file.write("".join(json.dumps(line, default=str) + "\n" for line in lines).encode())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot write {self._path}: {error.strerror}; run the same command again to resume"
            ) from None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()


def _parsed(line: bytes) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        if isinstance(found := json.loads(line), dict):
            return found
    return {}
