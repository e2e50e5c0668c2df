"""The values that branches leave for blocks which are still to be written, in single-assignment form.

Stack slots would be simpler, but LLVM takes a minute to turn ten thousand of them into registers.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Slot(NamedTuple):
    """What a block waits for: the mask of its lanes, or the value of one of its phis."""

    name: str
    type: str
    empty: str
    """Its value before any branch has come."""


class Waiting(dict[Slot, str]):
    """Each slot's value at one place in the function."""

    def __missing__(self, slot: Slot) -> str:
        return slot.empty

    def take(self, slot: Slot) -> str:
        return self.pop(slot, slot.empty)

    def changed_since(self, earlier: "Waiting") -> Iterator[Slot]:
        return (slot for slot, value in self.items() if value != earlier[slot])


class Place(NamedTuple):
    """A label from which a branch leaves, and what waits there."""

    label: str
    waiting: Waiting


def phi(slot: Slot, places: Iterable[Place]) -> str:
    """The expression for a slot where the branches from these places meet."""
    return f"phi {slot.type} " + ", ".join(f"[{place.waiting[slot]}, {place.label}]" for place in places)
