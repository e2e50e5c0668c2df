"""Numbers and poses from the XML of SDF and URDF."""

import math
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
from scipy.spatial.transform import Rotation

from hil import files
from hil.errors import InputError
from hil.model_files.multirotor import Array, Part

_LARGEST_FILE = 16 * files.MEGABYTE
INERTIA_NAMES = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")


def read_xml(path: Path) -> Element:
    """Without namespaces, since Gazebo lets a model use prefixes that it does not declare."""
    tree = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = tree.start
    parser.EndElementHandler = tree.end
    parser.CharacterDataHandler = tree.data
    try:
        parser.Parse(files.read_text(path, _LARGEST_FILE).lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is not well-formed XML: {error}") from None
    return tree.close()


def numbers(text: str | None, count: int, what: str) -> Array:
    """Exactly `count` finite numbers. `what` names them in an error."""
    try:
        values = [float(word) for word in (text or "").split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        found = "it is missing" if text is None else f"it is {' '.join(text.split())[:60]!r}"
        raise InputError(f"{what} must be {'a number' if count == 1 else f'{count} numbers'}, and {found}")
    return np.array(values)


def number(text: str | None, what: str) -> float:
    return float(numbers(text, 1, what)[0])


def pose_of(position: Array, rotation: Rotation) -> Array:
    """A homogeneous transform."""
    pose = np.eye(4)
    pose[:3, :3] = rotation.as_matrix()
    pose[:3, 3] = position
    return pose


def part_at(pose: Array, mass: str | None, moments: Mapping[str, str | None], link: str) -> Part:
    """A link's body, from the texts of its mass and of `INERTIA_NAMES`. The products may be left out."""
    xx, xy, xz, yy, yz, zz = (
        number(moments[name] or ("0" if name[1] != name[2] else None), f"{name} of the link {link!r}")
        for name in INERTIA_NAMES
    )
    kilograms = number(mass, f"the mass of the link {link!r}")
    if min(kilograms, xx, yy, zz) < 0.0:
        raise InputError(f"the link {link!r} has a negative mass or moment of inertia")
    turn = pose[:3, :3]
    return Part(kilograms, pose[:3, 3], turn @ np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) @ turn.T)
