"""Quick ways for named tuples into and out of machine code, where numba's own outlast the mathematics.

Going in, numba converts each number by itself. What does not change is `packed` once instead. Coming
out, it looks up each tuple's class and runs its `__new__`, both in Python. `as_result` does neither.
"""

import itertools
import struct
from collections.abc import Iterator
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, box, intrinsic, models, register_model, typeof_impl, unbox

T = TypeVar("T")


class _Bytes(bytes):
    content: Any


def packed(value: T) -> T:
    """Stands for nested tuples of numbers as an argument of a kernel, and is of no other use."""
    numbers = list(numbers_in(value))
    made = _Bytes(struct.pack(f"{len(numbers)}d", *numbers))
    made.content = numba.typeof(value)
    return cast(T, made)


def numbers_in(value: Any) -> Iterator[float]:
    if isinstance(value, tuple):
        for part in value:
            yield from numbers_in(part)
    elif value is not None:
        yield value


class _Wrapper(types.Type):  # type: ignore[misc]
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"{type(self).__name__}({content})")

    @property
    def key(self) -> Any:
        return self.content


class _Packed(_Wrapper):
    pass


class _Result(_Wrapper):
    pass


register_model(_Packed)(models.OpaqueModel)
typeof_impl.register(_Bytes)(lambda value, _: _Packed(value.content))
unbox(_Packed)(lambda _, value, unboxing: NativeValue(unboxing.pyapi.bytes_as_string(value)))


def load_numbers(context: Any, builder: Any, kind: Any, numbers: Any) -> Any:
    """Machine code that builds a nested tuple of this numba type from consecutive doubles."""
    places = itertools.count()

    def load(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [load(part) for part in kind])
        if kind is types.none:
            return context.get_dummy_value()
        number = builder.load(cgutils.gep(builder, numbers, next(places)), align=1)
        return context.cast(builder, number, types.float64, kind)

    return load(kind)


@intrinsic  # type: ignore[untyped-decorator]
def unpacked(_: Any, arguments: Any) -> Any:
    """A kernel's arguments, with the tuples that the packed ones stand for."""
    plain = types.Tuple([kind.content if isinstance(kind, _Packed) else kind for kind in arguments])

    def unpack(context: Any, builder: Any, _: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, given[0], len(arguments))
        for index, kind in enumerate(arguments):
            if isinstance(kind, _Packed):
                numbers = builder.bitcast(
                    values[index], context.get_value_type(types.CPointer(types.float64))
                )
                values[index] = load_numbers(context, builder, kind.content, numbers)
        return context.make_tuple(builder, plain, values)

    return plain(arguments), unpack


@register_model(_Result)
class _ResultModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, result: _Result) -> None:
        super().__init__(manager, result, [("content", result.content)])


@intrinsic  # type: ignore[untyped-decorator]
def as_result(_: Any, content: Any) -> Any:
    """Marks what a kernel returns. Python receives the same value as without it."""

    def wrap(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.make_anonymous_struct(
            builder, arguments, context.get_value_type(signature.return_type)
        )

    return _Result(content)(content), wrap


@box(_Result)  # type: ignore[untyped-decorator]
def _to_python(result: _Result, value: Any, boxing: Any) -> Any:
    python, builder = boxing.pyapi, boxing.builder
    makers = (tuple.__new__, *dict.fromkeys(_classes_in(result.content)))
    table = python.unserialize(python.serialize_object(makers))

    def convert(kind: Any, native: Any) -> Any:
        if not isinstance(kind, types.BaseTuple):
            return boxing.box(kind, native)
        parts = python.tuple_new(len(kind))
        for index, part in enumerate(kind):
            python.tuple_setitem(parts, index, convert(part, builder.extract_value(native, index)))
        if not isinstance(kind, types.BaseNamedTuple):
            return parts
        new, named = (python.tuple_getitem(table, at) for at in (0, makers.index(kind.instance_class)))
        made = python.call_function_objargs(new, [named, parts])
        python.decref(parts)
        return made

    converted = convert(result.content, builder.extract_value(value, 0))
    python.decref(table)
    return converted


def _classes_in(kind: Any) -> Iterator[type]:
    if isinstance(kind, types.BaseNamedTuple):
        yield kind.instance_class
    if isinstance(kind, types.BaseTuple):
        for part in kind:
            yield from _classes_in(part)
