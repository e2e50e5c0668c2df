"""Many worlds that one kernel steps in one call: several at a time in a processor's vectors, on all cores."""

import itertools
import logging
import math
import os
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, Generic, NamedTuple, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from gacore._compiled import Kernel, jitable
from gacore._crossing import as_result, unpacked
from gacore._digest import code_digest
from gacore._inlining import KNOWN_INTERNALS
from gacore._lanes.machine_code import LaneCode, processor
from gacore._lanes.parsing import UnsupportedCodeError
from gacore._lanes.widening import LANES
from gacore._layout import leaves, reader_of, shared_words, with_leaves
from gacore._packing import BYTES_PER_NUMBER, packed, shape_of
from gacore._rows import read_row, row_of, row_reader, write_row

C = TypeVar("C")
S = TypeVar("S")
A = TypeVar("A")

_NO_WORLD = -1.0
"""The number in a lane that only fills the last group."""
_ALIGNMENT = 64
"""Bytes. A vector that straddles two cache lines takes twice as long."""
_LEAST_GROUPS_PER_CORE = 16
"""With fewer, waking a thread takes longer than it saves."""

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
        self._lane_codes: dict[Hashable, LaneCode | None] = {}

    def _plain(self) -> Callable[..., Any]:
        @np.errstate(over="ignore")  # whole numbers wrap round, as in machine code
        def step(stored: _Stored, like: Any, *shared: Any) -> None:
            _step_stored(self._function, stored, like, shared)

        return step

    def _entry(self) -> Callable[..., Any]:
        step = self._function

        def entry(arguments: tuple[Any, ...]) -> Any:
            given = unpacked(arguments)
            _step_stored(step, given[0], given[1], given[2:])
            return as_result(0)

        return entry

    def in_lanes(self, stored: _Stored, like: Any, shared: Any) -> LaneCode | None:
        """None where there can be no such code, and `bind` has to serve."""
        if numba.config.DISABLE_JIT or not KNOWN_INTERNALS:
            return None
        shape = shape_of((stored, like, shared))
        if shape not in self._lane_codes:
            try:
                self._lane_codes[shape] = self._compile_lanes(
                    numba.typeof(stored), numba.typeof((like, *shared))
                )
            except UnsupportedCodeError as error:
                _log.warning("%s steps one world at a time, which is slower: %s", self.name, error)
                self._lane_codes[shape] = None
        return self._lane_codes[shape]

    def _compile_lanes(self, own_kind: Any, shared_kind: Any) -> LaneCode:
        step = self._function
        read_arguments = reader_of(own_kind, shared_kind)

        def entry(memory: Any, layout: Any) -> None:
            stored, given = read_arguments(memory, layout)
            _step_stored(step, stored, given[0], given[1:])

        kind = numba.types.Tuple([own_kind, shared_kind])
        target = f"{processor()} {LANES} {code_digest(__name__)}"
        with self._compiling(kind, target, "for many worlds at once ") as (folder, on_a_miss):
            return LaneCode(entry, folder, on_a_miss)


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
        self._in_lanes = in_lanes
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
        self._lanes = LANES if in_lanes else 1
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
        layout = np.array(self._own_words + shared_words((self._packed_like, shared)), np.int64)
        code = self._in_lanes and self._kernel.in_lanes(self._stored_like, self._packed_like, shared)
        if not code:
            self._step_one_by_one(shared)
            return
        groups, size, _ = self._memory.shape
        next_group = np.zeros(1, np.int64)
        run = partial(
            code.run, self._memory.ctypes.data, size, groups, next_group.ctypes.data, layout.ctypes.data
        )
        threads = min(self._cores, groups // _LEAST_GROUPS_PER_CORE)
        helpers = [_threads(os.getpid()).submit(run) for _ in range(threads - 1)]
        try:
            status = run()
        finally:  # they write to the arrays above
            statuses = [helper.result() for helper in helpers if not helper.cancel()]
        if status or any(statuses):
            raise RuntimeError(
                f"{self._kernel.name} raised an exception; without in_lanes you will see which"
            )

    def state_of(self, number: int) -> S:
        return self._read_state(self._memory_of(number)[self._starts[2] : self._starts[3]].tolist())

    def arrays_of(self, number: int) -> A:
        """Views, through which that world's arrays can be read and written."""
        arrays: A = self._views(self._memory_of(number)).arrays
        return arrays

    def set_constants(self, number: int, constants: C) -> None:
        self._memory_of(number)[self._starts[1] : self._starts[2]] = row_of(constants)

    def _step_one_by_one(self, shared: Any) -> None:
        step = self._kernel.bind(self._stored_like, self._packed_like, *shared)
        for number in range(self._count):
            memory = self._memory_of(number)
            contiguous = np.ascontiguousarray(memory)
            step(self._views(contiguous), self._packed_like, *shared)
            if contiguous is not memory:
                memory[:] = contiguous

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
