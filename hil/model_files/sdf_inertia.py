"""The mass and the inertia of an SDF link, with Gazebo's defaults for what it leaves out."""

import math
from xml.etree.ElementTree import Element

import numpy as np

from hil.errors import InputError
from hil.model_files.elements import figure_of, is_true, numbers, pose_of, text_of
from hil.model_files.multirotor import Doubt, Part, as_one_part

INERTIA_NAMES = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
_WATER = 1000.0
"""kg/m3: the density of a shape that gives none."""


def part_of(link: Element, name: str) -> tuple[Part, list[Doubt]]:
    """In the link's own frame."""
    owner = f"the link {name!r}"
    inertial = next(link.iterfind("inertial"), Element("inertial"))
    if is_true(inertial.get("auto")):
        return _from_collisions(link, inertial, name)
    mass = figure_of(inertial, "mass", 1.0, owner)
    xx, xy, xz, yy, yz, zz = (
        figure_of(inertial, f"inertia/{moment}", float(moment[1] == moment[2]), owner)
        for moment in INERTIA_NAMES
    )
    if min(mass, xx, yy, zz) < 0.0:
        raise InputError(f"{owner} has a negative mass or moment of inertia")
    doubts = []
    if not text_of(inertial, "mass"):
        doubts.append(Doubt("mass", f"{owner} states none, and has Gazebo's 1 kg"))
    if not all(text_of(inertial, f"inertia/{moment}") for moment in ("ixx", "iyy", "izz")):
        doubts.append(Doubt("inertia", f"{owner} states none, and has Gazebo's 1 kg m2"))
    part = Part(mass, np.zeros(3), np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]))
    return part.moved(pose_of(inertial, name)), doubts


def _from_collisions(link: Element, inertial: Element, name: str) -> tuple[Part, list[Doubt]]:
    """Since SDF 1.11, `auto` fills the collision shapes. A mass that is stated scales them."""
    owner = f"the link {name!r}"
    mass = figure_of(inertial, "mass", 0.0, owner)
    solids: list[Part] = []
    for collision in link.iterfind("collision"):
        if (solid := _solid(next(collision.iterfind("geometry/*"), collision), owner)) is None:
            solids = []
            break
        density = figure_of(collision, "density", figure_of(inertial, "density", _WATER, owner), owner)
        solids.append(_scaled(solid, density).moved(pose_of(collision, name)))
    if (whole := as_one_part(solids)).mass > 0.0:
        return _scaled(whole, mass / whole.mass if mass > 0.0 else 1.0), []
    if not mass > 0.0:
        raise InputError(
            f"{owner} leaves its inertia to Gazebo, and has a mesh or no shape; state its <mass>"
        )
    point = Part(mass, np.zeros(3), np.zeros((3, 3)))
    return point, [Doubt("inertia", f"{owner} leaves its inertia to a mesh, and is taken as a point")]


def _scaled(part: Part, factor: float) -> Part:
    return Part(part.mass * factor, part.centre, part.inertia * factor)


def _solid(shape: Element, owner: str) -> Part | None:
    """At a density of 1. None for a shape that is not a simple one."""
    radius, length = (figure_of(shape, tag, 1.0, owner) for tag in ("radius", "length"))
    tube, ball = math.pi * radius**2 * length, 4.0 / 3.0 * math.pi * radius**3
    centre = np.zeros(3)
    # `squares` are the means of x^2, y^2 and z^2 over the volume.
    match shape.tag:
        case "box":
            size = numbers(text_of(shape, "size") or "1 1 1", 3, f"the size of a box of {owner}")
            volume, squares = size.prod(), size**2 / 12.0
        case "ellipsoid":
            radii = numbers(text_of(shape, "radii") or "1 1 1", 3, f"the radii of an ellipsoid of {owner}")
            volume, squares = 4.0 / 3.0 * math.pi * radii.prod(), radii**2 / 5.0
        case "sphere":
            volume, squares = ball, np.full(3, radius**2 / 5.0)
        case "cylinder":
            volume, squares = tube, np.array([radius**2 / 4.0, radius**2 / 4.0, length**2 / 12.0])
        case "cone":
            across = 3.0 * radius**2 / 20.0
            volume, squares = tube / 3.0, np.array([across, across, 3.0 * length**2 / 80.0])
            centre[2] = -length / 4.0
        case "capsule" if radius > 0.0:
            across = tube * radius**2 / 4.0 + ball * radius**2 / 5.0
            along = tube * length**2 / 12.0
            along += ball * (radius**2 / 5.0 + 3.0 * radius * length / 8.0 + length**2 / 4.0)
            volume, squares = tube + ball, np.array([across, across, along]) / (tube + ball)
        case _:
            return None
    return Part(float(volume), centre, volume * np.diag(squares.sum() - squares))
