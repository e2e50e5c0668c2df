"""The signals that a user's controller logs, by name."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

MOST_SIGNALS, MOST_NUMBERS, LONGEST_NAME = 64, 32, 40
_NAME = re.compile(rf"[A-Za-z][A-Za-z0-9_]{{0,{LONGEST_NAME - 1}}}")
"""What ULog and JSON readers take as a name."""
_LONGEST_UNIT = 20


class LoggedSignal(NamedTuple):
    """A signal's latest value. A single number is a vector of one."""

    values: tuple[float, ...]
    unit: str


Signals = Mapping[str, LoggedSignal]


class SignalBook:
    """Keeps each signal's latest value. One thread may log while another reads."""

    def __init__(self) -> None:
        self._latest: dict[str, LoggedSignal] = {}

    def log(self, name: str, value: ArrayLike, unit: str) -> None:
        """Raises `ValueError`. A signal keeps the size and the unit that it had first."""
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "biuf":
            raise ValueError(
                f"the signal {name!r} must be a number or a vector of numbers, not {value!r:.60}"
            )
        signal = LoggedSignal(tuple(numbers.astype(float).ravel().tolist()), unit)
        before = self._latest.get(name)
        if before is None:
            self._check_new(name, signal)
        elif (len(before.values), before.unit) != (numbers.size, unit):
            raise ValueError(
                f"the signal {name!r} was {len(before.values)} numbers in {before.unit!r}, "
                f"and is now {numbers.size} in {unit!r}"
            )
        self._latest[name] = signal

    def latest(self) -> Signals:
        return self._latest.copy()

    def _check_new(self, name: str, signal: LoggedSignal) -> None:
        values, unit = signal
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise ValueError(
                f"a signal's name is a letter, and then letters, digits or _, up to {LONGEST_NAME} in all; "
                f"not {name!r:.60}"
            )
        if not 1 <= len(values) <= MOST_NUMBERS:
            raise ValueError(f"the signal {name!r} has {len(values)} numbers; from 1 to {MOST_NUMBERS} fit")
        if not (isinstance(unit, str) and unit.isprintable() and len(unit) <= _LONGEST_UNIT):
            raise ValueError(f"the unit of {name!r} must be a text of up to {_LONGEST_UNIT} characters")
        if len(self._latest) == MOST_SIGNALS:
            raise ValueError(
                f"{name!r} is one signal more than the {MOST_SIGNALS} that fit; join some as vectors"
            )
