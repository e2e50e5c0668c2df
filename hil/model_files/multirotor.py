"""What any model file says of a multirotor, in the model's axes: forward, left and up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Part(NamedTuple):
    """A rigid body."""

    mass: float
    centre: Array
    inertia: Array
    """3 by 3, about its own centre (kg m2)."""


class ModelHinge(NamedTuple):
    """A joint that tilts a rotor."""

    point: Array
    axis: Array
    travel: tuple[float, float]
    """rad, right-handed about the axis."""


class ModelRotor(NamedTuple):
    """A rotor. None stands for what the model does not say."""

    position: Array
    axis: Array
    """The direction of its thrust."""
    reaction: float
    """m. Its torque on the body is `-reaction` times its thrust vector."""
    max_thrust: float | None
    lag: float | None = None
    curve: float | None = None
    """As `rotors.curve`."""
    drag: float | None = None
    """N for each m/s of air across it, at a thrust of 1 N. It goes with the thrust's square root."""
    hinges: tuple[ModelHinge, ...] = ()
    """All between it and the fuselage."""
    reverse_share: float = 0.0
    """How hard it can push backward, as a share of `max_thrust`."""


class Multirotor(NamedTuple):
    """The parts and the rotors, with every joint at zero."""

    parts: list[Part]
    rotors: list[ModelRotor]
    """In the model's order. Empty if it gives none."""
    body_thrust: float | None = None
    """The most (N) of a model that pushes the body as a whole."""
    directions_are_guessed: bool = False


def as_one_part(parts: list[Part]) -> Part:
    """By the parallel-axis theorem."""
    mass = sum(part.mass for part in parts)
    centre = np.sum([part.centre * part.mass for part in parts], axis=0) / mass
    inertia = np.zeros((3, 3))
    for part in parts:
        offset = part.centre - centre
        inertia += part.inertia + part.mass * (offset @ offset * np.eye(3) - np.outer(offset, offset))
    return Part(mass, centre, inertia)
