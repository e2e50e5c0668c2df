"""Constant arguments of a kernel, converted to bytes once instead of at every call.

A packed value is a fingerprint of its type, followed by its numbers as doubles.
"""

import itertools
import struct
import zlib
from collections.abc import Hashable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils

T = TypeVar("T")

BYTES_PER_NUMBER = struct.calcsize("d")


class PackedBytes(bytes):
    """The bytes of a packed value, which know what they stand for."""

    content: Any
    """The numba type of the value."""
    shape: Hashable


_TYPES_BY_SHAPE: dict[Hashable, tuple[Any, float]] = {}
"""Each numba type with its fingerprint. Finding them takes longer than packing."""


def packed(value: T) -> T:
    """Stands for nested tuples of numbers as an argument of a kernel, and is of no other use."""
    if numba.config.DISABLE_JIT:
        return value
    shape = shape_of(value)
    if shape not in _TYPES_BY_SHAPE:
        kind = numba.typeof(value)
        _TYPES_BY_SHAPE[shape] = kind, fingerprint(kind)
    kind, mark = _TYPES_BY_SHAPE[shape]
    numbers = [mark, *numbers_in(value)]
    made = PackedBytes(struct.pack(f"{len(numbers)}d", *numbers))
    made.shape = shape
    made.content = kind
    return cast(T, made)


def fingerprint(kind: Any) -> float:
    """A number that tells a numba type from others, and is the same in every process."""
    return float(zlib.crc32(str(kind).encode()))


def shape_of(value: Any) -> Any:
    """A key that is equal for values of one numba type, and far quicker to find and to compare."""
    if isinstance(value, tuple):
        return type(value), *[float if type(part) is float else shape_of(part) for part in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return type(value), value.shape if isinstance(value, PackedBytes) else None


def numbers_in(value: Any) -> list[float]:
    """The numbers in a nested tuple, in order. None counts as no number."""
    if not isinstance(value, tuple):
        return [] if value is None else [value]
    numbers: list[float] = []
    for part in value:
        if type(part) is float:
            numbers.append(part)
        else:
            numbers.extend(numbers_in(part))
    return numbers


def count_numbers(kind: Any) -> int:
    """How many numbers a nested tuple of this numba type holds."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(count_numbers, kind))
    return 0 if kind is types.none else 1


def load_numbers(context: Any, builder: Any, kind: Any, numbers: Any, stored_as: Any = types.float64) -> Any:
    """Machine code that builds a nested tuple of this numba type from consecutive numbers."""
    places = itertools.count()

    def load(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [load(part) for part in kind])
        if kind is types.none:
            return context.get_dummy_value()
        number = builder.load(cgutils.gep(builder, numbers, next(places)), align=1)
        return context.cast(builder, number, stored_as, kind)

    return load(kind)
