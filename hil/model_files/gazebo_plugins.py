"""The rotors and the servos that Gazebo's plug-ins put on a model's links."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from hil.errors import InputError
from hil.model_files.elements import figure_of, is_true, numbers, text_of
from hil.model_files.link_tree import LinkTree
from hil.model_files.multirotor import (
    STRAIGHT,
    Array,
    Doubt,
    ModelHinge,
    ModelRotor,
    Multirotor,
    are_parallel,
    unit,
)

_DIRECTIONS = {"ccw": 1.0, "cw": -1.0}
_MOTOR_DEFAULTS = {
    "motorConstant": (8.54858e-6, "rotors.max_thrust"),
    "maxRotVelocity": (838.0, "rotors.max_thrust"),
    "momentConstant": (0.016, "rotors.reaction"),
    "timeConstantUp": (0.0125, "rotors.lag"),
    "timeConstantDown": (0.025, "rotors.lag"),
    "rotorDragCoefficient": (1e-4, "drag"),
}
"""What the motor plug-ins take for a tag that is left out, and the key on which it bears."""
_CURVE_WITH_IDLE = 0.7
"""The thrust goes with the speed squared, and PX4's airframes idle at 10 to 15 % of the top speed."""


class Plugin(NamedTuple):
    """A `<plugin>`, and the prefix of the names in the model that holds it."""

    element: Element
    scope: str = ""

    def is_a(self, kind: str) -> bool:
        """Each release of Gazebo spells them in its own way."""
        spelt = self.element.get("name", "") + self.element.get("filename", "")
        return kind in "".join(filter(str.isalpha, spelt)).lower()

    def is_motor(self) -> bool:
        """RotorS's motor model, or one of its many forks. With a `motorType` of position it is a servo."""
        is_alike = all(text_of(self.element, tag) for tag in ("linkName", "turningDirection"))
        is_servo = text_of(self.element, "motorType") in ("position", "force")
        # `hil gazebo` makes a reversible rotor of several, and the first stands for all.
        is_auxiliary = any(child.tag == "hil:auxiliary" for child in self.element)
        return (self.is_a("motormodel") or is_alike) and not (is_servo or is_auxiliary)

    def link(self, tag: str, tree: LinkTree) -> str | None:
        """The link that a tag names. Gazebo Classic also finds it in a nested model."""
        name = text_of(self.element, tag)
        found = (
            link for link in tree.links if f"::{link}".endswith(f"::{name}") or name.endswith(f"::{link}")
        )
        return self.scope + name if self.scope + name in tree.links else next(found, None)


def servos_of(plugins: Sequence[Plugin]) -> dict[str, str]:
    """For each joint whose angle is commanded, a name for that command."""
    servos: dict[str, str] = {}
    for plugin in plugins:
        element = plugin.element
        if plugin.is_a("jointpositioncontroller"):
            joints = [plugin.scope + (joint.text or "").strip() for joint in element.findall("joint_name")]
            topic = text_of(element, "sub_topic") or text_of(element, "topic")
            servos |= dict.fromkeys(joints, topic or " ".join(joints))
        elif text_of(element, "motorType") == "position":
            servos[plugin.scope + text_of(element, "jointName")] = f"motor {text_of(element, 'motorNumber')}"
        for channel in element.iterfind("control_channels/channel"):  # PX4's, for Gazebo Classic
            if text_of(channel, "joint_control_type").startswith("position"):
                sign = "-" if text_of(channel, "input_scaling").startswith("-") else ""
                servos[plugin.scope + text_of(channel, "joint_name")] = sign + text_of(channel, "input_index")
    return servos


