"""How a kernel's arguments enter machine code, and how its result comes back.

numba's own conversions of nested named tuples take longer than our mathematics. These are written with
numba's extension API, and call only CPython's stable C API. Every argument is checked on the way in: a
tuple's length, a list's capacity, an array's dimensions and layout, and a packed value's size and type.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, box, intrinsic, models, register_model, typeof_impl, unbox

from gacore._compiler.counted import CAPACITY, Items, Slots
from gacore._compiler.counted_code import (
    CountedType,
    count_numbers,
    count_of,
    entry_address,
    load_numbers,
    on_the_stack,
    store_numbers,
)
from gacore._compiler.packing import BYTES_PER_NUMBER, PackedBytes, fingerprint

_IS_A_LIST = 1 << 25
"""Py_TPFLAGS_LIST_SUBCLASS."""
_TUPLES_NEED_NO_CONSTRUCTOR = sys.version_info < (3, 14)
"""Later ones keep their hash, which only `tuple.__new__` resets. That takes a second tuple to copy from."""


class _Wrapper(types.Type):  # type: ignore[misc]
    """A numba type that stands for another, so that we can choose how its values are converted."""

    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"{type(self).__name__}({content})")

    @property
    def key(self) -> Any:
        return self.content


class _Packed(_Wrapper):
    """In machine code, a pointer to the numbers of a packed value."""


class _Arguments(_Wrapper):
    """The tuple of all of a kernel's arguments."""


class _Result(_Wrapper):
    """What a kernel returns."""


@register_model(_Arguments)
@register_model(_Result)
class _WrapperModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, wrapper: _Wrapper) -> None:
        super().__init__(manager, wrapper, [("content", wrapper.content)])


register_model(_Packed)(models.OpaqueModel)
typeof_impl.register(PackedBytes)(lambda value, _: _Packed(value.content))


def arguments_type(arguments: tuple[Any, ...]) -> Any:
    """The numba type with which a kernel takes these arguments."""
    return _Arguments(numba.typeof(arguments))


def content_of(kind: Any) -> Any:
    """The numba type that a kernel sees for an argument of this one."""
    return kind.content if isinstance(kind, _Packed) else kind


