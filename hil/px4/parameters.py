"""PX4's parameter values on the wire."""

import math
import struct

from hil.errors import InputError

Value = int | float
INT32, REAL32 = 6, 9


def to_wire(value: Value) -> tuple[float, int]:
    """A value and its type as PARAM_SET carries them.

    An integer travels as its bytes inside the float field.
    """
    if isinstance(value, int):
        return struct.unpack("<f", struct.pack("<i", value))[0], INT32
    return value, REAL32


def from_wire(value: float, kind: int) -> Value:
    return value if kind == REAL32 else int(struct.unpack("<i", struct.pack("<f", value))[0])


def same(a: Value, b: Value) -> bool:
    """Equal as far as the autopilot's single precision can tell."""
    return (
        a == b
        if isinstance(a, int) and isinstance(b, int)
        else math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-12)
    )


def typed_like(name: str, value: Value, present: Value) -> Value:
    """The value in the type of the `present` one.

    PX4 ignores one of the wrong type.
    """
    if isinstance(present, float):
        return float(value)
    if value != int(value) or not -(2**31) <= value < 2**31:
        raise InputError(f"the parameter {name} takes a whole number, not {value:g}")
    return int(value)
