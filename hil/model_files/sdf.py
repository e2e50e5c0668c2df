"""Reads Gazebo's SDF, with the models that it includes from this computer.

libsdformat has no wheel, so this follows the specification at sdformat.org for poses and frames.
"""

import math
import os
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from hil.errors import InputError
from hil.model_files.elements import INERTIA_NAMES, number, numbers, part_at, pose_of, read_xml
from hil.model_files.gazebo_plugins import Joint, Plugin, rotors_of
from hil.model_files.multirotor import Array, ModelHinge, Multirotor, Part

_MODEL = "__model__"
_SEARCH_PATHS = ("GZ_SIM_RESOURCE_PATH", "GAZEBO_MODEL_PATH")
_DEEPEST_NESTING = 8


class _Scope(NamedTuple):
    """How to read the names in one `<model>`."""

    prefix: str
    frame: str
    """The full name of the model's own frame."""

    def full_name(self, name: str | None, otherwise: str | None = None) -> str:
        name = (name or "").strip()
        if not name:
            return otherwise or self.frame
        return self.frame if name == _MODEL else self.prefix + name


class _Frame(NamedTuple):
    relative_to: str
    pose: Array


def read_sdf(root: Element, path: Path) -> Multirotor:
    tree = _ModelTree()
    tree.add(_only_model(root, path), _Scope("", _MODEL), [path])
    links = {name: tree.pose(name) for name in tree.links}
    parts = [_part(link, name, links[name]) for name, link in tree.links.items()]
    joints = {
        scope.full_name(joint.findtext("child")): tree.joint(joint, scope) for joint, scope in tree.joints
    }
    return Multirotor(parts, rotors_of(tree.plugins, links, joints))


class _ModelTree:
    """A model and all that are nested in it or included, under their full names."""

    def __init__(self) -> None:
        self.links: dict[str, Element] = {}
        self.joints: list[tuple[Element, _Scope]] = []
        self.plugins: list[Plugin] = []
        self._frames: dict[str, _Frame] = {}

    def add(self, model: Element, scope: _Scope, paths: list[Path]) -> None:
        """`paths` has the file of each model around this one, and lastly its own."""
        if len(paths) > _DEEPEST_NESTING:
            raise InputError(f"{paths[-1]} includes itself, or its models are nested too deeply")
        for child in model:
            name = scope.prefix + child.get("name", "")
            if child.tag == "link":
                if name in self.links:
                    raise InputError(f"two links are named {name!r}")
                self.links[name] = child
                self._place(name, child, scope, scope.frame)
            elif child.tag == "joint":
                self.joints.append((child, scope))
                self._place(_joint_frame(name), child, scope, scope.full_name(child.findtext("child")))
            elif child.tag == "frame":
                self._place(name, child, scope, scope.full_name(child.get("attached_to")))
            elif child.tag == "plugin":
                self.plugins.append(Plugin(child, scope.prefix))
            elif child.tag == "model":
                self._place(name, child, scope, scope.frame)
                self.add(child, _Scope(f"{name}::", name), [*paths, paths[-1]])
            elif child.tag == "include":
                self._include(child, scope, paths)

    def _include(self, include: Element, scope: _Scope, paths: list[Path]) -> None:
        if include.find("placement_frame") is not None:
            raise InputError("an <include> has a <placement_frame>; flatten the model with `gz sdf -p`")
        path = _included_file(include.findtext("uri", "").strip(), paths[-1])
        model = _only_model(read_xml(path), path)
        name = scope.prefix + (include.findtext("name") or model.get("name", "")).strip()
        inner = _Scope(f"{name}::", name)
        if _is_true(include.get("merge")):
            inner = _Scope(scope.prefix, f"merged {name} {len(self._frames)}")
        self._place(inner.frame, model if include.find("pose") is None else include, scope, scope.frame)
        self.add(model, inner, [*paths, path])
        self.plugins += [Plugin(plugin, inner.prefix) for plugin in include.findall("plugin")]

    def _place(self, name: str, element: Element, scope: _Scope, otherwise: str) -> None:
        pose = element.find("pose")
        relative_to = scope.full_name(None if pose is None else pose.get("relative_to"), otherwise)
        self._frames[name] = _Frame(relative_to, _pose(pose, name))

    def pose(self, name: str) -> Array:
        """In the outermost model's frame."""
        pose = np.eye(4)
        for _ in range(len(self._frames) + 1):
            if name == _MODEL:
                return pose
            if (frame := self._frames.get(name) or self._frames.get(_joint_frame(name))) is None:
                raise InputError(f"a pose is relative to {name!r}, which the model does not have")
            pose = frame.pose @ pose
            name = frame.relative_to
        raise InputError(f"the pose of {name!r} is relative to itself")

    def joint(self, joint: Element, scope: _Scope) -> Joint:
        name = scope.prefix + joint.get("name", "")
        parent = scope.full_name(joint.findtext("parent"))
        if joint.get("type") not in ("revolute", "continuous"):
            return Joint(name, parent, None)
        own_frame = _joint_frame(name)
        xyz = joint.find("axis/xyz")
        frame = scope.full_name(None if xyz is None else xyz.get("expressed_in"), own_frame)
        if _is_true(joint.findtext("axis/use_parent_model_frame")):
            frame = scope.frame
        axis = numbers(joint.findtext("axis/xyz", "0 0 1"), 3, f"the axis of the joint {name!r}")
        lower, upper = (
            _limit(joint.findtext(f"axis/limit/{end}"), sign, name)
            for end, sign in (("lower", -1), ("upper", 1))
        )
        hinge = ModelHinge(self.pose(own_frame)[:3, 3], self.pose(frame)[:3, :3] @ axis, (lower, upper))
        return Joint(name, parent, hinge)


