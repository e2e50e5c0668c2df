"""One table of operations by operand type, which serves both Python and numba."""

import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, Self

from numba import types
from numba.extending import lower_builtin, overload_method, type_callable

from gacore._compiler.kernels import JIT_OPTIONS, F
from gacore._compiler.tracing import arithmetic, result_type, traced

_CASES: dict[Any, dict[tuple[type, ...], Callable[..., Any]]] = {}
_make: Any = tuple.__new__


def case(operation: Callable[..., Any] | str, *operands: type) -> Callable[[F], F]:
    """Define an operator, a function, or a one-argument method (by name) for these operand types.

    It must be `arithmetic`.
    """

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
    if isinstance(operation, str):
        method = arithmetic(lambda owner, operand: dispatch(operation, owner, operand))

        def select(owner: Any, operand: Any) -> Any:
            is_defined = (_python_type(owner), _python_type(operand)) in cases
            return (lambda owner, operand: method(owner, operand)) if is_defined else None  # type: ignore[no-untyped-call]

        overload_method(types.BaseNamedTuple, operation, strict=False, jit_options=JIT_OPTIONS)(select)
        return

    def result(*kinds: Any) -> Any:
        function = cases.get(tuple(map(_python_type, kinds)))
        return function and result_type(function, kinds)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return traced(cases[tuple(map(_python_type, signature.args))], context, builder, signature, values)

    is_unary = operation in (operator.neg, operator.invert)
    type_callable(operation)(lambda _: (lambda a: result(a)) if is_unary else lambda a, b: result(a, b))
    named, number = types.BaseNamedTuple, types.Number
    for shape in [(named,)] if is_unary else [(named, named), (named, number), (number, named)]:
        lower_builtin(operation, *shape)(lower)


def _python_type(numba_type: Any) -> Any:
    if isinstance(numba_type, types.BaseNamedTuple):
        return numba_type.instance_class
    return float if isinstance(numba_type, types.Float | types.Integer) else None


class Linear:
    """Gives a named tuple the operators of a linear space in place of a tuple's."""

    __slots__ = ()
    __array_ufunc__ = None  # or `numpy.float64 * vector` would make an array

    def __add__(self, other: Self) -> Self:
        if type(other) is type(self):  # a flight's loop does these too often to look them up
            return _make(type(self), map(operator.add, self, other))  # type: ignore[no-any-return,call-overload]
        return dispatch(operator.add, self, other)  # type: ignore[no-any-return]

    def __sub__(self, other: Self) -> Self:
        if type(other) is type(self):
            return _make(type(self), map(operator.sub, self, other))  # type: ignore[no-any-return,call-overload]
        return dispatch(operator.sub, self, other)  # type: ignore[no-any-return]

    def __neg__(self) -> Self:
        return dispatch(operator.neg, self)  # type: ignore[no-any-return]

    def __mul__(self, other: float) -> Self:
        return dispatch(operator.mul, self, other)  # type: ignore[no-any-return]

    def __rmul__(self, other: float) -> Self:
        return dispatch(operator.mul, other, self)  # type: ignore[no-any-return]

    def __truediv__(self, other: float) -> Self:
        return dispatch(operator.truediv, self, other)  # type: ignore[no-any-return]


def define_linear_operators(kind: Any) -> None:
    """Fill the table for a `Linear` named tuple of numbers."""

    def scale(a: Any, k: float) -> Any:
        return _make(kind, [part * k for part in a])

    case(operator.add, kind, kind)(lambda a, b: _make(kind, map(operator.add, a, b)))
    case(operator.sub, kind, kind)(lambda a, b: _make(kind, map(operator.sub, a, b)))
    case(operator.mul, kind, float)(scale)
    case(operator.mul, float, kind)(lambda k, a: scale(a, k))
    case(operator.truediv, kind, float)(lambda a, k: scale(a, 1.0 / k))
    case(operator.neg, kind)(lambda a: _make(kind, map(operator.neg, a)))
