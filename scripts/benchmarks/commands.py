"""Start-up, memory and campaigns, timed on the commands themselves."""

import os
import statistics
import subprocess
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from tests.support.commands import command_line, settings


def _seconds(*arguments: object) -> float:
    """In a new process, as a user starts it. The tests' own helper would fork a warm one."""
    start = perf_counter()
    subprocess.run(command_line(*arguments), capture_output=True, check=True)
    return perf_counter() - start


def _to_first_step(folder: Path, cache: Path) -> tuple[float, bool]:
    """Seconds until the autopilot has answered, and whether compiling was announced."""
    start, announced = perf_counter(), False
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    with subprocess.Popen(
        command_line("run", "--out", folder), stderr=subprocess.PIPE, text=True, env=environment
    ) as run:
        for line in run.stderr:
            announced |= "compiling" in line
            if "phase: configuring" in line:
                run.kill()
                break
    return perf_counter() - start, announced


def start_up(_: Namespace, scratch: Path) -> Iterator[str]:
    yield f"--help {statistics.median(_seconds('run', '--help') for _ in range(5)):.2f} s"
    cold, announced = _to_first_step(scratch / "cold", scratch / "cache")
    warm = statistics.median(_to_first_step(scratch / str(run), scratch / "cache")[0] for run in range(3))
    notice = "announced" if announced else "NOT announced"
    yield f"first step after {cold:.1f} s with compiling ({notice}), then {warm:.1f} s"
    _seconds("run", "--no-report", "--out", scratch / "flown")
    yield f"the report of rose, as a command of its own: {_seconds('report', scratch / 'flown'):.1f} s"


def memory(_: Namespace, scratch: Path) -> Iterator[str]:
    for duration in (25, 250):
        flight = [
            "run",
            *settings(f"duration={duration}", "trajectory.climb=0"),
            "--out",
            scratch / str(duration),
        ]
        run = subprocess.Popen(command_line(*flight), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(run.pid, 0)
        run.returncode = os.waitstatus_to_exitcode(status)
        yield f"rose for {duration} s, with report: {usage.ru_maxrss / 1024:.0f} MB (exit {run.returncode})"


def campaigns(_: Namespace, scratch: Path) -> Iterator[str]:
    for flights in (1, 1000, 10_000):  # the first only compiles
        (scratch / "campaign.toml").write_text(f'scenario = "rose"\nsamples = {flights}\n')
        took = _seconds("sweep", scratch / "campaign.toml", "--out", scratch / str(flights))
        if flights > 1:
            yield f"{flights:,} flights of rose in {took:.1f} s"