class _ArgumentReader:
    """Writes the machine code that converts Python's arguments, and jumps to `misfit` at a wrong one."""

    def __init__(self, unboxing: Any) -> None:
        self._unboxing = unboxing
        self._python = unboxing.pyapi
        self._builder = unboxing.builder
        self._context = unboxing.context
        self.misfit = self._builder.append_basic_block()

    def read(self, kind: Any, instance: Any) -> Any:
        if isinstance(kind, types.Float):
            return self._python.float_as_double(instance)
        if isinstance(kind, types.BaseTuple):
            return self._read_tuple(kind, instance)
        if isinstance(kind, CountedType):
            return self._read_counted(kind, instance)
        if isinstance(kind, types.Array):
            return self._read_array(kind, instance)
        if isinstance(kind, _Packed):
            return self._read_packed(kind.content, instance)
        return self._unboxing.unbox(kind, instance).value

    def _require(self, condition: Any) -> None:
        fitting = self._builder.append_basic_block()
        self._builder.cbranch(condition, fitting, self.misfit)
        self._builder.position_at_end(fitting)

    def _require_equal(self, integer: Any, expected: int) -> None:
        self._require(self._builder.icmp_signed("==", integer, integer.type(expected)))

    def _read_tuple(self, kind: Any, instance: Any) -> Any:
        self._require_equal(self._python.tuple_size(instance), len(kind))
        parts = [self.read(part, self._python.tuple_getitem(instance, at)) for at, part in enumerate(kind)]
        return self._context.make_tuple(self._builder, kind, parts)

    def _read_counted(self, kind: CountedType, instance: Any) -> Any:
        """From a list or a tuple, into a copy that lasts until the result has been converted."""
        python = self._python
        builder = self._builder
        flags_type = ir.FunctionType(python.ulong, [python.pyobj])
        get_flags = cgutils.get_or_insert_function(builder.module, flags_type, "PyType_GetFlags")
        flags = builder.call(get_flags, [python.get_type(instance)])
        is_list = cgutils.is_not_null(builder, builder.and_(flags, flags.type(_IS_A_LIST)))

        def ask(of_list: Any, of_tuple: Any, *arguments: Any) -> Any:
            answers = []
            with builder.if_else(is_list) as branches:
                for branch, question in zip(branches, (of_list, of_tuple), strict=True):
                    with branch:
                        answers.append((question(instance, *arguments), builder.block))
            answer = builder.phi(answers[0][0].type)
            for incoming in answers:
                answer.add_incoming(*incoming)
            return answer

        def tuple_item(given: Any, index: Any) -> Any:
            function_type = ir.FunctionType(python.pyobj, [python.pyobj, python.py_ssize_t])
            function = cgutils.get_or_insert_function(builder.module, function_type, "PyTuple_GetItem")
            return builder.call(function, [given, index])

        count = ask(python.list_size, python.tuple_size)
        self._require(builder.icmp_unsigned("<=", count, count.type(CAPACITY)))
        counted = on_the_stack(self._context, builder, kind, count)
        with cgutils.for_range(builder, count) as loop:
            entry = self.read(kind.entry, ask(python.list_getitem, tuple_item, loop.index))
            address = entry_address(builder, kind, counted, loop.index)
            store_numbers(self._context, builder, kind.entry, entry, address)
        return counted

    def _read_array(self, kind: Any, instance: Any) -> Any:
        python = self._python
        builder = self._builder
        dimensions = python.object_getattr_string(instance, "ndim")
        self._require(cgutils.is_not_null(builder, dimensions))
        count = python.long_as_longlong(dimensions)
        python.decref(dimensions)
        self._require_equal(count, kind.ndim)
        converted = self._unboxing.unbox(kind, instance)
        self._require(builder.not_(converted.is_error))
        if kind.layout in "CF":
            self._require_contiguous(kind, converted.value)
        return converted.value

    def _require_contiguous(self, kind: Any, value: Any) -> None:
        builder = self._builder
        array = self._context.make_array(kind)(self._context, builder, value)
        is_empty = cgutils.is_null(builder, array.nitems)
        shape = cgutils.unpack_tuple(builder, array.shape)
        strides = cgutils.unpack_tuple(builder, array.strides)
        expected = array.itemsize
        for axis in reversed(range(kind.ndim)) if kind.layout == "C" else range(kind.ndim):
            is_unused = builder.or_(is_empty, builder.icmp_signed("==", shape[axis], shape[axis].type(1)))
            self._require(builder.or_(is_unused, builder.icmp_signed("==", strides[axis], expected)))
            expected = builder.mul(expected, shape[axis])

    def _read_packed(self, kind: Any, instance: Any) -> Any:
        builder = self._builder
        start = cgutils.alloca_once(builder, self._python.cstring)
        size = cgutils.alloca_once(builder, self._python.py_ssize_t)
        self._require(self._python.bytes_as_string_and_size(instance, start, size))
        self._require_equal(builder.load(size), (1 + count_numbers(kind)) * BYTES_PER_NUMBER)
        numbers = builder.bitcast(builder.load(start), ir.DoubleType().as_pointer())
        mark = builder.load(numbers, align=1)
        self._require(builder.fcmp_ordered("==", mark, mark.type(fingerprint(kind))))
        return builder.bitcast(cgutils.gep(builder, numbers, 1), cgutils.voidptr_t)


@unbox(_Arguments)  # type: ignore[untyped-decorator]
def _from_python(arguments: _Arguments, given: Any, unboxing: Any) -> Any:
    builder = unboxing.builder
    value_type = unboxing.context.get_value_type(arguments)
    result = cgutils.alloca_once(builder, value_type)
    reader = _ArgumentReader(unboxing)
    done = builder.append_basic_block()

    content = reader.read(arguments.content, given)
    builder.store(cgutils.make_anonymous_struct(builder, [content], value_type), result)
    builder.branch(done)

    builder.position_at_end(reader.misfit)
    unboxing.pyapi.err_set_string("PyExc_TypeError", "a kernel was given an argument of another shape")
    builder.branch(done)

    builder.position_at_end(done)
    return NativeValue(builder.load(result), is_error=unboxing.pyapi.c_api_error())


@intrinsic  # type: ignore[untyped-decorator]
def unpacked(_: Any, wrapper: Any) -> Any:
    """A kernel's arguments, with the tuples that the packed ones stand for."""
    arguments = wrapper.content
    plain = types.Tuple([content_of(kind) for kind in arguments])

    def unpack(context: Any, builder: Any, _: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, builder.extract_value(given[0], 0), len(arguments))
        for index, kind in enumerate(arguments):
            if isinstance(kind, _Packed):
                numbers = builder.bitcast(values[index], ir.DoubleType().as_pointer())
                values[index] = load_numbers(context, builder, kind.content, numbers)
        return context.make_tuple(builder, plain, values)

    return plain(wrapper), unpack


