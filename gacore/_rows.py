"""Nested tuples of numbers as rows of an array, so that nobody counts columns."""

import itertools
from collections.abc import Iterable
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from gacore._compiled import JIT_OPTIONS
from gacore._crossing import load_numbers, numbers_in

T = TypeVar("T")


def row_of(value: Any) -> list[float]:
    """The numbers in a nested tuple, in order."""
    return numbers_in(value)


def write_row(table: NDArray[np.float64], index: int, value: Any) -> None:
    """Store a nested tuple in a row of a contiguous table that is just as wide."""
    table[index] = row_of(value)


def read_row(table: NDArray[np.float64], index: int, template: T) -> T:
    """The nested tuple in a row, shaped like `template`."""
    return from_row(table[index].tolist(), template)


def from_row(numbers: Iterable[float], template: T) -> T:
    """The inverse of `row_of`, for plain Python. It takes only as many numbers as `template` has."""
    left = iter(numbers)

    def build(shape: Any) -> Any:
        if not isinstance(shape, tuple):
            return type(shape)(next(left))
        return tuple.__new__(
            type(shape), [next(left) if type(part) is float else build(part) for part in shape]
        )

    return cast(T, build(template))


def _start_of_row(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    table = context.make_array(kinds[0])(context, builder, values[0])
    index = context.cast(builder, values[1], kinds[1], types.intp)
    return cgutils.get_item_pointer(
        context, builder, kinds[0], table, [index, context.get_constant(types.intp, 0)]
    )


@intrinsic  # type: ignore[untyped-decorator]
def _read(_: Any, table: Any, index: Any, template: Any) -> Any:
    def read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return load_numbers(
            context, builder, template, _start_of_row(context, builder, signature.args, values)
        )

    return template(table, index, template), read


@intrinsic  # type: ignore[untyped-decorator]
def _write(_: Any, table: Any, index: Any, value: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, places = _start_of_row(context, builder, signature.args, values), itertools.count()

        def store(kind: Any, native: Any) -> None:
            if isinstance(kind, types.BaseTuple):
                for place, part in enumerate(kind):
                    store(part, builder.extract_value(native, place))
            else:
                builder.store(
                    context.cast(builder, native, kind, types.float64),
                    cgutils.gep(builder, start, next(places)),
                )

        store(value, values[2])
        return context.get_dummy_value()

    return types.none(table, index, value), write


overload(read_row, strict=False, jit_options=JIT_OPTIONS)(
    lambda table, index, template: lambda table, index, template: _read(table, index, template)
)
overload(write_row, strict=False, jit_options=JIT_OPTIONS)(
    lambda table, index, value: lambda table, index, value: _write(table, index, value)
)


def replaced(values: T, index: int, value: float) -> T:
    """The same tuple of numbers with one of them changed, whatever its length."""
    numbers: Any = values
    return cast(T, tuple.__new__(type(numbers), (*numbers[:index], value, *numbers[index + 1 :])))


overload(replaced, strict=False, jit_options=JIT_OPTIONS)(
    lambda values, index, value: lambda values, index, value: tuple_setitem(values, index, value)
)
