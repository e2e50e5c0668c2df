"""Reads Gazebo's SDF, from version 1.2 on, with the models that it includes from this computer.

libsdformat has no wheel of its makers', so this follows the specification at sdformat.org.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from hil.errors import InputError
from hil.model_files import templates
from hil.model_files.elements import figure_of, is_true, number, numbers, pose_of, read_xml, text_of
from hil.model_files.gazebo_plugins import Plugin, driven_by, servos_of
from hil.model_files.link_tree import Joint, Link, LinkTree
from hil.model_files.multirotor import Array, Doubt, ModelHinge, Multirotor, unit
from hil.model_files.propellers import with_propellers
from hil.model_files.resources import included_file, version_of
from hil.model_files.sdf_inertia import part_of
from hil.model_files.urdf import as_sdf

ROOTS = ("sdf", "gazebo", "robot")
"""Of SDF, of SDF before 1.3, and of URDF."""
_MODEL = "__model__"
_DEEPEST_NESTING = 8
_MOST_FRAMES = 10_000
_AXES = {
    "fixed": (),
    "revolute": ("axis",),
    "continuous": ("axis",),
    "universal": ("axis2", "axis"),
    "revolute2": ("axis2", "axis"),
}
_ENDLESS = 1e6
"""A limit or a speed beyond this stands for none."""


class _Scope(NamedTuple):
    """How to read the names in one `<model>`."""

    prefix: str
    frame: str
    """The full name of the model's own frame."""
    paths: tuple[Path, ...]
    """The file of each model around this one, and lastly its own."""
    axes_in_model: bool
    """Before SDF 1.5 a joint's axis is in the model's frame, and not in the joint's."""

    def full_name(self, name: str | None, otherwise: str | None = None) -> str:
        name = (name or "").strip()
        if not name:
            return otherwise or self.frame
        return self.frame if name == _MODEL else self.prefix + name.removesuffix(f"::{_MODEL}")


class _Frame(NamedTuple):
    relative_to: str
    pose: Array
    attached_to: str | None
    """None for a link."""


def read_sdf(root: Element, path: Path) -> Multirotor:
    """Of a world's models, the one that has motors."""
    models = _models(root, path)
    found = [_ModelTree(model, _Scope("", _MODEL, (path,), _is_old(root))).multirotor() for model in models]
    missing = tuple(uri for model in found for uri in model.missing)
    if len(found) > 1:
        found = [model for model in found if model.rotors and not model.rotors_are_guessed]
    if missing and not found:  # the vehicle may be among those
        return Multirotor([], [], [], missing=missing)
    if len(found) != 1:
        raise InputError(
            f"{path.name} must hold one vehicle, and holds {len(found)}; give the vehicle's own file"
        )
    return found[0]


def _models(root: Element, path: Path) -> list[Element]:
    if root.tag == "robot":
        return [as_sdf(root)]
    if version_of(root.get("version")) == (1, 0):
        raise InputError(f"{path.name} is SDF 1.0; bring it up to date with Gazebo Classic's `gz sdf -c`")
    models = [*root.findall("model"), *root.findall("world/model")]
    for include in (*root.findall("include"), *root.findall("world/include")):
        models.append(Element("model"))
        models[-1].append(include)
        # It stands for the whole vehicle, so where the world puts it does not matter.
        include[:] = [*(child for child in include if child.tag in ("uri", "plugin")), Element("pose")]
        include.set("merge", "true")
    return models


def _is_old(root: Element) -> bool:
    return root.tag != "robot" and () < version_of(root.get("version")) < (1, 5)


