"""Reads URDF. It has no rotors of its own: they are Gazebo's plug-ins, or gym-pybullet-drones' properties."""

import math
from collections.abc import Mapping
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from gacore import STANDARD_GRAVITY
from hil.errors import InputError
from hil.model_files.elements import INERTIA_NAMES, number, numbers, part_at, pose_of
from hil.model_files.gazebo_plugins import Joint, Plugin, rotors_of
from hil.model_files.multirotor import Array, ModelHinge, ModelRotor, Multirotor, Part

_PYBULLET_LINKS = [f"prop{index}_link" for index in range(4)]


def read_urdf(root: Element) -> Multirotor:
    if any("xacro" in element.tag for element in root.iter()):
        raise InputError("it is a xacro template; expand it first, with `xacro FILE > vehicle.urdf`")
    joints_by_child = {_attribute(joint, "child", "link") or "": joint for joint in root.findall("joint")}
    links = {link.get("name", ""): link for link in root.findall("link")}
    if len(roots := links.keys() - joints_by_child.keys()) != 1:
        raise InputError(f"its links must form one tree, and {len(roots)} of them have no parent")
    poses = {name: _link_pose(name, joints_by_child) for name in links}
    parts = {
        name: _part(inertial, name, poses[name])
        for name, link in links.items()
        if (inertial := link.find("inertial")) is not None
    }
    joints = {name: _joint(joints_by_child[name], poses[name]) for name in links.keys() - roots}
    rotors = rotors_of(map(Plugin, root.findall("gazebo/plugin")), poses, joints)
    properties = root.find("properties")
    if not rotors and properties is not None and all(name in parts for name in _PYBULLET_LINKS):
        return Multirotor(
            list(parts.values()), _pybullet_rotors(properties, parts), directions_are_guessed=True
        )
    return Multirotor(list(parts.values()), rotors)


def _attribute(element: Element, tag: str, name: str) -> str | None:
    child = element.find(tag)
    return None if child is None else child.get(name)


def _origin(element: Element, owner: str) -> Array:
    position, angles = (
        numbers(_attribute(element, "origin", name) or "0 0 0", 3, f"the origin's {name} of {owner!r}")
        for name in ("xyz", "rpy")
    )
    return pose_of(position, Rotation.from_euler("xyz", angles))


def _link_pose(name: str, joints_by_child: Mapping[str, Element]) -> Array:
    """In the root link's frame."""
    pose = np.eye(4)
    for _ in range(len(joints_by_child) + 1):
        if (joint := joints_by_child.get(name)) is None:
            return pose
        pose = _origin(joint, joint.get("name", "")) @ pose
        name = _attribute(joint, "parent", "link") or ""
    raise InputError(f"the link {name!r} hangs on itself")


def _part(inertial: Element, name: str, pose: Array) -> Part:
    moments = {moment: _attribute(inertial, "inertia", moment) for moment in INERTIA_NAMES}
    return part_at(pose @ _origin(inertial, name), _attribute(inertial, "mass", "value"), moments, name)


def _joint(joint: Element, child_pose: Array) -> Joint:
    name = joint.get("name", "")
    parent = _attribute(joint, "parent", "link") or ""
    if joint.get("type") not in ("revolute", "continuous"):
        return Joint(name, parent, None)
    axis = numbers(_attribute(joint, "axis", "xyz") or "1 0 0", 3, f"the axis of the joint {name!r}")
    lower, upper = -math.inf, math.inf
    if joint.get("type") == "revolute":
        lower, upper = (
            number(_attribute(joint, "limit", end) or "0", f"a limit of the joint {name!r}")
            for end in ("lower", "upper")
        )
    return Joint(name, parent, ModelHinge(child_pose[:3, 3], child_pose[:3, :3] @ axis, (lower, upper)))


def _pybullet_rotors(properties: Element, parts: Mapping[str, Part]) -> list[ModelRotor]:
    """That simulator pushes each propeller's link at its centre. The directions are in its code."""
    thrust, torque, ratio = (
        number(properties.get(name), f"{name} in <properties>") for name in ("kf", "km", "thrust2weight")
    )
    if thrust <= 0.0:
        raise InputError("kf in <properties> must be positive")
    most = ratio * sum(part.mass for part in parts.values()) * STANDARD_GRAVITY / len(_PYBULLET_LINKS)
    return [
        ModelRotor(
            parts[name].centre, np.array([0.0, 0.0, 1.0]), (-1) ** index * torque / thrust, most, curve=1.0
        )
        for index, name in enumerate(_PYBULLET_LINKS)
    ]