@intrinsic  # type: ignore[untyped-decorator]
def as_result(_: Any, content: Any) -> Any:
    """Marks what a kernel returns. Python receives the same value as without it."""

    def wrap(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value_type = context.get_value_type(signature.return_type)
        return cgutils.make_anonymous_struct(builder, arguments, value_type)

    return _Result(content)(content), wrap


@box(_Result)  # type: ignore[untyped-decorator]
def _to_python(result: _Result, value: Any, boxing: Any) -> Any:
    """Make each named tuple as `tuple.__new__` does, which runs no Python code."""
    python = boxing.pyapi
    builder = boxing.builder
    kinds = list(_kinds_in(result.content))
    needed: dict[Any, Any] = {one: one for one in (tuple.__new__, Items, Slots, *classes_in(result.content))}
    needed |= {kind: _blank(kind.entry) for kind in kinds if isinstance(kind, CountedType)}
    loaded = _loaded_once(python, builder, tuple(needed.values()))
    objects = {one: python.tuple_getitem(loaded, index) for index, one in enumerate(needed)}

    def convert_counted(kind: CountedType, native: Any) -> Any:
        count = count_of(builder, native)
        entries = python.list_new(count)
        with cgutils.for_range(builder, count) as loop:
            address = entry_address(builder, kind, native, loop.index)
            entry = load_numbers(boxing.context, builder, kind.entry, address)
            python.list_setitem(entries, loop.index, convert(kind.entry, entry))
        counted = python.call_function_objargs(objects[Slots if kind.is_writable else Items], [entries])
        python.decref(entries)
        with builder.if_then(cgutils.is_null(builder, count)):
            python.object_setattr_string(counted, "like", objects[kind])
        return counted

    def convert(kind: Any, native: Any) -> Any:
        if isinstance(kind, CountedType):
            return convert_counted(kind, native)
        if not isinstance(kind, types.BaseTuple):
            return boxing.box(kind, native)
        is_named = isinstance(kind, types.BaseNamedTuple)
        if is_named and _TUPLES_NEED_NO_CONSTRUCTOR:
            parts = _allocated(python, builder, objects[kind.instance_class], len(kind))
        else:
            parts = python.tuple_new(len(kind))
        for index, part in enumerate(kind):
            python.tuple_setitem(parts, index, convert(part, builder.extract_value(native, index)))
        if _TUPLES_NEED_NO_CONSTRUCTOR or not is_named:
            return parts
        named = python.call_function_objargs(objects[tuple.__new__], [objects[kind.instance_class], parts])
        python.decref(parts)
        return named

    return convert(result.content, builder.extract_value(value, 0))


def _allocated(python: Any, builder: Any, named_tuple: Any, length: int) -> Any:
    """An instance whose items are still to be set."""
    function_type = ir.FunctionType(python.pyobj, [python.pyobj, python.py_ssize_t])
    allocate = cgutils.get_or_insert_function(builder.module, function_type, "PyType_GenericAlloc")
    return builder.call(allocate, [named_tuple, python.py_ssize_t(length)])


def _loaded_once(python: Any, builder: Any, value: Any) -> Any:
    """A Python object that machine code, also from the cache, unpickles at its first call and keeps."""
    kept = ir.GlobalVariable(builder.module, python.pyobj, builder.module.get_unique_name("kept"))
    kept.linkage = "internal"
    kept.initializer = python.get_null_object()
    with builder.if_then(cgutils.is_null(builder, builder.load(kept)), likely=False):
        builder.store(python.unserialize(python.serialize_object(value)), kept)
    return builder.load(kept)


def _blank(kind: Any) -> Any:
    """Some value of this numba type."""
    if not isinstance(kind, types.BaseTuple):
        return kind.cast_python_value(0).item() if isinstance(kind, types.Number) else False
    return tuple.__new__(getattr(kind, "instance_class", tuple), map(_blank, kind))


def classes_in(kind: Any) -> Iterator[type]:
    """The named tuples in a numba type."""
    return (one.instance_class for one in _kinds_in(kind) if isinstance(one, types.BaseNamedTuple))


def _kinds_in(kind: Any) -> Iterator[Any]:
    """A numba type, and all that it is made of."""
    yield kind
    if isinstance(kind, _Wrapper):
        yield from _kinds_in(kind.content)
    elif isinstance(kind, CountedType):
        yield from _kinds_in(kind.entry)
    elif isinstance(kind, types.BaseTuple):
        for part in kind:
            yield from _kinds_in(part)
