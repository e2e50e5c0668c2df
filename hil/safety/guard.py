"""The guard: a process that shares the runner's link, and speaks up only if the runner falls silent.

It sends the tilt back to zero and, if PX4 is still in offboard, asks for Hold or Land. It imports
little, so that it starts at once and cannot fail as the runner can.
"""

import contextlib
import json
import os
import select
import sys
from datetime import datetime
from time import monotonic
from typing import Any

from hil.px4.messages import IDENTITY, mode_message, request_message
from hil.px4.modes import Mode
from hil.px4.wire import Encoder, Message, mavlink
from hil.safety.priority import GUARD, real_time_priority
from hil.safety.shared_link import SharedLink

TIMEOUT = 0.15
"""Seconds without a beat after which the runner counts as frozen. PX4's own failsafe takes 0.3."""
WATCH, REST, READY, ACTED = b"watch", b"rest", b"ready", b"acted"
_INSIST_FOR, _REPEAT = 2.0, 0.05


class Guard:
    """The guard process's watch over the runner, and its take-over."""

    def __init__(self, descriptor: int) -> None:
        self.instructions: dict[str, Any] = {}
        """system, peer (for UDP), level (the frames that command zero tilt, in hexadecimal), mode and log."""
        self._link = SharedLink(descriptor)
        self._encode = Encoder(*IDENTITY)

    def watch(self) -> None:
        """Watch the runner's heartbeats until its end of standard input closes."""
        watching, acted, rest = False, False, b""
        _tell_runner(READY)
        while True:
            ready = select.select([0], [], [], TIMEOUT if watching and not acted else None)[0]
            data = os.read(0, 65536) if ready else b""
            if not data and watching and not acted:
                acted = True
                _tell_runner(ACTED)
                self.take_over("ended" if ready else "froze")
            if ready and not data:
                return
            *lines, rest = (rest + data).split(b"\n")
            for line in lines:
                if line in (WATCH, REST):
                    watching = line == WATCH
                else:
                    self.instructions = json.loads(line)

    def take_over(self, why: str) -> None:
        system, safe_mode, level = (
            self.instructions["system"],
            Mode[self.instructions["mode"]],
            self.instructions["level"],
        )
        started, mode = monotonic(), None
        self._listen(0.0)  # what is waiting may be from before a pilot took over
        while monotonic() - started < _INSIST_FOR:
            if level:
                self._write(bytes.fromhex(level))
            self._send(request_message(system, mavlink.MAVLINK_MSG_ID_HEARTBEAT))
            until = monotonic() + _REPEAT
            while (left := until - monotonic()) > 0.0:
                heard = self._listen(left)
                mode = heard or mode
                if heard is Mode.OFFBOARD:  # any other mode is a pilot's or a failsafe's choice
                    self._send(mode_message(system, safe_mode.custom_mode))
        seen = f"PX4 is in {mode}" if mode else "PX4 did not answer"
        levelled = "the tilt was sent to zero" if level else "PX4 has any tilt to level"
        line = f"guard: the runner {why} while it had the vehicle; {levelled}; {seen}\n"
        with contextlib.suppress(OSError), open(self.instructions["log"], "a", encoding="utf-8") as log:
            log.write(f"{datetime.now().isoformat(timespec='milliseconds')} {line}")
        with contextlib.suppress(OSError):
            os.write(2, line.encode())

    def _send(self, message: Message) -> None:
        self._write(self._encode(message))

    def _write(self, frames: bytes) -> None:
        self._link.write(frames, self.instructions["peer"])

    def _listen(self, seconds: float) -> Mode | None:
        heard = self._link.last_heartbeat(
            self.instructions["system"], bool(self.instructions["peer"]), seconds
        )
        return None if heard is None else Mode.from_custom_mode(heard.custom_mode)


def _tell_runner(word: bytes) -> None:
    with contextlib.suppress(OSError):
        os.write(1, word + b"\n")


if __name__ == "__main__":
    with real_time_priority(GUARD):
        Guard(int(sys.argv[1])).watch()
