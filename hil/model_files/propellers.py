"""The rotors of a model that has no motors, as PyBullet's have none: the links that look like propellers."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from gacore import STANDARD_GRAVITY
from gacore.per_rotor import LEAST_ROTORS
from hil.errors import InputError
from hil.model_files.elements import number
from hil.model_files.link_tree import Link, LinkTree
from hil.model_files.multirotor import UP, Array, Doubt, ModelRotor, Multirotor, listed, unit

_NAMES = ("prop", "rotor|blade", "motor|thrust|engine|fan")
"""From the surest to the least sure. An arm often has a motor's link with a propeller's on it."""
ALTERNATING = "the model does not say which turn anticlockwise, so every second does, from the front right"
_REACTION_BY_ARM = 0.08
_INNER_SHARE = 0.75
"""Of the widest ring of links. One that is narrower is not of propellers."""
_SAME_PLACE = 0.005
"""m."""
_STEEPEST_CANT = 0.5
"""Its cosine. A link's z that leans further is an exporter's choice, and says nothing of the thrust."""


def with_propellers(model: Multirotor, tree: LinkTree, properties: Element | None = None) -> Multirotor:
    """Unchanged if none are found. `properties` are those of gym-pybullet-drones."""
    names = next((found for found in _candidates(tree) if _could_be_rotors(found, tree)), [])
    if not names:
        return model
    rotors = [_rotor(name, tree) for name in names]
    doubts = [Doubt("rotors.positions", f"no motor drives {listed(names)}, which are taken for the rotors")]
    size, turns = usual_reaction(rotors), [_named_turn(name, tree.links[name]) for name in names]
    if not (all(turns) and len(set(turns)) > 1):
        turns = alternating_turns(rotors)
        doubts.append(Doubt("rotors.reaction", ALTERNATING))
    if properties is not None and properties.get("kf"):
        thrust, torque, ratio = (
            number(properties.get(name), f"{name} in <properties>") for name in ("kf", "km", "thrust2weight")
        )
        if thrust <= 0.0:
            raise InputError("kf in <properties> must be positive")
        most = ratio * sum(part.mass for part in model.parts) * STANDARD_GRAVITY / len(rotors)
        rotors = [rotor._replace(max_thrust=most, curve=1.0) for rotor in rotors]
        size, doubts = torque / thrust, doubts[1:]
    else:
        doubts.append(Doubt("rotors.reaction", "its size is usual for the arms"))
    rotors = [rotor._replace(reaction=turn * size) for rotor, turn in zip(rotors, turns, strict=True)]
    doubts = [*model.doubts, *doubts, *tree.doubts(names)]
    return model._replace(rotors=rotors, doubts=doubts, rotors_are_guessed=True)


def _candidates(tree: LinkTree) -> Iterator[list[str]]:
    """Sets of links: by their names, by their meshes, and lastly those that spin about the vertical."""
    for label in (lambda name: name.rpartition("::")[2], lambda name: tree.links[name].meshes):
        for pattern in _NAMES:
            named = [name for name in tree.links if re.search(pattern, _leaves(label(name)))]
            carriers = {joint.parent for name in named for joint in tree.joints_above(name)}
            families = defaultdict(list)
            for name in named:
                if name not in carriers:
                    families[re.sub(r"\d+|c?cw", "", name)].append(name)
            # The arms and the mounts may match too, as `arm_motor_2` does beside `motor_2`.
            spans = {
                family: _span([tree.links[name].part.centre for name in members])
                for family, members in families.items()
            }
            inner = [
                family
                for family, members in families.items()
                if len(members) >= LEAST_ROTORS and spans[family] < _INNER_SHARE * max(spans.values())
            ]
            outer = {name for family, members in families.items() if family not in inner for name in members}
            yield [name for name in named if name in outer]
            yield from families.values()
    yield [
        name
        for name in tree.links
        for joint in tree.joints_above(name)[:1]
        if any(math.isinf(hinge.travel[1]) and abs(hinge.axis[2]) > _STEEPEST_CANT for hinge in joint.hinges)
    ]


def _span(places: Sequence[Array]) -> float:
    """From their middle to the furthest."""
    return float(np.linalg.norm(places - np.mean(places, axis=0), axis=1).max())


def _leaves(paths: str) -> str:
    """Without folders and namespaces, which often have the word "rotor" in them."""
    return re.sub(r"\S*/", "", paths).lower()


def _could_be_rotors(names: Sequence[str], tree: LinkTree) -> bool:
    """There are enough, each in a place of its own."""
    places = np.array([tree.links[name].part.centre for name in names]).reshape(-1, 3)
    near = np.linalg.norm(places[:, None] - places, axis=2) < _SAME_PLACE
    return len(names) >= LEAST_ROTORS and near.sum() == len(names)


def _rotor(name: str, tree: LinkTree) -> ModelRotor:
    link, hinges = tree.links[name], tree.hinges_above(name)
    position, axis = link.part.centre, link.pose[:3, 2]
    if abs(axis[2]) < _STEEPEST_CANT:
        axis = UP
    if hinges and math.isinf(hinges[0].travel[1]):  # its shaft
        position, axis, hinges = hinges[0].nearest_to(position), hinges[0].axis, hinges[1:]
    # A shaft's axis may point either way.
    return ModelRotor(position, axis * np.sign(axis @ (0.01, 0.1, 1.0)), 0.0, hinges=hinges)


def _named_turn(name: str, link: Link) -> float:
    """1 if its name or its mesh's says that it turns anticlockwise, -1 if clockwise, and otherwise 0."""
    for label in (name, link.meshes):
        if found := re.search(r"(?<![a-z])c?cw(?![a-z])", _leaves(label)):
            return 1.0 if found[0] == "ccw" else -1.0
    return 0.0


def alternating_turns(rotors: Sequence[ModelRotor]) -> list[float]:
    """1 or -1 for each. Neighbours turn against each other, as do two that are stacked."""
    up = unit(np.sum([rotor.axis for rotor in rotors], axis=0) + 1e-6 * UP)
    forward = np.array([1.0, 0.0, 0.0]) if abs(up[0]) < _STEEPEST_CANT else -UP
    places = np.array([rotor.position for rotor in rotors])
    places -= places.mean(axis=0)
    bearings = np.arctan2(places @ np.cross(forward, up), places @ forward)
    sectors = np.round(np.degrees(bearings) / 5.0).astype(int) % 72
    turns = []
    for sector, height in zip(sectors, places @ up, strict=True):
        above = ((sectors == sector) & (places @ up > height)).sum()
        turns.append((-1.0) ** int(len(set(sectors[sectors < sector])) + above))
    return turns


def usual_reaction(rotors: Sequence[ModelRotor]) -> float:
    """m, for the length of the arms."""
    return _REACTION_BY_ARM * _span([rotor.position for rotor in rotors])
