"""Writes plain arithmetic out in its callers, by running it in Python on numbers that emit instructions.

As a function of its own, each product of each pair of types would take numba's whole pipeline.
"""

import functools
from collections.abc import Callable
from numbers import Real
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from gacore._compiler.kernels import F, jitable


def _binary(instruction: str, is_reflected: bool = False) -> Callable[[Any, Any], Any]:
    def emit(self: "_Number", other: Any) -> Any:
        if not isinstance(other, Real):
            return NotImplemented
        operands = (_value_of(other), self.value) if is_reflected else (self.value, _value_of(other))
        return _Number(self.builder, getattr(self.builder, instruction)(*operands))

    return emit


@Real.register
class _Number:
    """A float in machine code."""

    __slots__ = ("builder", "value")

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    def __neg__(self) -> "_Number":
        return _Number(self.builder, self.builder.fneg(self.value))

    def __bool__(self) -> bool:
        raise TypeError("arithmetic cannot branch")

    __add__, __radd__ = _binary("fadd"), _binary("fadd", True)
    __sub__, __rsub__ = _binary("fsub"), _binary("fsub", True)
    __mul__, __rmul__ = _binary("fmul"), _binary("fmul", True)
    __truediv__, __rtruediv__ = _binary("fdiv"), _binary("fdiv", True)


def _value_of(number: Any) -> Any:
    return number.value if isinstance(number, _Number) else ir.DoubleType()(float(number))


def _is_numbers(kind: Any) -> bool:
    return (
        all(map(_is_numbers, kind))
        if isinstance(kind, types.BaseTuple)
        else kind in types.real_domain or isinstance(kind, types.Integer)
    )


def _like(kind: Any, parts: Any) -> Any:
    return tuple.__new__(getattr(kind, "instance_class", tuple), parts)


@functools.cache
def result_type(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    """What numba is to take the result for. None unless the arguments are nested tuples of numbers."""

    def ones(kind: Any) -> Any:
        return _like(kind, map(ones, kind)) if isinstance(kind, types.BaseTuple) else 1.0

    return numba.typeof(function(*map(ones, kinds))) if all(map(_is_numbers, kinds)) else None


def traced(function: Callable[..., Any], context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit a call's instructions, and return its result."""

    def given(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return _like(
                kind, [given(part, builder.extract_value(value, at)) for at, part in enumerate(kind)]
            )
        return _Number(builder, context.cast(builder, value, kind, types.float64))

    def returned(kind: Any, result: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, list(map(returned, kind, result)))
        return _value_of(result)

    return returned(signature.return_type, function(*map(given, signature.args, values)))


def arithmetic(function: F) -> F:
    """`jitable`, for a function that only adds, multiplies and divides, in loops of fixed lengths."""

    @functools.wraps(function)
    def result(*kinds: Any, **named: Any) -> Any:
        return None if named else result_type(function, kinds)

    type_callable(function)(lambda _: result)
    lower_builtin(function, types.VarArg(types.Any))(functools.partial(traced, function))
    return jitable(function)  # for any other arguments
