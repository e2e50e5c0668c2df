"""Quick ways for named tuples into and out of machine code, where numba's own outlast the mathematics.

Going in, numba makes a new Python float of each number, and `arguments_type` only reads it. What does not
change is `packed` once. Coming out, numba looks up each tuple's class and runs its `__new__`, both in
Python. `as_result` does neither.
"""

import itertools
import struct
from collections.abc import Hashable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, box, intrinsic, models, register_model, typeof_impl, unbox

T = TypeVar("T")


class _Bytes(bytes):
    content: Any
    shape: Hashable


_TYPES: dict[Hashable, Any] = {}


def shape_of(value: Any) -> Any:
    """Equal for values of one numba type, and far quicker to find and to compare than that."""
    if isinstance(value, tuple):
        return type(value), *[float if type(part) is float else shape_of(part) for part in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return type(value), value.shape if isinstance(value, _Bytes) else None


def packed(value: T) -> T:
    """Stands for nested tuples of numbers as an argument of a kernel, and is of no other use."""
    numbers = numbers_in(value)
    made = _Bytes(struct.pack(f"{len(numbers)}d", *numbers))
    made.shape = shape = shape_of(value)
    if shape not in _TYPES:
        _TYPES[shape] = numba.typeof(value)
    made.content = _TYPES[shape]
    return cast(T, made)


def numbers_in(value: Any) -> list[float]:
    if not isinstance(value, tuple):
        return [] if value is None else [value]
    numbers: list[float] = []
    for part in value:
        numbers.append(part) if type(part) is float else numbers.extend(numbers_in(part))
    return numbers


class _Wrapper(types.Type):  # type: ignore[misc]
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"{type(self).__name__}({content})")

    @property
    def key(self) -> Any:
        return self.content


class _Packed(_Wrapper):
    pass


class _Arguments(_Wrapper):
    pass


class _Result(_Wrapper):
    pass


@register_model(_Arguments)
@register_model(_Result)
class _WrapperModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, wrapper: _Wrapper) -> None:
        super().__init__(manager, wrapper, [("content", wrapper.content)])


def arguments_type(arguments: tuple[Any, ...]) -> Any:
    """The numba type with which a kernel takes these."""
    return _Arguments(numba.typeof(arguments))


def _slot(builder: Any, instance: Any, offset: int) -> Any:
    """Where a Python object keeps a pointer to another, `offset` bytes from its start."""
    return cgutils.pointer_add(builder, instance, offset, instance.type.as_pointer())


def _item(builder: Any, items: Any, index: int) -> Any:
    return _slot(builder, items, tuple.__basicsize__ + index * tuple.__itemsize__)


@unbox(_Arguments)  # type: ignore[untyped-decorator]
def _from_python(arguments: _Arguments, given: Any, unboxing: Any) -> Any:
    python, builder, context = unboxing.pyapi, unboxing.builder, unboxing.context
    misshapen, done = builder.append_basic_block(), builder.append_basic_block()
    value_type = context.get_value_type(arguments)
    result = cgutils.alloca_once(builder, value_type)

    def convert(kind: Any, instance: Any) -> Any:
        if isinstance(kind, types.Float):
            return python.float_as_double(instance)
        if not isinstance(kind, types.BaseTuple):
            return unboxing.unbox(kind, instance).value
        size, fitting = python.tuple_size(instance), builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("==", size, size.type(len(kind))), fitting, misshapen)
        builder.position_at_end(fitting)
        parts = [convert(part, builder.load(_item(builder, instance, at))) for at, part in enumerate(kind)]
        return context.make_tuple(builder, kind, parts)

    content = convert(arguments.content, given)
    builder.store(cgutils.make_anonymous_struct(builder, [content], value_type), result)
    builder.branch(done)
    builder.position_at_end(misshapen)
    python.err_set_string("PyExc_TypeError", "a kernel was given a tuple of another shape")
    builder.branch(done)
    builder.position_at_end(done)
    return NativeValue(builder.load(result), is_error=python.c_api_error())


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
def unpacked(_: Any, wrapper: Any) -> Any:
    """A kernel's arguments, with the tuples that the packed ones stand for."""
    arguments = wrapper.content
    plain = types.Tuple([kind.content if isinstance(kind, _Packed) else kind for kind in arguments])

    def unpack(context: Any, builder: Any, _: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, builder.extract_value(given[0], 0), len(arguments))
        for index, kind in enumerate(arguments):
            if isinstance(kind, _Packed):
                numbers = builder.bitcast(
                    values[index], context.get_value_type(types.CPointer(types.float64))
                )
                values[index] = load_numbers(context, builder, kind.content, numbers)
        return context.make_tuple(builder, plain, values)

    return plain(wrapper), unpack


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
    classes = tuple(dict.fromkeys(_classes_in(result.content)))
    table = _loaded_once(python, builder, classes)

    def convert(kind: Any, native: Any) -> Any:
        if not isinstance(kind, types.BaseTuple):
            return boxing.box(kind, native)
        parts = [convert(part, builder.extract_value(native, index)) for index, part in enumerate(kind)]
        made = python.tuple_new(len(kind))
        for index, part in enumerate(parts):
            builder.store(part, _item(builder, made, index))
        if isinstance(kind, types.BaseNamedTuple):
            # Laid out as a tuple is, it differs only in its class: the last field of any object.
            named = builder.load(_item(builder, table, classes.index(kind.instance_class)))
            python.incref(named)
            builder.store(named, _slot(builder, made, object.__basicsize__ - tuple.__itemsize__))
        return made

    return convert(result.content, builder.extract_value(value, 0))


def _loaded_once(python: Any, builder: Any, value: Any) -> Any:
    """A Python object that machine code, also from the cache, unpickles at its first call and keeps."""
    kept = ir.GlobalVariable(builder.module, python.pyobj, builder.module.get_unique_name("kept"))
    kept.linkage, kept.initializer = "internal", python.get_null_object()
    with builder.if_then(cgutils.is_null(builder, builder.load(kept)), likely=False):
        builder.store(python.unserialize(python.serialize_object(value)), kept)
    return builder.load(kept)


def _classes_in(kind: Any) -> Iterator[type]:
    if isinstance(kind, types.BaseNamedTuple):
        if kind.instance_class.__dictoffset__:
            raise TypeError(f"{kind.instance_class.__name__} needs `__slots__ = ()` to leave a kernel")
        yield kind.instance_class
    if isinstance(kind, types.BaseTuple):
        for part in kind:
            yield from _classes_in(part)
