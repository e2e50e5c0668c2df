"""Constant arguments of a kernel, converted to bytes once instead of at every call.

A packed value is a fingerprint of its type, followed by its numbers as doubles.
"""

import struct
import zlib
from collections.abc import Hashable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gacore._compiler.counted import CAPACITY, Counted, Items, any_entry, is_counted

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
    if is_counted(value):
        return type(value), shape_of(any_entry(value))
    if isinstance(value, tuple):
        return type(value), *[float if type(part) is float else shape_of(part) for part in value]
    if isinstance(value, np.ndarray):
        flags = value.flags  # a single column is in both orders, and counts as C
        order = "C" if flags.c_contiguous else flags.f_contiguous
        return value.dtype, value.ndim, order, flags.writeable, flags.aligned
    return type(value), value.shape if isinstance(value, PackedBytes) else None


def numbers_in(value: Any) -> list[float]:
    """The numbers in a nested tuple, in order. None counts as no number."""
    if is_counted(value):
        return list(_counted_numbers(value))
    if not isinstance(value, tuple):
        return [] if value is None else [value]
    numbers: list[float] = []
    for part in value:
        if type(part) is float:
            numbers.append(part)
        else:
            numbers.extend(numbers_in(part))
    return numbers


def _counted_numbers(counted: Counted) -> list[float]:
    """`Items` keep theirs, since a campaign packs the same geometry again and again."""
    if (known := vars(counted).get("numbers")) is not None:
        return known  # type: ignore[no-any-return]
    unused = len(numbers_in(any_entry(counted))) * (CAPACITY - len(counted))
    numbers = [float(len(counted)), *numbers_in(tuple(counted)), *[0.0] * unused]
    if isinstance(counted, Items):
        vars(counted)["numbers"] = numbers
    return numbers
