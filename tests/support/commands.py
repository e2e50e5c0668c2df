"""Runs our commands as a user does, and reads what they leave."""

import contextlib
import importlib
import json
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pyulog import ULog

ROOT = Path(__file__).parents[2]
_WARM_PROCESS = "tests.support.warm_process"


def command_line(module, *arguments):
    return [sys.executable, "-m", f"hil.{module}" if module else "hil", *map(str, arguments)]


def hil(module, *arguments, timeout=280, env=None, cwd=None):
    """Run a command to its end. `env` has the variables to add."""
    with tempfile.TemporaryDirectory() as scratch:
        output, errors = Path(scratch, "output"), Path(scratch, "errors")
        with _started(module, arguments, output, errors, env, cwd) as child:
            status = child.wait(timeout)
        return subprocess.CompletedProcess(arguments, status, output.read_text(), errors.read_text())


def background(module, *arguments, output, env=None, cwd=None):
    """A command that is killed, by its id, on the way out. `output` gets all that it prints."""
    return _started(module, arguments, output, output, env, cwd)


@contextlib.contextmanager
def _started(module, arguments, output, errors, env, cwd):
    words, folder = command_line(module, *arguments), str(cwd or Path.cwd())
    environment = os.environ | (env or {})
    for file in (output, errors):
        file.write_text("")
    read_on_import = any(name.startswith("NUMBA_") for name, _ in environment.items() - os.environ.items())
    if not read_on_import and "forkserver" in multiprocessing.get_all_start_methods():
        child = _ForkedCommand(words[2], words[3:], folder, environment, output, errors)
    else:
        with output.open("a") as stdout, errors.open("a") as stderr:
            child = subprocess.Popen(words, stdout=stdout, stderr=stderr, env=environment, cwd=folder)
    try:
        yield child
    finally:
        child.kill()
        child.wait()
    assert "Traceback" not in errors.read_text(), errors.read_text()


class _ForkedCommand:
    """A command in a copy of the warm process, with as much of `subprocess.Popen` as the tests use."""

    def __init__(self, *task):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([_WARM_PROCESS])
        self._process = context.Process(target=_in_the_warm_process, args=task)
        with contextlib.chdir(ROOT):  # the server finds the module to preload by its folder
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, f"the command has not ended within {timeout} s"
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _in_the_warm_process(*task):
    importlib.import_module(_WARM_PROCESS).run_command(*task)


def children(process):
    return [
        int(child) for child in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    ]


def kill_with_its_guard(runner):
    """As the loss of their computer would."""
    [guard] = children(runner)
    os.kill(guard, signal.SIGSTOP)
    runner.kill()
    os.kill(guard, signal.SIGKILL)


def wait_for(condition, seconds=90.0, what="the condition"):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def wait_for_text(file, text, child=None, seconds=120.0):
    wait_for(lambda: text in file.read_text() or (child and child.poll() is not None), seconds, repr(text))
    assert text in file.read_text(), file.read_text()


def answer_the_bench(words, measure):
    """Run a bench command. `measure` gets the number in each question, and answers it. Returns the status."""
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as bench:
        asked = b""
        while letter := bench.stdout.read(1):
            asked += letter
            if asked.endswith(b"q to stop): "):
                number, asked = re.findall(rb" at ([+-][\d.]+)", asked)[-1], b""
                bench.stdin.write(f"{measure(float(number))}\n".encode())
    return bench.returncode


def settings(*pairs):
    return [word for pair in pairs for word in ("--set", pair)]


BRISK = settings("height=1.5", "px4.parameters.COM_DISARM_LAND=0.1", "px4.parameters.MPC_LAND_SPEED=1.3")
"""Little time for PX4's take-off and landing."""
SHORT = ["hover", *settings("duration=1", "wind.steady_ned=[0,3,0]"), *BRISK, "--no-report"]
"""The arguments of a brief flight."""


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


class Log:
    """A ULog, as pyulog reads it."""

    def __init__(self, folder_or_file):
        self.ulog = ULog(str(folder_or_file / "flight.ulg" if folder_or_file.is_dir() else folder_or_file))
        self.messages = [message.message for message in self.ulog.logged_messages]

    def time(self, topic):
        return self.ulog.get_dataset(topic).data["timestamp"] / 1e6

    def get(self, topic, fields, at=None):
        data = self.ulog.get_dataset(topic).data
        names = (
            fields.split()
            if fields.split()[0] in data
            else sorted(name for name in data if name.startswith(fields + "["))
        )
        columns = [
            data[name] if at is None else np.interp(at, self.time(topic), data[name]) for name in names
        ]
        return np.array(columns, dtype=float).T.squeeze()

    def entered(self, phase):
        """When the phase of this name began."""
        return next(
            message.timestamp / 1e6
            for message in self.ulog.logged_messages
            if message.message == f"phase: {phase}"
        )

    def errors(self):
        time = self.time("vehicle_local_position_setpoint")
        truth = self.get("vehicle_local_position_groundtruth", "x y z", time)
        return time, truth - self.get("vehicle_local_position_setpoint", "x y z")