class _ModelTree:
    """A model and all that are nested in it or included, under their full names."""

    def __init__(self, model: Element, scope: _Scope) -> None:
        self._model = model
        self._links: dict[str, Element] = {}
        self._joints: list[tuple[Element, _Scope]] = []
        self._plugins: list[Plugin] = []
        self._frames: dict[str, _Frame] = {}
        self._missing: list[str] = []
        self._doubts: list[Doubt] = []
        self._own_keys = ""
        self._add(model, scope)

    def multirotor(self) -> Multirotor:
        links = {}
        for name, link in self._links.items():
            pose, (part, doubts) = self._pose(name), part_of(link, name)
            meshes = " ".join(uri.text or "" for uri in link.iterfind("visual//uri"))
            links[name] = Link(pose, part.moved(pose), meshes)
            self._doubts += doubts
        servos = servos_of(self._plugins)
        tree = LinkTree(links, [joint for found in self._joints for joint in self._joint(*found, servos)])
        model = Multirotor(tree.parts(), [], self._doubts, missing=tuple(self._missing))
        model = model._replace(own_keys=self._own_keys)
        model = driven_by(self._plugins, tree, model)
        return model if model.rotors else with_propellers(model, tree, self._model.find("properties"))

    def _add(self, model: Element, scope: _Scope) -> None:
        if len(scope.paths) > _DEEPEST_NESTING or len(self._frames) > _MOST_FRAMES:
            raise InputError(f"{scope.paths[-1]} includes itself, or its models are nested too deeply")
        for child in model:
            name = scope.prefix + child.get("name", "").strip()
            if child.tag == "link":
                if name in self._links:
                    raise InputError(f"two links are named {name!r}")
                self._links[name] = child
                self._place(name, child, scope, scope.frame, None)
            elif child.tag == "joint":
                self._joints.append((child, scope))
                link = scope.full_name(child.findtext("child"))
                self._place(_joint_frame(name), child, scope, link, link)
            elif child.tag == "frame":
                holder = scope.full_name(child.get("attached_to"))
                self._place(name, child, scope, holder, holder)
            elif child.tag == "plugin":
                self._plugins.append(Plugin(child, scope.prefix))
            elif child.tag == "model":
                inner = _Scope(f"{name}::", name, (*scope.paths, scope.paths[-1]), scope.axes_in_model)
                self._nest(child, inner, child, scope)
            elif child.tag == "include":
                self._include(child, scope)
            elif child.tag == "hil:vehicle":
                self._own_keys = child.text or ""

    def _include(self, include: Element, scope: _Scope) -> None:
        uri = text_of(include, "uri")
        if (path := included_file(uri, scope.paths[-1])) is None:
            self._missing.append(uri)
            return
        templates.require_expanded(path)
        root = read_xml(path)
        if root.find("light") is not None:  # a world's sun
            return
        if len(models := _models(root, path)) != 1:
            raise InputError(f"{path} is included, so it must hold one <model>, and holds {len(models)}")
        name = scope.prefix + (text_of(include, "name") or models[0].get("name", "").strip())
        inner = _Scope(f"{name}::", name, (*scope.paths, path), _is_old(root))
        if is_true(include.get("merge")):
            inner = inner._replace(prefix=scope.prefix, frame=f"merged {name} {len(self._frames)}")
        self._nest(models[0], inner, models[0] if include.find("pose") is None else include, scope)
        self._plugins += [Plugin(plugin, inner.prefix) for plugin in include.findall("plugin")]
        if any(child.tag == "experimental:params" for child in include):
            self._doubts.append(Doubt("mass", f"the <experimental:params> that change {uri!r} are left out"))

    def _nest(self, model: Element, inner: _Scope, placed_by: Element, scope: _Scope) -> None:
        """The pose of `placed_by` is that of the model's frame, or since SDF 1.8 of its `placement_frame`."""
        known = len(self._links)
        self._add(model, inner)
        first_link = next(iter(list(self._links)[known:]), scope.frame)
        canonical = inner.full_name(model.get("canonical_link"), first_link)
        self._place(inner.frame, placed_by, scope, scope.frame, canonical)
        if placement := text_of(placed_by, "placement_frame") or model.get("placement_frame"):
            within = self._pose(inner.full_name(placement), inner.frame)
            frame = self._frames[inner.frame]
            self._frames[inner.frame] = frame._replace(pose=frame.pose @ np.linalg.inv(within))

    def _place(self, name: str, element: Element, scope: _Scope, otherwise: str, holder: str | None) -> None:
        pose = next(element.iterfind("pose"), Element("pose"))
        given = pose.get("relative_to") or pose.get("frame")  # its name before SDF 1.7
        self._frames[name] = _Frame(scope.full_name(given, otherwise), pose_of(element, name), holder)

    def _frame(self, name: str) -> _Frame | None:
        return self._frames.get(name) or self._frames.get(_joint_frame(name))

    def _pose(self, name: str, within: str = _MODEL) -> Array:
        pose = np.eye(4)
        for _ in range(len(self._frames) + 1):
            if name == within:
                return pose
            if (frame := self._frame(name)) is None:
                absent = f"; it includes {self._missing[0]!r}, which is not here" if self._missing else ""
                raise InputError(f"a pose is relative to {name!r}, which the model does not have{absent}")
            pose = frame.pose @ pose
            name = frame.relative_to
        raise InputError(f"the pose of {name!r} is relative to itself")

    def _link_of(self, name: str) -> str | None:
        """Since SDF 1.8 a joint may name any frame, and then holds the link to which that is attached."""
        for _ in range(len(self._frames) + 1):
            if name == _MODEL:
                name = self._model.get("canonical_link") or next(iter(self._links), "")
            if name in self._links:
                return name
            if (frame := self._frame(name)) is None or frame.attached_to is None:
                break
            name = frame.attached_to
        # Gazebo Classic also finds a link by the end of its name, or with the outer model's name before it.
        name = name.removeprefix(f"{self._model.get('name')}::")
        return next((link for link in self._links if f"::{link}".endswith(f"::{name}")), None)

    def _joint(self, joint: Element, scope: _Scope, servos: dict[str, str]) -> Iterator[Joint]:
        """Nothing if it holds the model to the world, or to one that is missing."""
        name, kind = scope.prefix + joint.get("name", "").strip(), joint.get("type", "")
        parent, child = (self._link_of(scope.full_name(joint.findtext(end))) for end in ("parent", "child"))
        if parent is None or child is None:
            return
        own = self._frames[_joint_frame(name)]
        if self._frame(own.relative_to) is None and own.relative_to != _MODEL:
            self._frames[_joint_frame(name)] = own._replace(relative_to=child)
        axes = (next(joint.iterfind(tag), Element(tag)) for tag in _AXES.get(kind, ()))
        hinges = tuple(self._hinge(name, axis, kind, scope, servos) for axis in axes)
        yield Joint(name, parent, child, hinges, is_loose=kind not in _AXES)

    def _hinge(
        self, name: str, axis: Element, kind: str, scope: _Scope, servos: dict[str, str]
    ) -> ModelHinge:
        owner = f"the joint {name!r}"
        xyz = next(axis.iterfind("xyz"), Element("xyz"))
        frame = scope.full_name(xyz.get("expressed_in"), _joint_frame(name))
        if is_true(text_of(axis, "use_parent_model_frame") or str(scope.axes_in_model)):
            frame = scope.frame
        direction = numbers(text_of(axis, "xyz") or "0 0 1", 3, f"the axis of {owner}")
        travel = _limit(axis, "lower", -1.0, owner), _limit(axis, "upper", 1.0, owner)
        if kind == "continuous":
            travel = -math.inf, math.inf
        if not direction.any():  # as CAD exporters write a joint that does not turn
            direction, travel = np.array([0.0, 0.0, 1.0]), (0.0, 0.0)
        rate = _limit(axis, "velocity", 1.0, owner)
        hinge = ModelHinge(
            name,
            self._pose(_joint_frame(name))[:3, 3],
            unit(self._pose(frame)[:3, :3] @ direction),
            travel,
            rate if 0.0 < rate < math.inf else None,
            servos.get(name),
        )
        if (mimic := axis.find("mimic")) is None:
            return hinge
        leader = scope.full_name(mimic.get("joint"))
        if figure_of(mimic, "multiplier", 1.0, owner) < 0.0:
            hinge = hinge._replace(axis=-hinge.axis, travel=(-travel[1], -travel[0]))
        return hinge._replace(servo=servos.get(leader, leader))


def _joint_frame(name: str) -> str:
    """Before SDF 1.7 a joint could have the name of a link."""
    return f"joint {name}"


def _limit(axis: Element, tag: str, sign: float, owner: str) -> float:
    text = text_of(axis, f"limit/{tag}")
    if not text or "inf" in text.lower():
        return sign * math.inf
    value = number(text, f"a limit of {owner}")
    return value if abs(value) < _ENDLESS else math.copysign(math.inf, value)
