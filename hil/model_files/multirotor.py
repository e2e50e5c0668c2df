"""What any model file says of a multirotor, in the model's axes: forward, left and up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
UP = np.array([0.0, 0.0, 1.0])
TO_FRD = np.array([1.0, -1.0, -1.0])
STRAIGHT = 0.02
"""rad. Two directions that are this near are one."""


class Doubt(NamedTuple):
    """Something that we had to assume."""

    key: str
    """The vehicle's dotted key that it bears on."""
    text: str


class Part(NamedTuple):
    """A rigid body."""

    mass: float
    centre: Array
    inertia: Array
    """3 by 3, about its own centre (kg m2)."""

    def moved(self, pose: Array) -> "Part":
        """By a homogeneous transform."""
        turn = pose[:3, :3]
        return Part(self.mass, turn @ self.centre + pose[:3, 3], turn @ self.inertia @ turn.T)


class ModelHinge(NamedTuple):
    """A joint that turns."""

    name: str
    point: Array
    axis: Array
    """Of unit length."""
    travel: tuple[float, float]
    """rad, right-handed about the axis."""
    max_rate: float | None = None
    servo: str | None = None
    """Names what drives it, if anything is known to. Joints that move as one have the same."""

    def reversed(self) -> "ModelHinge":
        """The same motion, as seen from the joint's child."""
        return self._replace(axis=-self.axis)

    def nearest_to(self, point: Array) -> Array:
        """The point of its line."""
        return np.asarray(self.point + self.axis * ((point - self.point) @ self.axis))


class ModelRotor(NamedTuple):
    """A rotor. None stands for what the model does not say."""

    position: Array
    axis: Array
    """The direction of its thrust, of unit length."""
    reaction: float
    """m. Its torque on the body is `-reaction` times its thrust vector."""
    max_thrust: float | None = None
    lag: float | None = None
    curve: float | None = None
    """As `rotors.curve`."""
    drag: float | None = None
    """N for each m/s of air across it, at a thrust of 1 N. It goes with the thrust's square root."""
    hinges: tuple[ModelHinge, ...] = ()
    """All between it and the fuselage, from the rotor inward."""
    reverse_share: float = 0.0
    """How hard it can push backward, as a share of `max_thrust`."""


class Multirotor(NamedTuple):
    """The parts and the rotors, with every joint at zero."""

    parts: list[Part]
    rotors: list[ModelRotor]
    """In the model's order. Empty if it gives none."""
    doubts: list[Doubt]
    rotors_are_guessed: bool = False
    """Nothing drives them: they are links that look like propellers."""
    body_thrust: float | None = None
    """The most (N) of a model that pushes the body as a whole."""
    has_wings: bool = False
    missing: tuple[str, ...] = ()
    """The models that it includes, and that are not on this computer."""
    own_keys: str = ""
    """What `hil gazebo` has noted in a model that it wrote."""


def as_one_part(parts: list[Part]) -> Part:
    """By the parallel-axis theorem. Parts without any mass give a body at the origin."""
    mass = sum(part.mass for part in parts)
    centre = sum((part.centre * part.mass / mass for part in parts if part.mass), np.zeros(3))
    inertia = np.zeros((3, 3))
    for part in parts:
        offset = part.centre - centre
        inertia += part.inertia + part.mass * (offset @ offset * np.eye(3) - np.outer(offset, offset))
    return Part(mass, centre, inertia)


def unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))


def are_parallel(one: Array, other: Array) -> bool:
    """Whether two directions of unit length lie along one line, either way."""
    return bool(np.linalg.norm(np.cross(one, other)) < STRAIGHT)


def listed(names: list[str]) -> str:
    """A few of them, for a message."""
    most = 4
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most} more" if names[most:] else "")