def _joint_frame(name: str) -> str:
    """Before SDF 1.7 a joint could have the name of a link."""
    return f"joint {name}"


def _limit(text: str | None, sign: int, joint: str) -> float:
    if text is None or "inf" in text.lower():
        return sign * math.inf
    return number(text, f"a limit of the joint {joint!r}")


def _is_true(text: str | None) -> bool:
    return (text or "").strip().lower() in ("true", "1")


def _only_model(root: Element, path: Path) -> Element:
    models = root.findall("model")
    if len(models) != 1:
        raise InputError(
            f"{path.name} must hold one <model>, and holds {len(models)}; give the vehicle's own file"
        )
    return models[0]


def _included_file(uri: str, including: Path) -> Path:
    """Nothing is downloaded."""
    name = uri.removeprefix("model://").removeprefix("file://")
    listed = (
        folder for variable in _SEARCH_PATHS for folder in os.environ.get(variable, "").split(os.pathsep)
    )
    here = including.resolve().parent
    for folder in (here.parent, here, *map(Path, filter(None, listed))):
        for path in (folder / name / "model.sdf", folder / name):
            if name and os.path.isfile(path):
                return path
    raise InputError(
        f"it includes {uri!r}, whose mass counts. Put that model's folder beside this one's, "
        f"or in {_SEARCH_PATHS[0]}"
    )


def _pose(pose: Element | None, owner: str) -> Array:
    if pose is None or not (pose.text or "").strip():
        return np.eye(4)
    what = f"the pose of {owner!r}"
    if pose.get("rotation_format") == "quat_xyzw":
        values = numbers(pose.text, 7, what)
        if not values[3:].any():
            raise InputError(f"{what} has a quaternion of zero")
        return pose_of(values[:3], Rotation.from_quat(values[3:]))
    values = numbers(pose.text, 6, what)
    return pose_of(values[:3], Rotation.from_euler("xyz", values[3:], degrees=_is_true(pose.get("degrees"))))


def _part(link: Element, name: str, pose: Array) -> Part:
    inertial = link.find("inertial")
    if inertial is None:
        raise InputError(f"the link {name!r} has no <inertial>, so Gazebo would give it 1 kg; state its mass")
    if _is_true(inertial.get("auto")):
        raise InputError(f"the link {name!r} leaves its inertia to Gazebo; state it")
    moments = {moment: inertial.findtext(f"inertia/{moment}") for moment in INERTIA_NAMES}
    return part_at(pose @ _pose(inertial.find("pose"), name), inertial.findtext("mass"), moments, name)
