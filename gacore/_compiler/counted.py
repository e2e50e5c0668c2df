"""Arrays of a fixed capacity, whose length is data: one entry for each rotor, or for each hinge.

numba compiles a function again for each length of a tuple. These it compiles for once. An entry is a number
or a nested tuple of numbers. Compiled code may take their `len` and index them from 0, and nothing else.

In machine code each is an address and a count. Among the numbers of a row or a packed value it is its count,
followed by room for `CAPACITY` entries.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")
C = TypeVar("C", bound="_Counted")

CAPACITY = 8
"""A power of two, so that a mask keeps any index inside."""


class _Counted:
    like: Any
    """An entry, which gives their type where there is none."""


class Items(_Counted, tuple[T, ...]):
    """Entries that never change."""

    @staticmethod
    def of(entries: Iterable[T], like: T) -> "Items[T]":
        """For entries that may be none at all."""
        return _typed_by(Items(entries), like)


class Slots(_Counted, list[T]):
    """Entries that compiled code changes in place. A kernel works on a copy of those that it is given."""

    @staticmethod
    def of(entries: Iterable[T], like: T) -> "Slots[T]":
        """For entries that may be none at all."""
        return _typed_by(Slots(entries), like)


def _typed_by(counted: C, like: object) -> C:
    if not counted:
        counted.like = like
    return counted


Counted = Items[Any] | Slots[Any]


def is_counted(value: object) -> bool:
    return isinstance(value, _Counted)


def any_entry(counted: Counted) -> Any:
    if len(counted) > CAPACITY:
        raise ValueError(f"compiled code takes at most {CAPACITY} rotors or hinges, not {len(counted)}")
    return counted[0] if counted else counted.like


def with_own_slots(value: T, like: Any = None) -> T:
    """The same nested tuple, with a copy of each `Slots` in it, and with `Slots` where `like` has them."""
    parts: Any = value
    like = value if like is None else like
    if isinstance(like, Slots):
        parts = Slots.of(parts, any_entry(like))
    elif isinstance(value, tuple) and not isinstance(value, Items):
        parts = tuple.__new__(type(value), map(with_own_slots, value, like))
    return parts  # type: ignore[no-any-return]
