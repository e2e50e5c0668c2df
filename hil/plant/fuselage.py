"""What is left for the fuselage in a simulator whose rotors are bodies of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore import Body

TO_FLU = np.array([1.0, -1.0, -1.0])
"""Turns forward, right and down into forward, left and up, and back."""


class Lump(NamedTuple):
    """A small body with the same moment of inertia about every axis."""

    mass: float
    place: NDArray[np.float64]
    moment: float


class Fuselage(NamedTuple):
    """Its inertia is 3 by 3, about its own centre."""

    mass: float
    centre: NDArray[np.float64]
    inertia: NDArray[np.float64]


def fuselage_beside(lumps: Sequence[Lump], whole: Body) -> Fuselage:
    """With the lumps it has the whole body's mass and inertia, and its centre of gravity at the origin."""

    def of_point(mass: float, place: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(mass * (place @ place * np.eye(3) - np.outer(place, place)))

    mass = whole.mass - sum(lump.mass for lump in lumps)
    centre = -np.sum([lump.mass * lump.place for lump in lumps], axis=0) / mass
    inertia = np.diag(tuple(whole.inertia)) - of_point(mass, centre)
    inertia -= sum(of_point(lump.mass, lump.place) + lump.moment * np.eye(3) for lump in lumps)
    # Simulators refuse what a measurement may give: one moment a little over the other two together.
    moments, axes = np.linalg.eigh(inertia)
    moments[2] = min(moments[2], (moments[0] + moments[1]) * (1.0 - 1e-6))
    return Fuselage(mass, centre, axes * moments @ axes.T)
