"""Many worlds that one kernel steps in one call: several at a time in a processor's vectors, on all cores."""

import itertools
import logging
import math
import os
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, partial
from typing import Any, Generic, NamedTuple, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from gacore._compiler.batch_arguments import leaves, reader_of, shared_words, with_leaves, words_at
from gacore._compiler.digest import code_digest
from gacore._compiler.inlining import KNOWN_INTERNALS
from gacore._compiler.kernels import Kernel, jitable
from gacore._compiler.packing import BYTES_PER_NUMBER, packed, shape_of
from gacore._compiler.rows import read_row, row_of, row_reader, write_row

C = TypeVar("C")
S = TypeVar("S")
A = TypeVar("A")
R = TypeVar("R")

_NO_WORLD = -1.0
"""The number in a lane that only fills the last group."""
_ALIGNMENT = 64
"""Bytes. A vector that straddles two cache lines takes twice as long."""
_LEAST_GROUPS_PER_CORE = 16
"""With fewer, waking a thread takes longer than it saves. A group is one world, or one in each lane."""

LaneRun = Callable[[int, int, int, int, int], int]
"""`lanes.machine_code.LaneCode.run`."""

_log = logging.getLogger("gacore")


class World(NamedTuple, Generic[C, S, A]):
    """What one world has for itself."""

    constants: C
    state: S
    """These two are nested tuples of numbers."""
    arrays: A
    """A nested tuple of float64 or int64 arrays, which a step may change. It may be empty."""


class _Stored(NamedTuple):
    """A world as arrays. The first three have one row each."""

    number: NDArray[np.float64]
    constants: NDArray[np.float64]
    state: NDArray[np.float64]
    arrays: Any


def usable_cores() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


@jitable
def _step_stored(step: Any, stored: _Stored, like: tuple[Any, Any], shared: tuple[Any, ...]) -> None:
    number = int(stored.number[0, 0])
    if number >= 0:
        constants = read_row(stored.constants, 0, like[0])
        state = read_row(stored.state, 0, like[1])
        write_row(stored.state, 0, step(number, constants, state, stored.arrays, *shared))


class BatchKernel(Kernel[..., Any]):
    """The compiled forms of `step(number, constants, state, arrays, *shared)`, which returns the next state.

    `number` is the world's place in its batch. `shared` are what all worlds have in common: numbers,
    arrays, tuples of them, and `packed` values. A world may write there, but only where no other
    reads or writes.
    """

    def __init__(self, step: Callable[..., Any]) -> None:
        super().__init__(jitable(step), long_running=True)
        self._lane_codes: dict[Hashable, Any] = {}

    def step_in_python(self, stored: _Stored, like: Any, shared: Any) -> None:
        with np.errstate(over="ignore"):  # whole numbers wrap round, as in machine code
            _step_stored(self._function, stored, like, shared)

    def one_by_one(self, stored: _Stored, like: Any, shared: Any) -> Callable[[int, int, int, int], None]:
        """Machine code that steps worlds in turn, without Python's lock.

        It takes the first one's address, the bytes of each, how many there are, and the directory's address.
        """
        shape = shape_of((stored, like, shared))
        if shape not in self._entry_points:
            kind, step_world = self._for_kinds(stored, like, shared)
            step_world = jitable(step_world)

            def entry(start: int, size: int, count: int, directory: int) -> None:
                for world in range(count):
                    step_world(words_at(start + world * size), words_at(directory))

            self._entry_points[shape] = self._compile(entry, kind, (numba.types.intp,) * 4)
        return self._entry_points[shape]  # type: ignore[no-any-return]

    def in_lanes(self, stored: _Stored, like: Any, shared: Any) -> LaneRun | None:
        """None where there can be no such code, and `one_by_one` has to serve."""
        from gacore._compiler.lanes import machine_code, parsing

        shape = shape_of((stored, like, shared))
        if shape not in self._lane_codes:
            kind, step_world = self._for_kinds(stored, like, shared)
            target = f"{machine_code.processor()} {code_digest(machine_code.__name__)}"
            try:
                with self._compiling(kind, target, "for many worlds at once ") as (folder, on_a_miss):
                    self._lane_codes[shape] = machine_code.LaneCode(step_world, folder, on_a_miss)
            except parsing.UnsupportedCodeError as error:
                _log.warning("%s steps one world at a time, which is slower: %s", self.name, error)
                self._lane_codes[shape] = None
        code = self._lane_codes[shape]
        return code.run if code else None

    def _for_kinds(self, stored: _Stored, like: Any, shared: Any) -> tuple[Any, Callable[[Any, Any], None]]:
        """The numba type of such arguments, and the step for pointers to a world and to the directory."""
        step = self._function
        kinds = numba.typeof(stored), numba.typeof((like, *shared))
        read_arguments = reader_of(*kinds)

        def step_world(memory: Any, directory: Any) -> None:
            own, given = read_arguments(memory, directory)
            _step_stored(step, own, given[0], given[1:])

        return numba.types.Tuple(kinds), step_world


