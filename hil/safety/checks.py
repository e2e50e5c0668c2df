"""The result of one pre-flight check."""

from enum import StrEnum
from typing import NamedTuple

PUSH = "`python -m hil.params push` sets it"


class Grade(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "FAILED"


class Check(NamedTuple):
    name: str
    grade: Grade
    found: str
    fix: str = ""

    def __str__(self) -> str:
        return f"{self.grade:7} {self.name}: {self.found}" + (f". Fix: {self.fix}" if self.fix else "")


def check(name: str, good: bool, found: str, fix: str, grade: Grade = Grade.FAILED) -> Check:
    """`fix` and `grade` are for the case that it is not `good`."""
    return Check(name, Grade.OK, found) if good else Check(name, grade, found, fix)
