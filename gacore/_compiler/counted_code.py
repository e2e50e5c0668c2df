"""The machine code for `Items` and `Slots`, and for nested tuples as consecutive numbers in memory."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable, typeof_impl

from gacore._compiler.counted import CAPACITY, Items, Slots, any_entry, with_own_slots

T = TypeVar("T")


class CountedType(types.Type):  # type: ignore[misc]
    """numba's type for `Items`, or for `Slots` if it `is_writable`."""

    def __init__(self, entry: Any, is_writable: bool) -> None:
        self.entry = entry
        self.is_writable = is_writable
        super().__init__(f"{'Slots' if is_writable else 'Items'}({entry})")

    @property
    def key(self) -> Any:
        return self.entry, self.is_writable


@register_model(CountedType)
class _CountedModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: CountedType) -> None:
        super().__init__(manager, kind, [("start", types.CPointer(types.float64)), ("count", types.intp)])


typeof_impl.register(Items)(lambda value, _: CountedType(numba.typeof(any_entry(value)), False))
typeof_impl.register(Slots)(lambda value, _: CountedType(numba.typeof(any_entry(value)), True))


def count_numbers(kind: Any) -> int:
    """How many numbers a value of this numba type takes."""
    if isinstance(kind, CountedType):
        return 1 + CAPACITY * count_numbers(kind.entry)
    if isinstance(kind, types.BaseTuple):
        return sum(map(count_numbers, kind))
    return 0 if kind is types.none else 1


def load_numbers(context: Any, builder: Any, kind: Any, numbers: Any, stored_as: Any = types.float64) -> Any:
    """Build a value of this numba type from consecutive numbers. `Items` and `Slots` stay where they are."""
    place = 0

    def load(kind: Any) -> Any:
        nonlocal place
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [load(part) for part in kind])
        if kind is types.none:
            return context.get_dummy_value()
        first = place
        place += count_numbers(kind)
        number = builder.load(cgutils.gep(builder, numbers, first), align=1)
        if isinstance(kind, CountedType):
            count = context.cast(builder, number, stored_as, types.intp)
            return counted_at(context, builder, kind, cgutils.gep(builder, numbers, first + 1), count)
        return context.cast(builder, number, stored_as, kind)

    return load(kind)


def store_numbers(
    context: Any, builder: Any, kind: Any, value: Any, numbers: Any, stored_as: Any = types.float64
) -> None:
    """The inverse of `load_numbers`."""
    place = 0

    def store(kind: Any, value: Any) -> None:
        nonlocal place
        if isinstance(kind, types.BaseTuple):
            for index, part in enumerate(kind):
                store(part, builder.extract_value(value, index))
        elif kind is not types.none:
            first = place
            place += count_numbers(kind)
            if isinstance(kind, CountedType):
                _copy_entries(builder, kind, value, cgutils.gep(builder, numbers, first + 1))
                kind, value = types.intp, count_of(builder, value)
            builder.store(context.cast(builder, value, kind, stored_as), cgutils.gep(builder, numbers, first))

    store(kind, value)


def counted_at(context: Any, builder: Any, kind: CountedType, start: Any, count: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [start, count], context.get_value_type(kind))


def count_of(builder: Any, counted: Any) -> Any:
    return builder.extract_value(counted, 1)


def entry_address(builder: Any, kind: CountedType, counted: Any, index: Any) -> Any:
    inside = builder.and_(index, index.type(CAPACITY - 1))
    offset = builder.mul(inside, index.type(count_numbers(kind.entry)))
    return builder.gep(builder.extract_value(counted, 0), [offset], inbounds=True)


def on_the_stack(context: Any, builder: Any, kind: CountedType, count: Any) -> Any:
    """Entries that hold nothing yet, and last until the present function returns."""
    with builder.goto_entry_block():
        room = builder.alloca(ir.ArrayType(ir.DoubleType(), CAPACITY * count_numbers(kind.entry)))
    return counted_at(context, builder, kind, builder.bitcast(room, ir.DoubleType().as_pointer()), count)


def _copy_entries(builder: Any, kind: CountedType, source: Any, start: Any) -> None:
    target = builder.insert_value(source, start, 0)
    is_elsewhere = builder.icmp_unsigned("!=", builder.extract_value(source, 0), start)
    with builder.if_then(is_elsewhere), cgutils.for_range(builder, count_of(builder, source)) as loop:
        old, new = (entry_address(builder, kind, counted, loop.index) for counted in (source, target))
        for place in range(count_numbers(kind.entry)):
            builder.store(builder.load(cgutils.gep(builder, old, place)), cgutils.gep(builder, new, place))


def scratch(like: T, count: int) -> Slots[T]:
    """`Slots` for so many entries like this one, each of which must be written before it is read.

    Compiled, they are on the stack, so the function that makes them must not return them.
    """
    return Slots.of([like] * count, like)


def copied(value: T) -> T:
    """The same nested tuple with a copy of each `Slots` in it. Like `scratch`, it must not be returned."""
    return with_own_slots(value)


def copied_into(value: T, owner: T) -> T:
    """The same with the copies in the `Slots` of another such tuple, whose entries are lost."""
    return with_own_slots(value)


def _is_counted(kind: Any) -> bool:
    return isinstance(kind, CountedType)


def _typed(function: Callable[..., Any], result: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: result)


_typed(len, lambda counted: types.intp if _is_counted(counted) else None)
_typed(
    operator.getitem,
    lambda counted, index: (
        counted.entry if _is_counted(counted) and isinstance(index, types.Integer) else None
    ),
)
_typed(
    operator.setitem,
    lambda counted, index, entry: types.none if _is_counted(counted) and counted.is_writable else None,
)
_typed(scratch, lambda like, count: CountedType(types.unliteral(like), True))
_typed(copied, lambda value: value)
_typed(copied_into, lambda value, owner: value if value == owner else None)


@lower_builtin(len, CountedType)  # type: ignore[untyped-decorator]
def _len(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return count_of(builder, values[0])


def _indexed(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return entry_address(builder, signature.args[0], values[0], index)


@lower_builtin(operator.getitem, CountedType, types.Integer)  # type: ignore[untyped-decorator]
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return load_numbers(
        context, builder, signature.return_type, _indexed(context, builder, signature, values)
    )


@lower_builtin(operator.setitem, CountedType, types.Integer, types.Any)  # type: ignore[untyped-decorator]
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0].entry
    entry = context.cast(builder, values[2], signature.args[2], kind)
    store_numbers(context, builder, kind, entry, _indexed(context, builder, signature, values))
    return context.get_dummy_value()


@lower_builtin(scratch, types.Any, types.Integer)  # type: ignore[untyped-decorator]
def _scratch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count = context.cast(builder, values[1], signature.args[1], types.intp)
    return on_the_stack(context, builder, signature.return_type, count)


@lower_builtin(copied, types.Any)  # type: ignore[untyped-decorator]
@lower_builtin(copied_into, types.Any, types.Any)  # type: ignore[untyped-decorator]
def _copied(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def copy(kind: Any, value: Any, *owner: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            parts = [
                copy(part, *(builder.extract_value(whole, place) for whole in (value, *owner)))
                for place, part in enumerate(kind)
            ]
            return context.make_tuple(builder, kind, parts)
        if not (_is_counted(kind) and kind.is_writable):
            return value
        target = owner[0] if owner else on_the_stack(context, builder, kind, count_of(builder, value))
        start = builder.extract_value(target, 0)
        _copy_entries(builder, kind, value, start)
        return builder.insert_value(value, start, 0)

    return copy(signature.return_type, *values)
