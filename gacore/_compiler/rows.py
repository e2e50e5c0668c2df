"""Nested tuples of numbers as rows of an array, so that nobody counts columns."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import intrinsic, lower_builtin, overload, type_callable
from numpy.typing import NDArray

from gacore._compiler.counted import CAPACITY, any_entry, is_counted
from gacore._compiler.counted_code import count_numbers, load_numbers, store_numbers
from gacore._compiler.kernels import JIT_OPTIONS, jitable
from gacore._compiler.packing import numbers_in

T = TypeVar("T")


def row_of(value: Any) -> list[float]:
    """The numbers in a nested tuple, in order."""
    return numbers_in(value)


def write_row(table: NDArray[np.floating[Any]], index: int, value: Any) -> None:
    """Store a nested tuple in a row of a contiguous table that is just as wide."""
    row = row_of(value)
    _require_row(table, index, len(row))
    table[index] = row


def read_row(table: NDArray[np.floating[Any]], index: int, template: T) -> T:
    """The nested tuple in a row, shaped like `template`. Compiled, its `Slots` are the row's own numbers."""
    _require_row(table, index, len(row_of(template)))
    return from_row(table[index].tolist(), template)


@jitable
def _require_row(table: NDArray[np.floating[Any]], index: int, width: int) -> None:
    if not 0 <= index < table.shape[0]:
        raise IndexError("the table has no such row")
    if table.shape[1] != width:
        raise ValueError("the table is not as wide as the tuple")


def ring_length(least: float) -> int:
    """The length for a ring buffer with so many entries: a power of two, which `ring_place` needs."""
    return 1 << max(math.ceil(least) - 1, 0).bit_length()


@jitable
def ring_place(ring: NDArray[Any], count: int) -> int:
    """Where the entry with this running number is. A division would take as long as a rotor's whole step."""
    return count & (len(ring) - 1)


def from_row(numbers: Iterable[float], template: T) -> T:
    """The inverse of `row_of`, for plain Python. It takes only as many numbers as `template` has."""
    left = iter(numbers)

    def build(shape: Any) -> Any:
        if is_counted(shape):
            count, like = int(next(left)), any_entry(shape)
            return shape.of([build(like) for _ in range(CAPACITY)][:count], like)
        if not isinstance(shape, tuple):
            return None if shape is None else type(shape)(next(left))
        return tuple.__new__(
            type(shape), [next(left) if type(part) is float else build(part) for part in shape]
        )

    return cast(T, build(template))


def row_reader(template: T) -> Callable[[Sequence[float]], T]:
    """The same for many rows of one shape, which it reads several times faster."""
    places = itertools.count()

    def reader_of(shape: Any) -> Callable[[Sequence[float]], Any]:
        kind = type(shape)
        if shape is None:
            return lambda _: None
        if is_counted(shape):
            count, like = next(places), any_entry(shape)
            entries = [reader_of(like) for _ in range(CAPACITY)]
            return lambda row: kind.of([read(row) for read in entries[: int(row[count])]], like)
        if not isinstance(shape, tuple):
            place = next(places)
            return operator.itemgetter(place) if kind is float else lambda row: kind(row[place])
        if shape and all(type(part) is float for part in shape):
            taken = [next(places) for _ in shape]
            span = slice(taken[0], taken[-1] + 1)
            return lambda row: tuple.__new__(kind, row[span])
        readers = list(map(reader_of, shape))
        return lambda row: tuple.__new__(kind, [read(row) for read in readers])

    return reader_of(template)


def _start_of_row(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    table = context.make_array(kinds[0])(context, builder, values[0])
    index = context.cast(builder, values[1], kinds[1], types.intp)
    return cgutils.get_item_pointer(
        context, builder, kinds[0], table, [index, context.get_constant(types.intp, 0)]
    )


@intrinsic  # type: ignore[untyped-decorator]
def _read(_: Any, table: Any, index: Any, template: Any) -> Any:
    def read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _start_of_row(context, builder, signature.args, values)
        return load_numbers(context, builder, template, start, table.dtype)

    return template(table, index, template), read


@intrinsic  # type: ignore[untyped-decorator]
def _write(_: Any, table: Any, index: Any, value: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _start_of_row(context, builder, signature.args, values)
        store_numbers(context, builder, value, values[2], start, table.dtype)
        return context.get_dummy_value()

    return types.none(table, index, value), write


def _is_table(kind: Any) -> bool:
    is_array = isinstance(kind, types.Array) and isinstance(kind.dtype, types.Float)
    return is_array and (kind.ndim, kind.layout) == (2, "C")


@overload(read_row, strict=False, jit_options=JIT_OPTIONS)  # type: ignore[untyped-decorator]
def _compiled_read_row(table: Any, index: Any, template: Any) -> Any:
    width = count_numbers(template)

    def read(table: Any, index: Any, template: Any) -> Any:
        _require_row(table, index, width)
        return _read(table, index, template)

    return read if _is_table(table) else None


@overload(write_row, strict=False, jit_options=JIT_OPTIONS)  # type: ignore[untyped-decorator]
def _compiled_write_row(table: Any, index: Any, value: Any) -> Any:
    width = count_numbers(value)

    def write(table: Any, index: Any, value: Any) -> None:
        _require_row(table, index, width)
        _write(table, index, value)

    return write if _is_table(table) and table.mutable else None


def replaced(values: T, index: int, value: Any) -> T:
    """The same tuple of like parts with one of them changed, whatever its length."""
    numbers: Any = values
    if not 0 <= index < len(numbers):
        raise IndexError("the tuple has no such number")
    return cast(T, tuple.__new__(type(numbers), (*numbers[:index], value, *numbers[index + 1 :])))


@overload(replaced, strict=False, jit_options=JIT_OPTIONS)  # type: ignore[untyped-decorator]
def _compiled_replaced(values: Any, index: Any, value: Any) -> Any:
    def replace(values: Any, index: Any, value: Any) -> Any:
        if not 0 <= index < len(values):
            raise IndexError("the tuple has no such number")
        return tuple_setitem(values, index, value)

    return replace


def repeated(value: T, like: tuple[Any, ...]) -> tuple[T, ...]:
    """A tuple as long as another, with this value throughout."""
    return (value,) * len(like)


type_callable(repeated)(lambda _: lambda value, like: types.UniTuple(value, len(like)))


@lower_builtin(repeated, types.Any, types.BaseTuple)  # type: ignore[untyped-decorator]
def _compiled_repeated(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.make_tuple(builder, signature.return_type, [values[0]] * len(signature.return_type))