def driven_by(plugins: Sequence[Plugin], tree: LinkTree, model: Multirotor) -> Multirotor:
    """The model with its rotors, in the order of their motors' numbers."""
    if any(
        plugin.is_a(kind) for plugin in plugins for kind in ("hydrodynamics", "uuvplugin", "airshipdynamics")
    ):
        raise InputError("it has the plug-in of a submarine or an airship, and we fly only multirotors")
    doubts: list[Doubt] = []
    motors: dict[tuple[float, str], tuple[str, ModelRotor]] = {}
    for index, plugin in enumerate(filter(Plugin.is_motor, plugins)):
        given = figure_of(plugin.element, "motorNumber", index, "a motor plug-in")
        motor = figure_of(plugin.element, "actuator_number", given, "a motor plug-in")
        if (command := (motor, text_of(plugin.element, "commandSubTopic"))) in motors:
            raise InputError(f"two motor plug-ins have the motorNumber {motor:g}")
        if (link := plugin.link("linkName", tree)) is None:
            if model.missing:
                return model
            name = text_of(plugin.element, "linkName")
            raise InputError(f"motor {motor:g} is on the link {name!r}, which the model does not have")
        motors[command] = link, _motor(plugin.element, f"motor {motor:g}", link, tree, doubts)
    rotors = dict(motors[command] for command in sorted(motors))
    if _cancel_at_equal_speed(list(rotors.values())):
        rotors = {link: _about_half_speed(rotor) for link, rotor in rotors.items()}
        text = "its rotors turn one way only, and cancel at half speed, which is taken for no thrust"
        doubts += [Doubt(f"rotors.{key}", text) for key in ("reversible", "max_thrust")]

    surfaces = defaultdict(list)
    for plugin in plugins:
        if plugin.is_a("liftdrag"):
            surfaces[plugin.link("link_name", tree) or ""].append(plugin.element)
    bladed = [link for link in surfaces if _shaft(link, tree)]
    rotors = rotors or _bladed_rotors({link: surfaces[link] for link in bladed}, plugins, tree, doubts)
    return model._replace(
        rotors=list(rotors.values()),
        doubts=[*model.doubts, *doubts, *tree.doubts(list(rotors))],
        has_wings=len(bladed) < len(surfaces),
    )


def _cancel_at_equal_speed(rotors: list[ModelRotor]) -> bool:
    """As those of PX4's omnicopter do, to which PX4 cannot send a negative speed."""
    if not rotors or any(rotor.reverse_share for rotor in rotors):
        return False
    return bool(np.linalg.norm(np.mean([rotor.axis for rotor in rotors], axis=0)) < STRAIGHT)


def _about_half_speed(rotor: ModelRotor) -> ModelRotor:
    """Of the thrust (1 + u)^2 / 4 at a command u from -1 to 1, only u / 2 does not cancel."""
    return rotor._replace(max_thrust=(rotor.max_thrust or 0.0) / 2.0, curve=0.0, reverse_share=1.0)


def _shaft(link: str, tree: LinkTree) -> ModelHinge | None:
    """The joint on which the link turns without end."""
    nearest = tree.hinges_above(link)[:1]
    return next((hinge for hinge in nearest if math.isinf(hinge.travel[1]) and hinge.servo is None), None)


def _motor(plugin: Element, owner: str, name: str, tree: LinkTree, doubts: list[Doubt]) -> ModelRotor:
    """Its thrust is `motorConstant` times the speed squared, along its link's z and at that link's centre."""

    def figure(tag: str) -> float:
        default, key = _MOTOR_DEFAULTS[tag]
        if not text_of(plugin, tag):
            doubts.append(Doubt(key, f"a motor has no {tag}, so Gazebo's {default:g} is taken"))
        return figure_of(plugin, tag, default, owner)

    if (direction := _DIRECTIONS.get(text_of(plugin, "turningDirection"))) is None:
        raise InputError(f"turningDirection of {owner} must be cw or ccw")
    if not (constant := figure("motorConstant")):
        raise InputError(f"motorConstant of {owner} is zero")
    link, hinges = tree.links[name], tree.hinges_above(name)
    position, axis = link.part.centre, link.pose[:3, 2] * math.copysign(1.0, constant)
    if hinges and f"::{hinges[0].name}".endswith(f"::{text_of(plugin, 'jointName')}"):
        shaft, hinges = hinges[0], hinges[1:]
        position = shaft.nearest_to(position)  # about which the link's centre circles
        if not are_parallel(shaft.axis, axis):
            doubts.append(
                Doubt("rotors.axes", "a shaft is not along its link's z, which is taken as its thrust")
            )
    top_speed = figure("maxRotVelocity")
    return ModelRotor(
        position=position,
        axis=axis,
        reaction=direction * figure("momentConstant"),
        max_thrust=abs(constant) * top_speed * top_speed,
        lag=(figure("timeConstantUp") + figure("timeConstantDown")) / 2.0,
        curve=_CURVE_WITH_IDLE,
        drag=figure("rotorDragCoefficient") / math.sqrt(abs(constant)),
        hinges=hinges,
        reverse_share=float(is_true(plugin.findtext("reversible"))),
    )


