"""The runner's end of the pose feed."""

import contextlib
import json
import logging
import os
import select
import signal
import subprocess
from time import perf_counter
from typing import Any

from gacore import Rotor, Vector
from hil.errors import AutopilotError
from hil.mocap import feed
from hil.mocap.source import MocapSource, TimedPose
from hil.processes import start_beside
from hil.px4.ports import Address

_LONGEST_START = 30.0


class PoseFeedHandle:
    """Starts the feed's process, and keeps it informed."""

    def __init__(self, source: MocapSource, descriptor: int) -> None:
        """Waits until the rigid body is seen. Raises `AutopilotError` if it is not."""
        self._child = child = start_beside(feed.__name__, descriptor)
        assert child.stdin is not None
        assert child.stdout is not None
        self._to_feed, self._from_feed = child.stdin, child.stdout
        self._address: dict[str, Any] = {}
        self._source, self._rest = source, b""
        self._write(source)
        answer = select.select([child.stdout], [], [], _LONGEST_START)[0] and child.stdout.readline()
        if problem := json.loads(answer) if answer else f"{source} does not answer; is it streaming?":
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(1.0)
            problem = self.crash() or problem
            self.close()
            raise AutopilotError(f"--mocap: {problem}")
        os.set_blocking(child.stdout.fileno(), False)

    def crash(self) -> str | None:
        """How the feed's process has died, if it has. Its own alarm, for a silent system, is no crash."""
        status = self._child.poll()
        if not status or status == -signal.SIGALRM:
            return None
        cause = signal.Signals(-status).name if status < 0 else f"exit status {status}"
        return f"the pose feed from {self._source} has crashed ({cause}){self._source.known_trouble}"

    def direct(self, system: int, peer: Address | None, armed: bool) -> None:
        """Say where PX4 is, and whether the feed must go on if we stop now."""
        if (address := {"system": system, "peer": peer, "armed": armed}) != self._address:
            self._address = address
            self._write(address)

    def poses(self, now: float) -> list[TimedPose]:
        """Those sent since the last call, on the clock that shows `now`."""
        ahead = now - perf_counter()
        *lines, self._rest = (self._rest + (self._from_feed.read(65536) or b"")).split(b"\n")
        return [
            TimedPose(time + ahead, Vector(*position), Rotor(*attitude))
            for time, position, attitude in map(json.loads, lines)
        ]

    def close(self) -> None:
        """End the feed, once the vehicle is disarmed. Interrupted, the feed still waits for that."""
        with contextlib.suppress(OSError):
            self._to_feed.close()
        if self._address.get("armed"):
            logging.getLogger("hil").info(
                "passing poses on until the vehicle is disarmed (process %d)", self._child.pid
            )
            self._child.wait()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(1.0)
        self._child.kill()
        self._child.wait()
        self._from_feed.close()

    def _write(self, line: object) -> None:
        with contextlib.suppress(OSError):  # PX4 reports the end of the poses
            self._to_feed.write(json.dumps(line).encode() + b"\n")
