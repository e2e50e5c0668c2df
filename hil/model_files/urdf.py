"""Turns URDF into SDF, as Gazebo does before it loads one."""

from xml.etree.ElementTree import Element, SubElement

from hil.errors import InputError
from hil.model_files.elements import numbers
from hil.model_files.sdf_inertia import INERTIA_NAMES

_JOINT_TYPES = {"floating": "ball", "planar": "ball", "spherical": "ball"}
"""Those that SDF lacks. All that matters of them is that they are no hinges."""


def as_sdf(robot: Element) -> Element:
    """The `<model>` that says the same. It also has the robot's `<properties>`, which are PyBullet's."""
    model = Element("model", name=robot.get("name", ""))
    joints = {_attribute(joint, "child", "link"): joint for joint in robot.findall("joint")}
    names = [link.get("name", "") for link in robot.findall("link")]
    if len(roots := set(names) - joints.keys() - {"world"}) > 1:
        raise InputError(f"its links must form one tree, and {len(roots)} of them have no parent")
    for name, link in zip(names, robot.findall("link"), strict=True):
        if name != "world":
            model.append(_link(link, name, joints.get(name)))
    model.extend([_joint(joint) for joint in joints.values()])
    for extension in robot.findall("gazebo"):
        model.extend(extension.findall("plugin") if extension.get("reference") else list(extension))
    model.extend(robot.findall("properties"))
    return model


def _attribute(element: Element, tag: str, name: str, default: str = "") -> str:
    child = element.find(tag)
    return default if child is None else child.get(name, "").strip() or default


def _add(parent: Element, tag: str, text: str, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = text


def _origin(element: Element, owner: str) -> str:
    parts = {name: _attribute(element, "origin", name, "0 0 0") for name in ("xyz", "rpy")}
    for name, text in parts.items():
        numbers(text, 3, f"the origin's {name} of {owner!r}")
    return " ".join(parts.values())


def _link(given: Element, name: str, joint: Element | None) -> Element:
    link = Element("link", name=name)
    if joint is not None and (parent := _attribute(joint, "parent", "link")) != "world":
        _add(link, "pose", _origin(joint, joint.get("name", "")), relative_to=parent)
    body = next(given.iterfind("inertial"), Element("inertial"))  # without one it weighs nothing
    inertial = SubElement(link, "inertial")
    _add(inertial, "pose", _origin(body, name))
    _add(inertial, "mass", _attribute(body, "mass", "value", "0"))
    inertia = SubElement(inertial, "inertia")
    for moment in INERTIA_NAMES:
        _add(inertia, moment, _attribute(body, "inertia", moment, "0"))
    for mesh in given.iterfind("visual/geometry/mesh"):
        _add(SubElement(link, "visual"), "uri", mesh.get("filename", ""))
    return link


def _joint(given: Element) -> Element:
    kind = given.get("type", "")
    joint = Element("joint", name=given.get("name", ""), type=_JOINT_TYPES.get(kind, kind))
    for end in ("parent", "child"):
        _add(joint, end, _attribute(given, end, "link"))
    axis = SubElement(joint, "axis")
    _add(axis, "xyz", _attribute(given, "axis", "xyz", "1 0 0"))
    limit = SubElement(axis, "limit")
    _add(limit, "velocity", _attribute(given, "limit", "velocity"))
    if given.find("limit") is not None:
        for end in ("lower", "upper"):
            _add(limit, end, _attribute(given, "limit", end, "0"))
    if leader := _attribute(given, "mimic", "joint"):
        mimic = SubElement(axis, "mimic", joint=leader)
        _add(mimic, "multiplier", _attribute(given, "mimic", "multiplier"))
    return joint
