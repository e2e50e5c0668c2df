"""A model's links and joints, whatever its format."""

from collections import Counter, defaultdict
from typing import NamedTuple

from hil.model_files.multirotor import Array, Doubt, ModelHinge, Part, listed


class Link(NamedTuple):
    """A rigid body, in the model's frame."""

    pose: Array
    part: Part
    meshes: str = ""
    """The files that draw it, whose names may tell what it is."""


class Joint(NamedTuple):
    """What joins two links."""

    name: str
    parent: str
    child: str
    hinges: tuple[ModelHinge, ...] = ()
    """From the child inward. A universal joint has two, and a fixed one none."""
    is_loose: bool = False
    """It moves in a way that no hinge does, as a ball or a slide."""


class LinkTree:
    """Links by their names, and the way from each to the fuselage."""

    def __init__(self, links: dict[str, Link], joints: list[Joint]) -> None:
        self.links = links
        self._joints = [joint for joint in joints if joint.parent in links and joint.child in links]
        # Gazebo Classic lets a joint name the fuselage as its child, so the way is sought in both directions.
        outward = defaultdict(list)
        for joint in self._joints:
            outward[joint.parent].append(joint)
        for joint in self._joints:
            hinges = tuple(hinge.reversed() for hinge in reversed(joint.hinges))
            outward[joint.child].append(joint._replace(parent=joint.child, child=joint.parent, hinges=hinges))
        self._ways: dict[str, list[Joint]] = {name: [] for name in self._fuselage()}
        reached = list(self._ways)
        for link in reached:
            for joint in outward[link]:
                if joint.child not in self._ways:
                    self._ways[joint.child] = [joint, *self._ways[link]]
                    reached.append(joint.child)

    def _fuselage(self) -> list[str]:
        """The link with the most joints, or the heaviest of those above it. None without links."""
        counts = Counter(name for joint in self._joints for name in (joint.parent, joint.child))
        chain = sorted(self.links, key=lambda name: (counts[name], self.links[name].part.mass))[-1:]
        parents = {joint.child: joint.parent for joint in self._joints}
        while chain and chain[-1] in parents and parents[chain[-1]] not in chain:
            chain.append(parents[chain[-1]])
        return sorted(chain, key=lambda name: self.links[name].part.mass, reverse=True)[:1]

    def parts(self) -> list[Part]:
        return [link.part for link in self.links.values()]

    def joints_above(self, link: str) -> list[Joint]:
        """From the link to the fuselage."""
        return self._ways.get(link, [])

    def hinges_above(self, link: str) -> tuple[ModelHinge, ...]:
        """Those of the `joints_above` that can turn."""
        hinges = (hinge for joint in self.joints_above(link) for hinge in joint.hinges)
        return tuple(hinge for hinge in hinges if hinge.travel[0] < hinge.travel[1])

    def doubts(self, rotors: list[str]) -> list[Doubt]:
        """Where the model is less rigid than we take it to be. `rotors` are links."""
        found = []
        if apart := [name for name, link in self.links.items() if name not in self._ways and link.part.mass]:
            found.append(Doubt("mass", f"no joint holds {listed(apart)}, which is taken to be on board"))
        loose = {joint.name for link in rotors for joint in self.joints_above(link) if joint.is_loose}
        if loose:
            text = f"the ball or slide {listed(sorted(loose))} carries a rotor, and is taken as locked"
            found.append(Doubt("rotors.positions", text))
        return found