@cache
def _lanes_here() -> int:
    if numba.config.DISABLE_JIT:
        return 1
    if not KNOWN_INTERNALS:
        _log.warning(
            "batches step one world at a time, which is slower: numba %s is new to us", numba.__version__
        )
        return 1
    from gacore._compiler.lanes.widening import LANES

    return LANES


class Batch(Generic[C, S, A]):
    """Worlds of one shape, with the kernel that steps them.

    A world's results are the same to the last bit whatever else is in the batch, on any number of cores, and
    with or without `in_lanes`. That makes the steps several times faster, but takes longer to compile.
    """

    def __init__(
        self,
        kernel: BatchKernel,
        worlds: Sequence[World[C, S, A]],
        *,
        in_lanes: bool = True,
        cores: int | None = None,
    ) -> None:
        self._kernel = kernel
        self._count = len(worlds)
        self._cores = cores or usable_cores()
        self._packed_like = packed((worlds[0].constants, worlds[0].state))
        self._read_state = row_reader(worlds[0].state)
        self._stored_like = _stored(worlds[0])
        self._starts = list(
            itertools.accumulate((array.size for array in leaves(self._stored_like)), initial=0)
        )
        self._own_words = [
            word
            for start, array in zip(self._starts, leaves(self._stored_like), strict=False)
            for word in (start, *array.shape)
        ]
        self._lanes = _lanes_here() if in_lanes else 1
        self._memory = _aligned_zeros((math.ceil(self._count / self._lanes), self._starts[-1], self._lanes))
        """By group, by the place in a world's memory, and by lane."""
        numbers = np.arange(self._memory[:, 0].size).reshape(-1, self._lanes)
        self._memory[:, 0] = np.where(numbers < self._count, numbers, _NO_WORLD)
        for number, world in enumerate(worlds):
            if number == 0 or world is not worlds[number - 1]:
                arrays = list(leaves(_stored(world)))
                if [array.shape for array in arrays] != [array.shape for array in leaves(self._stored_like)]:
                    raise ValueError(f"world {number} has another shape than the first")
                filled = [
                    (start, array.ravel().view(np.float64))
                    for start, array in zip(self._starts, arrays, strict=False)
                    if array.any()
                ]
            memory = self._memory_of(number)
            for start, words in filled:
                memory[start : start + len(words)] = words

    def __len__(self) -> int:
        return self._count

    def step(self, *shared: Any) -> None:
        """Call the kernel once for each world."""
        if numba.config.DISABLE_JIT:
            for number in range(self._count):
                self._kernel.step_in_python(self._views(self._memory_of(number)), self._packed_like, shared)
            return
        directory = np.array(self._own_words + shared_words((self._packed_like, shared)), np.int64)
        arguments = self._stored_like, self._packed_like, shared
        if self._lanes > 1 and (run := self._kernel.in_lanes(*arguments)):
            self._step_in_lanes(run, directory.ctypes.data)
        else:
            self._step_one_by_one(self._kernel.one_by_one(*arguments), directory.ctypes.data)

    def state_of(self, number: int) -> S:
        return self._read_state(self._memory_of(number)[self._starts[2] : self._starts[3]].tolist())

    def arrays_of(self, number: int) -> A:
        """Views, through which that world's arrays can be read and written."""
        arrays: A = self._views(self._memory_of(number)).arrays
        return arrays

    def set_constants(self, number: int, constants: C) -> None:
        self._memory_of(number)[self._starts[1] : self._starts[2]] = row_of(constants)

    def _step_in_lanes(self, run: LaneRun, directory: int) -> None:
        groups, size, _ = self._memory.shape
        next_group = np.zeros(1, np.int64)
        work = partial(run, self._memory.ctypes.data, size, groups, next_group.ctypes.data, directory)
        if any(self._on_all_cores(work, groups)):
            raise RuntimeError(
                f"{self._kernel.name} raised an exception; without in_lanes you will see which"
            )

    def _step_one_by_one(self, run: Callable[[int, int, int, int], None], directory: int) -> None:
        by_world = self._memory.transpose(0, 2, 1)
        memory = np.ascontiguousarray(by_world)  # a copy only where the lanes have turned out not to serve
        start, size = memory.ctypes.data, memory.shape[2] * BYTES_PER_NUMBER
        share = max(self._count // (4 * self._cores), _LEAST_GROUPS_PER_CORE)
        firsts = iter(range(0, self._count, share))

        def work() -> None:
            for first in firsts:
                run(start + first * size, size, min(share, self._count - first), directory)

        self._on_all_cores(work, self._count)
        if self._lanes > 1:
            by_world[:] = memory

    def _on_all_cores(self, work: Callable[[], R], groups: int) -> list[R]:
        """Each call of `work` takes groups until none is left."""
        threads = min(self._cores, groups // _LEAST_GROUPS_PER_CORE)
        helpers = [_threads(os.getpid()).submit(work) for _ in range(threads - 1)]
        try:
            own = work()
        finally:  # they write to memory that the caller keeps alive
            running = [helper for helper in helpers if not helper.cancel()]
            wait(running)
        return [own, *(helper.result() for helper in running)]

    def _memory_of(self, number: int) -> NDArray[np.float64]:
        if not 0 <= number < self._count:
            raise IndexError(f"the batch has no world {number}")
        return self._memory[number // self._lanes, :, number % self._lanes]

    def _views(self, memory: NDArray[np.float64]) -> _Stored:
        parts = zip(self._starts, leaves(self._stored_like), strict=False)
        views = (
            memory[start : start + like.size].view(like.dtype).reshape(like.shape) for start, like in parts
        )
        stored: _Stored = with_leaves(self._stored_like, views)
        return stored


def _stored(world: World[Any, Any, Any]) -> _Stored:
    arrays = list(leaves(world.arrays))
    if not all(isinstance(array, np.ndarray) and array.dtype in (np.float64, np.int64) for array in arrays):
        raise TypeError("a batch's arrays must be of float64 or int64")
    rows = (np.array([row_of(numbers)], float) for numbers in (0.0, world.constants, world.state))
    return _Stored(
        next(rows), next(rows), next(rows), with_leaves(world.arrays, map(np.ascontiguousarray, arrays))
    )


def shape_of_world(world: World[Any, Any, Any]) -> Hashable:
    """A key that is equal for worlds which can share a batch."""
    return shape_of(world[:2]), *((array.dtype, array.shape) for array in leaves(world.arrays))


def _aligned_zeros(shape: tuple[int, ...]) -> NDArray[np.float64]:
    size = math.prod(shape)
    spare = np.zeros(size + _ALIGNMENT // BYTES_PER_NUMBER)
    start = -spare.ctypes.data % _ALIGNMENT // BYTES_PER_NUMBER
    return spare[start : start + size].reshape(shape)


@cache
def _threads(_process: int) -> ThreadPoolExecutor:
    """A pool for each process, since a forked one has lost its parent's threads."""
    return ThreadPoolExecutor(usable_cores(), "batch")
