"""One table of operations by operand type, which serves both Python and numba."""

import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, Self

from numba import types
from numba.extending import lower_builtin, overload, overload_method, type_callable

from gacore._compiled import JIT_OPTIONS, F

_CASES: dict[Any, dict[tuple[type, ...], Callable[..., Any]]] = {}


def case(operation: Callable[..., Any] | str, *operands: type) -> Callable[[F], F]:
    """Define an operator, a function, or a one-argument method (by name) for these operand types."""

    def register(function: F) -> F:
        if operation not in _CASES:
            _teach_numba(operation, _CASES.setdefault(operation, {}))
        _CASES[operation][operands] = function
        return function

    return register


def dispatch(operation: Callable[..., Any] | str, *operands: Any) -> Any:
    """Run the case that fits the operands, in plain Python."""
    cases = _CASES[operation]
    function = cases.get(
        (type(operands[0]), type(operands[1])) if len(operands) == 2 else (type(operands[0]),)
    )
    if function is None:
        kinds = tuple(float if isinstance(operand, Real) else type(operand) for operand in operands)
        function = cases.get(kinds)
        if function is None:
            name = getattr(operation, "__name__", operation)
            raise TypeError(f"{name} is not defined for {' and '.join(kind.__name__ for kind in kinds)}")
    return function(*operands)


def _teach_numba(operation: Any, cases: dict[tuple[type, ...], Callable[..., Any]]) -> None:
    def select(*operands: Any) -> Any:
        kinds = tuple(map(_python_type, operands))
        return None if _linear_result(operation, operands) else cases.get(kinds)

    def select_method(owner: Any, operand: Any) -> Any:
        return select(owner, operand)

    if isinstance(operation, str):
        overload_method(types.BaseNamedTuple, operation, strict=False, jit_options=JIT_OPTIONS)(select_method)
    else:
        overload(operation, strict=False, jit_options=JIT_OPTIONS)(select)


def _python_type(numba_type: Any) -> Any:
    if isinstance(numba_type, types.BaseNamedTuple):
        return numba_type.instance_class
    return float if isinstance(numba_type, types.Float | types.Integer) else None


class Linear:
    """Gives a named tuple the operators of a linear space in place of a tuple's."""

    __slots__ = ()
    __array_ufunc__ = None  # or `numpy.float64 * vector` would make an array

    def __add__(self, other: Self) -> Self:
        return dispatch(operator.add, self, other)  # type: ignore[no-any-return]

    def __sub__(self, other: Self) -> Self:
        return dispatch(operator.sub, self, other)  # type: ignore[no-any-return]

    def __neg__(self) -> Self:
        return dispatch(operator.neg, self)  # type: ignore[no-any-return]

    def __mul__(self, other: float) -> Self:
        return dispatch(operator.mul, self, other)  # type: ignore[no-any-return]

    def __rmul__(self, other: float) -> Self:
        return dispatch(operator.mul, other, self)  # type: ignore[no-any-return]

    def __truediv__(self, other: float) -> Self:
        return dispatch(operator.truediv, self, other)  # type: ignore[no-any-return]


_LINEAR_KINDS: set[type] = set()


def define_linear_operators(kind: Any) -> None:
    """Fill the table for a `Linear` named tuple of numbers. numba gets them part by part, below."""
    make: Any = tuple.__new__

    def scale(a: Any, k: float) -> Any:
        return make(kind, [part * k for part in a])

    _LINEAR_KINDS.add(kind)
    case(operator.add, kind, kind)(lambda a, b: make(kind, map(operator.add, a, b)))
    case(operator.sub, kind, kind)(lambda a, b: make(kind, map(operator.sub, a, b)))
    case(operator.mul, kind, float)(scale)
    case(operator.mul, float, kind)(lambda k, a: scale(a, k))
    case(operator.truediv, kind, float)(lambda a, k: scale(a, 1.0 / k))
    case(operator.neg, kind)(lambda a: make(kind, map(operator.neg, a)))


def _linear_result(operation: Any, operands: tuple[Any, ...]) -> Any:
    """The numba type that one of those operations gives, or None for any other."""
    kinds = tuple(map(_python_type, operands))
    spaces = set(kinds) - {float}
    if len(spaces) != 1 or not spaces <= _LINEAR_KINDS or kinds not in _CASES.get(operation, ()):
        return None
    if operation not in _PART_BY_PART or (operation is operator.mul and float not in kinds):
        return None
    kind = spaces.pop()
    return types.NamedUniTuple(types.float64, len(kind._fields), kind)


def _lower_part_by_part(operation: Any, *shapes: tuple[Any, ...]) -> None:
    """Instructions in place, where a function for each kind would take a second or two to compile."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def part(kind: Any, value: Any, index: int) -> Any:
            if isinstance(kind, types.BaseTuple):
                kind, value = kind[index], builder.extract_value(value, index)
            return context.cast(builder, value, kind, types.float64)

        result, operands = signature.return_type, list(zip(signature.args, values, strict=True))
        parts = [
            _PART_BY_PART[operation](builder, *(part(*operand, index) for operand in operands))
            for index in range(len(result))
        ]
        return context.make_tuple(builder, result, parts)

    def unary(a: Any) -> Any:
        return _linear_result(operation, (a,))

    def binary(a: Any, b: Any) -> Any:
        return _linear_result(operation, (a, b))

    type_callable(operation)(lambda _: unary if operation is operator.neg else binary)
    for shape in shapes:
        lower_builtin(operation, *shape)(lower)


_PART_BY_PART: dict[Any, Callable[..., Any]] = {
    operator.add: lambda builder, a, b: builder.fadd(a, b),
    operator.sub: lambda builder, a, b: builder.fsub(a, b),
    operator.mul: lambda builder, a, b: builder.fmul(a, b),
    operator.truediv: lambda builder, a, k: builder.fmul(a, builder.fdiv(k.type(1.0), k)),
    operator.neg: lambda builder, a: builder.fneg(a),
}
_TUPLE, _NUMBER = types.BaseNamedTuple, types.Number
_lower_part_by_part(operator.add, (_TUPLE, _TUPLE))
_lower_part_by_part(operator.sub, (_TUPLE, _TUPLE))
_lower_part_by_part(operator.mul, (_TUPLE, _NUMBER), (_NUMBER, _TUPLE))
_lower_part_by_part(operator.truediv, (_TUPLE, _NUMBER))
_lower_part_by_part(operator.neg, (_TUPLE,))
