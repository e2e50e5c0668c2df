"""The result of one pre-flight check."""

from enum import StrEnum
from typing import NamedTuple

PUSH = "`python -m hil.params push` sets it"


class Grade(StrEnum):
    """How a check came out."""

    OK = "ok"
    WARNING = "warning"
    FAILED = "FAILED"


class Check(NamedTuple):
    """One pre-flight check: what was found, and the remedy."""

    name: str
    grade: Grade
    found: str
    fix: str = ""

    def __str__(self) -> str:
        return f"{self.grade:7} {self.name}: {self.found}" + (f". Fix: {self.fix}" if self.fix else "")


def check(name: str, good: bool, found: str, fix: str, grade: Grade = Grade.FAILED) -> Check:
    """A check that passes if `good`. `fix` and `grade` are for the case that it is not `good`."""
    return Check(name, Grade.OK, found) if good else Check(name, grade, found, fix)
