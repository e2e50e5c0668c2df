"""Writes the elements of SDF, Gazebo's XML."""

from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

OUR_NAMESPACE = "urn:ga-hil"
"""Of the elements that Gazebo passes over."""


def document() -> Element:
    return Element("sdf", {"version": "1.10", "xmlns:hil": OUR_NAMESPACE})


def as_text(root: Element) -> str:
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def add(parent: Element, tag: str, children: dict[str, Any] | None = None, **attributes: str) -> Element:
    """A new element. A child's value is its text, one or more numbers, or a dictionary of its children."""
    element = SubElement(parent, tag, attributes)
    for name, value in (children or {}).items():
        if isinstance(value, dict):
            add(element, name, value)
        else:
            SubElement(element, name).text = _text(value)
    return element


def add_system(parent: Element, library: str, name: str, settings: dict[str, Any] | None = None) -> Element:
    """One of the plug-ins that come with Gazebo."""
    return add(
        parent, "plugin", settings, filename=f"gz-sim-{library}-system", name=f"gz::sim::systems::{name}"
    )


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    numbers = value if isinstance(value, Iterable) else [value]
    return " ".join(f"{number if abs(number) > 1e-18 else 0:.12g}" for number in numbers)
