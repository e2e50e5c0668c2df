"""Axes named by three letters, such as ENU or FLU."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from gacore import Matrix, Vector

_WORLD, _BODY = ("NS", "EW", "DU"), ("FB", "RL", "DU")


def axes_matrix(letters: str) -> Matrix:
    """Takes coordinates along these axes to NED, or for a body's to FRD."""
    pairs = _WORLD if set(letters) & set("NS") else _BODY
    first, second, third = (
        Vector(*(float(letter == pair[0]) - float(letter == pair[1]) for letter in letters)) for pair in pairs
    )
    return first, second, third


def _checker(pairs: tuple[str, ...], example: str, right_handed: bool) -> AfterValidator:
    def check(given: str) -> str:
        letters = given.strip().upper()
        if len(letters) != 3 or not all(set(pair) & set(letters) for pair in pairs):
            choices = ", ".join(" or ".join(pair) for pair in pairs)
            raise ValueError(f"expected letters for x, y and z ({choices}) like {example}, not {given!r}")
        if right_handed and np.linalg.det(axes_matrix(letters)) < 0.0:
            raise ValueError(f"{letters} is left-handed, and a motion capture system's axes are not")
        return letters

    return AfterValidator(check)


WorldAxes = Annotated[str, _checker(_WORLD, "ENU", True)]
BodyAxes = Annotated[str, _checker(_BODY, "FLU", True)]
AnyWorldAxes = Annotated[str, _checker(_WORLD, "END", False)]