def _bladed_rotors(
    blades: dict[str, list[Element]], plugins: Sequence[Plugin], tree: LinkTree, doubts: list[Doubt]
) -> dict[str, ModelRotor]:
    """ArduPilot's models spin a link, on which each blade is a small wing. Its plug-in has the top speeds."""
    controls = {
        plugin.scope + text_of(control, "jointName"): control
        for plugin in plugins
        for control in (*plugin.element.iterfind("control"), *plugin.element.iterfind("rotor"))
    }
    found = []
    for name, elements in blades.items():
        link, (shaft, *hinges) = tree.links[name], tree.hinges_above(name)
        force, torque = np.sum([_blade(blade, link.pose, shaft, name) for blade in elements], axis=0)
        if not (thrust := float(force @ shaft.axis)):
            raise InputError(f"the blades on the link {name!r} give no thrust")
        axis = shaft.axis * math.copysign(1.0, thrust)
        control = controls.get(shaft.name, Element("control"))
        top_speed = figure_of(control, "multiplier", 0.0, f"the control of {shaft.name!r}")
        channel = control.get("channel", control.get("id", "")).strip()
        rotor = ModelRotor(
            shaft.nearest_to(link.part.centre),
            axis,
            reaction=-float(torque @ axis) / abs(thrust),
            max_thrust=abs(thrust) * top_speed * top_speed or None,
            curve=1.0,
            hinges=tuple(hinges),
        )
        found.append((int(channel) if channel.isdecimal() else math.inf, name, rotor))
        doubts.append(Doubt("rotors.max_thrust", "it is that of the blades in still air"))
    return {name: rotor for _, name, rotor in sorted(found, key=lambda entry: entry[0])}


def _blade(blade: Element, pose: Array, shaft: ModelHinge, link: str) -> tuple[Array, Array]:
    """The air's force on it and its torque about the shaft, at 1 rad/s and with its leading edge first."""
    owner = f"a blade of {link!r}"
    centre, forward, upward = (
        pose[:3, :3] @ numbers(text_of(blade, tag) or default, 3, f"{tag} of {owner}")
        for tag, default in (("cp", "0 0 0"), ("forward", "1 0 0"), ("upward", "0 0 1"))
    )
    radius = pose[:3, 3] + centre - shaft.nearest_to(pose[:3, 3] + centre)
    velocity = np.cross(shaft.axis, radius)
    if not (velocity @ forward and upward @ shaft.axis):
        return np.zeros(3), np.zeros(3)
    way = unit(velocity) * math.copysign(1.0, velocity @ forward)
    attack = figure_of(blade, "a0", 0.0, owner) - math.asin(np.clip(unit(upward) @ way, -1.0, 1.0))
    density, area = figure_of(blade, "air_density", 1.2041, owner), figure_of(blade, "area", 1.0, owner)
    lift = figure_of(blade, "cla", 1.0, owner) * attack * math.copysign(1.0, upward @ shaft.axis)
    drag = abs(figure_of(blade, "cda", 0.01, owner) * attack)
    force = 0.5 * density * area * (velocity @ velocity) * (lift * shaft.axis - drag * way)
    return force, np.cross(radius, force)
