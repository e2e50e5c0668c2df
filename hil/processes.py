"""Processes that work beside the runner, so that their work takes none of a control step's time."""

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Any

from hil.errors import HilError, InputError

Note = dict[str, Any]
"""What two of our processes tell each other: one datagram of JSON."""

_LOOPBACK = "127.0.0.1"
_LONGEST_END = 2.0
"""Seconds that a process gets to end by itself."""


def start_beside(module: str, descriptor: int | None = None) -> "subprocess.Popen[bytes]":
    """Run a module, with pipes to its input and output. It gets the descriptor as its argument."""
    shared = [] if descriptor is None else [descriptor]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *map(str, shared)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        pass_fds=shared,
        start_new_session=True,  # keeps Ctrl-C and Ctrl-Z from reaching it
        bufsize=0,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )


class NoteSocket:
    """A UDP socket for notes. It never blocks: what the other end has no room for is lost."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((_LOOPBACK, 0))
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]

    def connect(self, port: int) -> None:
        """From now on only that port is heard."""
        self._socket.connect((_LOOPBACK, port))

    def send(self, note: Note) -> None:
        with contextlib.suppress(OSError):
            self._socket.send(json.dumps(note).encode())

    def receive(self, most: int) -> list[Note]:
        """Those that are waiting, up to `most`."""
        notes: list[Note] = []
        with contextlib.suppress(OSError, ValueError):
            while len(notes) < most:
                notes.append(json.loads(self._socket.recv(65536)))
        return notes

    def close(self) -> None:
        self._socket.close()


class SideProcess(NoteSocket):
    """The runner's end of a process that it exchanges notes with. The other end is a `RunnerEnd`."""

    def __init__(self, module: str, settings: Note) -> None:
        """Starts the module and waits for its `answer`. Raises `InputError` if it refuses the settings."""
        super().__init__()
        self._child = child = start_beside(module)
        assert child.stdin is not None
        assert child.stdout is not None
        self._lifeline = child.stdin
        line = b""
        with child.stdout, contextlib.suppress(OSError):
            child.stdin.write(json.dumps({"port": self.port, "settings": settings}).encode() + b"\n")
            line = child.stdout.readline()
        self.answer: Note = json.loads(line or "{}")
        if "port" not in self.answer:
            self.close()
            refusal = self.answer.get("refusal")
            raise InputError(refusal) if refusal else HilError(f"the process {module} did not start")
        self.connect(self.answer["port"])

    def close(self, patience: float = 0.0) -> None:
        """`patience` gives the process so many more seconds to end by itself."""
        with contextlib.suppress(OSError):
            self._lifeline.close()
        try:
            self._child.wait(_LONGEST_END + patience)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        super().close()


class RunnerEnd(NoteSocket):
    """A side process's link to the runner that has started it."""

    def __init__(self) -> None:
        super().__init__()
        greeting = json.loads(sys.stdin.buffer.readline())
        self.settings: Note = greeting["settings"]
        self.connect(greeting["port"])
        # Its input ends when the runner does, in whatever way.
        self._lifeline = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
        self._lifeline.start()

    @property
    def is_alive(self) -> bool:
        return self._lifeline.is_alive()

    def accept(self, **answer: Any) -> None:
        print(json.dumps({"port": self.port, **answer}), flush=True)

    def refuse(self, reason: str) -> None:
        print(json.dumps({"refusal": reason}), flush=True)

    def wait(self, seconds: float, others: Sequence[socket.socket] = ()) -> None:
        """Until there is something to read, here or on the others."""
        select.select([self._socket, *others], [], [], seconds)
