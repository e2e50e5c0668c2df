"""The rotors that Gazebo's motor plug-ins put on a tree of links, in SDF and URDF alike."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

from hil.errors import InputError
from hil.model_files.elements import number
from hil.model_files.multirotor import Array, ModelHinge, ModelRotor

_DIRECTIONS = {"ccw": 1.0, "cw": -1.0}


class Joint(NamedTuple):
    """What joins a link to its parent."""

    name: str
    parent: str
    hinge: ModelHinge | None
    """None if it does not turn."""


class Plugin(NamedTuple):
    """A `<plugin>`, and the prefix of the names in the model that holds it."""

    element: Element
    scope: str = ""

    def is_a(self, *kinds: str) -> bool:
        """Each release of Gazebo spells them in its own way."""
        spelt = self.element.get("name", "") + self.element.get("filename", "")
        letters = "".join(filter(str.isalpha, spelt)).lower()
        return any(kind in letters for kind in kinds)


def rotors_of(
    plugins: Iterable[Plugin], links: Mapping[str, Array], joints: Mapping[str, Joint]
) -> list[ModelRotor]:
    """In the order of their motors' numbers. `links` has each link's pose, and `joints` its joint."""
    numbered: dict[float, ModelRotor] = {}
    for plugin in plugins:
        if plugin.is_a("liftdrag"):
            raise InputError("it has wings (Gazebo's LiftDrag plug-in), and we fly only multirotors")
        if plugin.is_a("motormodel"):
            given = plugin.element.findtext("actuator_number") or plugin.element.findtext("motorNumber")
            motor = number(given, "the motorNumber of a motor plug-in")
            if motor in numbered:
                raise InputError(f"two motor plug-ins have the motorNumber {motor:g}")
            numbered[motor] = _rotor(plugin, motor, links, joints)
    return [numbered[motor] for motor in sorted(numbered)]


def _rotor(
    plugin: Plugin, motor: float, links: Mapping[str, Array], joints: Mapping[str, Joint]
) -> ModelRotor:
    """Its thrust is `motorConstant` times the speed squared, along its link's z."""

    def text(tag: str) -> str:
        return plugin.element.findtext(tag, "").strip()

    def figure(tag: str) -> float:
        return number(plugin.element.findtext(tag), f"{tag} of motor {motor:g}")

    link = plugin.scope + text("linkName")
    if link not in links:
        raise InputError(f"motor {motor:g} is on the link {link!r}, which the model does not have")
    if text("turningDirection") not in _DIRECTIONS:
        raise InputError(f"turningDirection of motor {motor:g} must be cw or ccw")
    constant = figure("motorConstant")
    if constant <= 0.0:
        raise InputError(f"motorConstant of motor {motor:g} must be positive")
    lags = [figure(tag) for tag in ("timeConstantUp", "timeConstantDown") if text(tag)]
    top_speed = figure("maxRotVelocity")
    return ModelRotor(
        position=links[link][:3, 3],
        axis=links[link][:3, 2],
        reaction=_DIRECTIONS[text("turningDirection")] * figure("momentConstant"),
        max_thrust=constant * top_speed * top_speed,
        lag=sum(lags) / len(lags) if lags else None,
        curve=1.0,
        drag=figure("rotorDragCoefficient") / math.sqrt(constant) if text("rotorDragCoefficient") else None,
        hinges=tuple(_hinges_above(link, joints, shaft=plugin.scope + text("jointName"))),
    )


def _hinges_above(link: str, joints: Mapping[str, Joint], shaft: str) -> Iterator[ModelHinge]:
    for _ in joints:  # no further, since joints may form a loop
        if (joint := joints.get(link)) is None:
            return
        if joint.hinge and joint.name != shaft and joint.hinge.travel[0] < joint.hinge.travel[1]:
            yield joint.hinge
        link = joint.parent
