"""Has a second process compile a part of a first flight's kernels into the cache."""

import contextlib
import multiprocessing
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence

from gacore.jit import no_collection, usable_cores, when_compiling
from hil.runner.child import die_with_parent

Work = Sequence[Callable[[], object]]


@contextlib.contextmanager
def compiling_beside(work: Callable[[], Work]) -> Iterator[None]:
    """On a cold cache, have a second process make the calls of `work` beside us. They must pickle.

    Nothing depends on it: what it has not compiled when it is needed, this process does.
    """
    children: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        is_worker = multiprocessing.parent_process() is not None  # its campaign has every core busy
        if usable_cores() > 1 and not is_worker:
            with contextlib.suppress(OSError):
                child = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                )
                children.append(child)
                assert child.stdin is not None
                with child.stdin:
                    child.stdin.write(pickle.dumps(work()))

    try:
        with when_compiling(start):
            yield
    finally:
        for child in children:
            child.kill()
            child.wait()


if __name__ == "__main__":
    die_with_parent()
    with no_collection():
        for call in pickle.load(sys.stdin.buffer):
            call()
