"""Times several contenders in turns, since a virtual machine's speed changes from minute to minute."""

import contextlib
import os
import statistics
import subprocess
from collections.abc import Callable, Iterator, Mapping

Contender = Callable[[], float]
"""Does a second or so of work, and returns its steps a second."""

_TURNS = 15


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """Processes that are started meanwhile stay there."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [max(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextlib.contextmanager
def in_another_process(python: str, script: str, folder: str = ".") -> Iterator[Contender | None]:
    """`script` defines `turn()`. It is None if that cannot run."""
    serving = f"{script}\nimport sys\nfor _ in sys.stdin: print('steps', turn(), flush=True)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([python, "-c", serving], cwd=folder, text=True, bufsize=1, **pipes) as child:

        def turn() -> float:
            child.stdin.write("\n")
            return next((float(line.split()[1]) for line in child.stdout if line.startswith("steps")), 0.0)

        try:
            yield turn if turn() else None
        finally:
            child.kill()


def in_turns(contenders: Mapping[str, Contender]) -> dict[str, list[float]]:
    for turn in contenders.values():  # which compiles
        turn()
    turns = [{name: turn() for name, turn in contenders.items()} for _ in range(_TURNS)]
    return {name: [speeds[name] for speeds in turns] for name in contenders}


def compared(speeds: Mapping[str, list[float]], name: str, reference: str) -> str:
    """The medians of its speed and of each turn's own ratio."""
    line = f"{name}: {statistics.median(speeds[name]):,.0f} steps/s"
    if reference not in speeds or name == reference:
        return line
    ratios = [ours / theirs for ours, theirs in zip(speeds[name], speeds[reference], strict=True)]
    spread = f"single turns {min(ratios):.2f} to {max(ratios):.2f}"
    return f"{line}, {statistics.median(ratios):.2f} times {reference} ({spread})"
