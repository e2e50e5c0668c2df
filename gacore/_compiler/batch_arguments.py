"""How a batch's arguments reach its machine code: as a list of whole numbers, the directory.

A number takes one word. An array takes its place and then its shape. The place of a world's own array is an
offset into that world's memory, and that of a shared one is its address. A packed value takes its address.
"""

import ctypes
import itertools
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from gacore._compiler.counted_code import load_numbers
from gacore._compiler.crossing import content_of
from gacore._compiler.packing import PackedBytes


def leaves(tree: Any) -> Iterator[Any]:
    """All that is not a tuple in a nested one, in order."""
    if isinstance(tree, tuple):
        for part in tree:
            yield from leaves(part)
    else:
        yield tree


def with_leaves(tree: Any, new: Iterator[Any]) -> Any:
    """The same nesting around other leaves."""
    if isinstance(tree, tuple):
        return tuple.__new__(type(tree), [with_leaves(part, new) for part in tree])
    return next(new)


def shared_words(shared: Any) -> list[int]:
    """The directory of what all worlds have in common. The caller keeps that alive."""
    words: list[int] = []
    for leaf in leaves(shared):
        if isinstance(leaf, np.ndarray):
            if not leaf.flags.c_contiguous:
                raise TypeError("a batch's shared arrays must be contiguous")
            words += (leaf.ctypes.data, *leaf.shape)
        elif isinstance(leaf, PackedBytes):
            words.append(ctypes.cast(ctypes.c_char_p(leaf), ctypes.c_void_p).value or 0)
        elif isinstance(leaf, float):
            words += struct.unpack("q", struct.pack("d", leaf))
        elif leaf is not None:
            words.append(int(leaf))
    return words


def reader_of(own_kind: Any, shared_kind: Any) -> Callable[[Any, Any], Any]:
    """A function for compiled code: from a world's memory and the directory to a pair of these types."""

    def read(context: Any, builder: Any, signature: Any, pointers: Any) -> Any:
        memory, directory = pointers
        places = itertools.count()

        def word() -> Any:
            return builder.load(cgutils.gep(builder, directory, next(places)))

        def address() -> Any:
            return builder.load(
                builder.bitcast(cgutils.gep(builder, directory, next(places)), memory.type.as_pointer())
            )

        def value(kind: Any, is_own: bool) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [value(part, is_own) for part in kind])
            if isinstance(kind, types.Array):
                start = builder.gep(memory, [word()]) if is_own else address()
                return _array(context, builder, kind, start, [word() for _ in range(kind.ndim)])
            if kind is types.none:
                return context.get_dummy_value()
            if isinstance(kind, types.Float):
                return builder.bitcast(word(), ir.DoubleType())
            return context.cast(builder, word(), types.int64, kind)

        def shared_value(kind: Any) -> Any:
            if (content := content_of(kind)) is kind:
                return value(kind, False)
            numbers = builder.bitcast(address(), ir.DoubleType().as_pointer())
            return load_numbers(context, builder, content, cgutils.gep(builder, numbers, 1))

        own = value(own_kind, True)
        shared = context.make_tuple(builder, plain_kind, [shared_value(kind) for kind in shared_kind])
        return context.make_tuple(builder, signature.return_type, [own, shared])

    plain_kind = types.Tuple([content_of(kind) for kind in shared_kind])
    reader: Callable[[Any, Any], Any] = intrinsic(
        lambda _, memory, directory: (types.Tuple([own_kind, plain_kind])(memory, directory), read)
    )
    return reader


def _array(context: Any, builder: Any, kind: Any, start: Any, shape: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(start, array.data.type)
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def words_at(_: Any, address: Any) -> Any:
    """A pointer to a world's memory or to the directory, from its address."""
    kind = types.CPointer(types.int64)
    return kind(address), lambda context, builder, _, given: builder.inttoptr(
        given[0], context.get_value_type(kind)
    )
