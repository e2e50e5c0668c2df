"""A parameter's value as text files spell it."""

import re

from hil.errors import InputError
from hil.px4.parameters import Value

NAME = r"[A-Za-z]\w{0,15}"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class FourDecimals(float):
    """A real that `param show` has rounded."""

    def stands_for(self, value: Value) -> bool:
        return abs(self - value) <= 5.001e-5


def parse_real(text: str, name: str, where: str) -> float:
    """With a decimal point or comma."""
    plain = text.replace(",", ".").replace("\u2212", "-")
    if not _NUMBER.fullmatch(plain) or not abs(float(plain)) < 3.4e38:
        raise InputError(f"{where}: {name} needs a finite number, not {text[:40]!r}")
    return float(plain)


def parse_untyped(text: str, name: str, where: str) -> Value:
    """An integer if it is spelt as one. The autopilot's own type decides how it is written there."""
    if _GROUPED.fullmatch(text):
        raise InputError(
            f"{where}: {text} is ambiguous; write {text.replace(',', '')} or {text.replace(',', '.')}"
        )
    value = parse_real(text, name, where)
    return int(value) if text.lstrip("+-\u2212").isdigit() and -(2**31) <= value < 2**31 else value
