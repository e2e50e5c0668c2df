"""Spreads cases over processes, here or on a Dask cluster, and survives the loss of any of them."""

import itertools
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from pathlib import Path
from typing import Any

from gacore.jit import usable_cores
from hil.campaign.cases import Case
from hil.campaign.flights import LOST, Job, MismatchError, Result, fly_cases, result
from hil.errors import AutopilotError, HilError, InputError
from hil.options import RunMode
from hil.runner import px4_process
from hil.runner.child import die_with_parent

_DIRECT_BATCH = 32
LEAST_IN_LANES = 200
"""Flights. Fewer are over in seconds, and compiling for lanes takes most of a minute."""
_MOST_LOSSES_IN_A_ROW = 10


class Workers:
    """Processes on this machine."""

    def __init__(self, count: int | None) -> None:
        self.count = count or usable_cores()
        self._pool: Executor | None = None
        self._others = set(multiprocessing.active_children())

    def submit(self, job: Job, batch: list[Case]) -> Future[list[Result]]:
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            pinned = job.px4 is not None and self.count >= usable_cores()
            self._pool = ProcessPoolExecutor(
                self.count, context, _start_worker, (context.Value("i") if pinned else None,)
            )
        return self._pool.submit(fly_cases, job, batch)

    def recover(self) -> None:
        """Start afresh after a death, which breaks the whole pool."""
        self.close()

    def close(self) -> None:
        for child in set(multiprocessing.active_children()) - self._others:
            child.kill()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._pool = None


def _start_worker(cores_taken: Any) -> None:
    """With a shared counter, each worker and its PX4 keep to a core, and do not wait for another pair's."""
    die_with_parent()
    if cores_taken is not None and sys.platform == "linux":
        with cores_taken.get_lock():
            cores_taken.value += 1
            cores = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, [cores[cores_taken.value % len(cores)]])
    if hasattr(
        os, "setpgrp"
    ):  # Ctrl-C is for the parent, which must not take an interrupted flight for a result
        os.setpgrp()


class Cluster(Workers):
    """The workers of a Dask scheduler. They need this package, and any files that the scenario names."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs Dask: install this package with the extra "dask"') from None
        try:
            self._client: Any = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self.count = sum(self._client.nthreads().values())
        if not self.count:
            self._client.close()
            raise InputError(f"the Dask scheduler at {address} has no workers")
        self._executor: Executor = self._client.get_executor(pure=False)

    def submit(self, job: Job, batch: list[Case]) -> Future[list[Result]]:
        return self._executor.submit(fly_cases, job, batch)

    def recover(self) -> None:
        """Check that the scheduler is still there. Dask restarts its own workers."""
        if self._client.status != "running":
            raise HilError("the Dask scheduler has gone; run the same command again to resume")

    def close(self) -> None:
        self._client.close()


def px4_build_for(mode: RunMode, given: Path | None) -> Path | None:
    """The build that a campaign's flights start, if they need one.

    Side-by-side flights start a PX4 each, so none may take one that is running.
    """
    if mode.traits.autopilot != "px4":
        return None
    if (build := px4_process.find_build(given)) is None:
        raise AutopilotError(px4_process.how_to_get_one(given))
    return build


def fly_all(job: Job, cases: Iterable[Case], workers: Workers, keep: Callable[[list[Result]], None]) -> None:
    """Fly the cases on the workers. `keep` gets every result once, in any order."""
    size = _DIRECT_BATCH if job.is_batched else 1
    width = min(workers.count, len(px4_process.INSTANCES)) if job.px4 else 2 * workers.count
    cases = iter(cases)
    first = list(itertools.islice(cases, LEAST_IN_LANES))
    job = job._replace(in_lanes=len(first) == LEAST_IN_LANES)
    batches = _batches(itertools.chain(first, cases), size)
    running: dict[Future[list[Result]], list[Case]] = {}
    while True:
        suspects: list[Case] = []
        for batch in itertools.islice(batches, width - len(running)):
            try:
                running[workers.submit(job, batch)] = batch
            except BrokenExecutor:
                suspects += batch
        if not running and not suspects:
            return
        done = wait(running, return_when=FIRST_COMPLETED).done
        if suspects or any(map(_failed, done)):
            done = wait(running).done
        for future in done:
            batch = running.pop(future)
            if _failed(future):
                suspects += batch
            else:
                keep(future.result())
        if suspects:
            _fly_one_by_one(job, suspects, workers, keep)


def _batches(cases: Iterator[Case], size: int) -> Iterator[list[Case]]:
    while batch := list(itertools.islice(cases, size)):
        yield batch


def _failed(future: Future[list[Result]]) -> bool:
    """Whether its worker was lost. A mismatch is no such loss, and comes out with the result."""
    return future.cancelled() or not isinstance(future.exception(), MismatchError | None)


def _fly_one_by_one(
    job: Job, suspects: list[Case], workers: Workers, keep: Callable[[list[Result]], None]
) -> None:
    """A worker died with these on board. Only a case that kills one on its own is given up."""
    workers.recover()
    losses = 0
    for case in suspects:
        try:
            flown, losses = workers.submit(job, [case]).result(), 0
        except MismatchError:
            raise
        except Exception as error:
            flown, losses = [result(case, LOST, f"its worker died ({type(error).__name__})")], losses + 1
            if losses >= _MOST_LOSSES_IN_A_ROW:
                raise HilError(f"every flight kills its worker: {error}") from None
            workers.recover()
        keep(flown)
