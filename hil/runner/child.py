"""Another project's program, run as a child that cannot outlive us."""

import contextlib
import ctypes
import os
import re
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from hil.errors import AutopilotError

_PR_SET_PDEATHSIG = 1


class Child:
    """It runs in the folder of its `console`, the file that gets what it prints."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        console: Path,
        environment: Mapping[str, str],
        core: int | None = None,
        piped: bool = False,
    ) -> None:
        """It is held to the `core`, if one is given. A `piped` one prints to us, but for its errors."""
        self.name = name
        self.console = console
        try:
            with console.open("ab") as file:
                self._process = subprocess.Popen(
                    command,
                    cwd=console.parent,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE if piped else file,
                    stderr=file,
                    process_group=0,  # keeps Ctrl-C from reaching it
                    preexec_fn=lambda: _prepare(core),
                )
        except OSError as error:
            raise AutopilotError(f"cannot start {command[0]}: {error.strerror}") from None
        self.output = self._process.stdout

    @property
    def pid(self) -> int:
        return self._process.pid

    def diagnosis(self, grace: float = 0.0) -> str | None:
        """What became of it, if it has ended within `grace` seconds."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            status = self._process.wait(grace)
            ending = (
                f"was killed by {signal.Signals(-status).name}"
                if status < 0
                else f"exited with status {status}"
            )
            return f"{self.name} {ending}. {self.console_tail()}"
        return None

    def console_tail(self) -> str:
        lines = re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", self.console.read_text(errors="replace")).splitlines()
        if not lines:
            return f"{self.console} is empty"
        return f"The end of {self.console}:" + "".join(f"\n  {line}" for line in lines[-6:])

    def stop(self) -> None:
        """Kill it, with all that it has started."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        if self.output:
            self.output.close()


def _prepare(core: int | None) -> None:
    die_with_parent()
    if core is not None and sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, [core])


def die_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
