"""The runner's end of the guard."""

import contextlib
import json
import os
import select
import subprocess
from pathlib import Path
from typing import Any

from hil.errors import HilError
from hil.processes import start_beside
from hil.safety import guard

_BEAT_PERIOD = 0.02
_LONGEST_START = 20.0


class GuardHandle:
    """Starts the guard process, and keeps it informed."""

    def __init__(self, descriptor: int, log: Path) -> None:
        """Starts the guard on the link's file descriptor, and waits until it is ready."""
        self._child = start_beside(guard.__name__, descriptor)
        assert self._child.stdin is not None
        assert self._child.stdout is not None
        self._to_guard, self._from_guard = self._child.stdin, self._child.stdout
        self._log = str(log.absolute())
        self._instructions: dict[str, Any] = {}
        self._watching, self._beat_at, self._reported = False, 0.0, False
        started = select.select([self._from_guard], [], [], _LONGEST_START)[0]
        if not started or self._from_guard.readline().strip() != guard.READY:
            self.close()
            raise HilError("the guard process did not start, and nothing flies without it")
        os.set_blocking(self._to_guard.fileno(), False)

    def beat(self, wall_time: float, watching: bool, **instructions: Any) -> None:
        """Send the guard a heartbeat, and `Guard.instructions` if they have changed. Call this often."""
        if wall_time - self._beat_at < _BEAT_PERIOD and watching == self._watching:
            return
        news = (
            b""
            if instructions == self._instructions
            else json.dumps({**instructions, "log": self._log}).encode() + b"\n"
        )
        self._beat_at, self._watching, self._instructions = wall_time, watching, instructions
        with contextlib.suppress(OSError):  # `news` tells of a guard that has gone
            self._to_guard.write(news + (guard.WATCH if watching else guard.REST) + b"\n")

    def news(self) -> bytes | None:
        """What has become of the guard.

        Once: `guard.ACTED` if it has taken over, or nothing (b"") if it has died.
        """
        if self._reported or not select.select([self._from_guard], [], [], 0.0)[0]:
            return None
        self._reported = True
        return self._from_guard.readline().strip()

    def close(self) -> None:
        """End the guard. If the guard was still watching, it takes this for our death and acts."""
        with contextlib.suppress(OSError):
            self._to_guard.close()
        try:
            self._child.wait(5.0)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        self._from_guard.close()
