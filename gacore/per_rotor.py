"""One number for each of three to eight rotors."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gacore._compiler import CAPACITY, Linear, compiled_as, define_linear_operators, replaced

__all__ = ["PerRotor", "per_rotor"]

LEAST_ROTORS = 3
MOST_ROTORS = CAPACITY
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


class _FourNumbers(NamedTuple):
    first: float
    second: float
    third: float
    fourth: float


class PerRotor(Linear, _FourNumbers):  # type: ignore[misc]
    """One number for each of four rotors, in PX4's motor order. `per_rotor` makes the like for others."""

    __slots__ = ()


define_linear_operators(PerRotor)


def _kind_for(count: int) -> Any:
    """Compiled code tells lengths apart by their types, and its cache finds a type by its name here."""
    name, make = f"Per{count}Rotors", NamedTuple
    numbers: Any = make(name, [(ordinal, float) for ordinal in _ORDINALS[:count]])
    kind = globals()[name] = type(name, (Linear, numbers), {"__slots__": (), "__module__": __name__})
    define_linear_operators(kind)
    return kind


_KINDS = {
    count: PerRotor if count == len(PerRotor._fields) else _kind_for(count)
    for count in range(LEAST_ROTORS, MOST_ROTORS + 1)
}


def per_rotor(values: Iterable[float]) -> PerRotor:
    """Three to eight numbers as a tuple that adds and scales as a `PerRotor` does."""
    numbers = tuple(map(float, values))
    if len(numbers) not in _KINDS:
        raise ValueError(f"a vehicle has {LEAST_ROTORS} to {MOST_ROTORS} rotors, not {len(numbers)}")
    made: PerRotor = tuple.__new__(_KINDS[len(numbers)], numbers)
    return made


def _replacing(values: Sequence[float], like: PerRotor) -> PerRotor:
    """`per_rotor` for compiled code, which needs to be shown how many there are."""
    for index in range(len(like)):
        like = replaced(like, index, values[index])
    return like


as_per_rotor = compiled_as(lambda values, _: per_rotor(values), _replacing)
