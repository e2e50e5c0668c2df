"""Finds the numbers that a user's controller keeps between its steps, so that they count as states."""

import copy
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from gacore import ControlLoop
from gacore.jit import from_row, row_of

_DEEPEST = 4
"""How many objects deep the attributes are searched."""
_PLAIN = (float, int, tuple, np.ndarray, type(None))


class PlugInMemory:
    """The attributes of a controller and of its parts, as they are when this is made.

    Floats, float arrays and tuples of floats that a step changes are its states. Other plain values,
    such as counters, are only put back.
    """

    def __init__(self, controller: object, take_a_step: Callable[[], object]) -> None:
        self._saved = [
            (owner, name, copy.copy(owner[name])) for owner, name in _attributes(controller, _DEEPEST)
        ]
        take_a_step()
        changed = [
            (owner, name, value)
            for owner, name, value in self._saved
            if owner[name] is not value and not _same(owner[name], value)
        ]
        self._saved = changed
        self._states = [cell for cell in changed if _numbers(cell[2])]
        self.write([number for *_, value in self._states for number in _numbers(value)])

    def read(self) -> list[float]:
        return [number for owner, name, _ in self._states for number in _numbers(owner[name])]

    def write(self, numbers: list[float]) -> None:
        for owner, name, value in self._saved:
            owner[name] = copy.copy(value)
        left = iter(numbers)
        for owner, name, value in self._states:
            is_array = isinstance(value, np.ndarray)
            owner[name] = (
                np.fromiter(left, value.dtype, value.size).reshape(value.shape)
                if is_array
                else from_row(left, value)
            )


def _attributes(part: object, depth: int) -> Iterator[tuple[dict[str, Any], str]]:
    for name, value in getattr(part, "__dict__", {}).items():
        if isinstance(value, _PLAIN):
            yield vars(part), name
        elif depth and not isinstance(value, type | ModuleType | ControlLoop):
            yield from _attributes(value, depth - 1)


def _numbers(value: Any) -> list[float]:
    """Empty for a value that is not made of floats."""
    numbers = value.ravel().tolist() if isinstance(value, np.ndarray) else row_of(value)
    return list(map(float, numbers)) if all(isinstance(number, float) for number in numbers) else []


def _same(one: Any, other: Any) -> bool:
    return (
        np.array_equal(one, other)
        if isinstance(other, np.ndarray)
        else _numbers(one) == _numbers(other) != []
    )
