"""Finds Gazebo, runs it for one flight, and reads the truth from it."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from hil.errors import AutopilotError
from hil.gazebo.folder import WORLD_FILE
from hil.gazebo.model import SPEEDS_TOPIC
from hil.gazebo.truth import GazeboPlant, Message
from hil.gazebo.world import STATE_TOPIC
from hil.px4.ports import LOOPBACK
from hil.runner.child import Child

HOW_TO_GET_IT = "install Gazebo Harmonic as docs/modes.md says, so that `gz sim --versions` works"
_OLDEST_VERSION = 8
"""Of gz-sim. It is Harmonic's, and PX4 takes no older one."""
_LONGEST_ANSWER = 30.0
"""Seconds for `gz` to tell its version."""
_YIELDING = 10
"""Niceness. Beside a busy program it still leaves Gazebo a tenth of the core."""
_PIPE_SIZE = 1 << 16


def installed_version() -> str | None:
    """That of the `gz sim` on the PATH, if it is new enough."""
    if program := shutil.which("gz"):
        with contextlib.suppress(OSError, ValueError, IndexError, subprocess.SubprocessError):
            answer = subprocess.check_output(
                [program, "sim", "--versions"], stderr=subprocess.DEVNULL, timeout=_LONGEST_ANSWER, text=True
            )
            version = answer.split()[0]
            return version if int(version.split(".")[0]) >= _OLDEST_VERSION else None
    return None


def has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def private_transport() -> dict[str, str]:
    """The environment of programs that find one another on loopback only, and no other Gazebo."""
    return {"GZ_IP": LOOPBACK, "GZ_PARTITION": f"hil-{secrets.token_hex(4)}", "GZ_RELAY": ""}


class GazeboProcess:
    """A Gazebo that we started on the world in `folder`, where its console is too."""

    def __init__(
        self, folder: Path, model: str, plant: GazeboPlant, seed: int, core: int | None, window: bool
    ) -> None:
        """The `core` is PX4's."""
        self.plant = plant
        self.transport = private_transport()
        self._console = folder / "console.txt"
        self._environment = os.environ | self.transport | {"GZ_SIM_RESOURCE_PATH": "."}
        with contextlib.ExitStack() as self._children:
            # Gazebo takes a seed of 0 for none.
            self._server = self._start(
                "Gazebo", "sim", "-s", "-r", "--seed", str(seed % 2**31 + 1), WORLD_FILE, core=core
            )
            self._echoes = [
                self._echo(STATE_TOPIC, plant.take_state),
                self._echo(f"/{model}/{SPEEDS_TOPIC}", plant.take_speeds),
            ]
            if window:
                self._start("Gazebo's window", "sim", "-g")
            self._children = self._children.pop_all()

    def _start(self, name: str, *arguments: str, core: int | None = None, piped: bool = False) -> Child:
        child = Child(name, ["gz", *arguments], self._console, self._environment, core, piped)
        self._children.callback(child.stop)
        return child

    def _echo(self, topic: str, take: Callable[[Message], None]) -> "_Echo":
        arguments = ("topic", "--echo", "--json-output", "--topic", topic)
        return _Echo(self._start(f"Gazebo's echo of {topic}", *arguments, piped=True), take)

    def _give_way(self) -> None:
        """Have Gazebo take its next step only once PX4, on the same core, has done with the last.

        Nothing else makes it wait, and a PX4 that is kept from its core loses IMU samples. On Linux this
        lowers only the thread that steps, and not those that publish.
        """
        with contextlib.suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, self._server.pid)
            os.setpriority(os.PRIO_PROCESS, self._server.pid, niceness + _YIELDING)

    def follow(self) -> float:
        """Take in all that has come, and return Gazebo's time. Raises `AutopilotError` if it has ended."""
        for child in (self._server, *(echo.child for echo in self._echoes)):
            if ending := child.diagnosis():
                raise AutopilotError(ending)
        had_begun = self.plant.time > 0.0
        for echo in self._echoes:
            echo.read()
        if self.plant.time > 0.0 and not had_begun:  # by now it has made its other threads
            self._give_way()
        return self.plant.time

    def console_tail(self) -> str:
        return self._server.console_tail()

    def stop(self) -> None:
        self._children.close()


class _Echo:
    """A `gz topic` that prints a line for each message. Gazebo's transport has no package for pip."""

    def __init__(self, child: Child, take: Callable[[Message], None]) -> None:
        assert child.output is not None
        self.child = child
        self._take = take
        self._descriptor = child.output.fileno()
        self._rest = b""
        os.set_blocking(self._descriptor, False)

    def read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            *lines, self._rest = (self._rest + os.read(self._descriptor, _PIPE_SIZE)).split(b"\n")
            for line in lines:
                if line.startswith(b"{"):
                    self._take(json.loads(line))
