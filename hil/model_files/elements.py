"""XML as Gazebo reads it, and the numbers and poses in it."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
from scipy.spatial.transform import Rotation

from hil import files
from hil.errors import InputError
from hil.model_files.multirotor import Array

_LARGEST_FILE = 16 * files.MEGABYTE
_CDATA = r"<!\[CDATA\[.*?(?:\]\]>|\Z)"
_REMARKS = re.compile(rf"(?s)({_CDATA})|<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|<!DOCTYPE[^>\[]*(?:\[.*?\]\s*)?>")
_BARE_AMPERSAND = re.compile(rf"(?s)({_CDATA})|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")
_START_TAG = re.compile(r"""<[\w:.-]+\s(?:[^<>"']|"[^"]*"|'[^']*')*+>""")
_ATTRIBUTE = re.compile(r"""=\s*(?:("[^"]*"|'[^']*')|([^\s"'/>]+))""")


def markup(path: Path) -> str:
    """The file's text without its comments and declarations. Each line keeps its number."""
    text = files.read_text(path, _LARGEST_FILE)
    return _REMARKS.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)


def read_xml(path: Path) -> Element:
    """The file's first element.

    Gazebo and PyBullet parse with TinyXML, which takes much that is not well-formed: a declaration anywhere,
    `--` in a comment, a bare `&`, loosely written attributes, undeclared prefixes and text after the root.
    """
    text = _BARE_AMPERSAND.sub(lambda found: found[1] or "&amp;", markup(path))
    text = _START_TAG.sub(lambda tag: _ATTRIBUTE.sub(_well_formed, tag[0]), text)
    tree = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = tree.start
    parser.EndElementHandler = tree.end
    parser.CharacterDataHandler = tree.data
    try:
        parser.Parse(f"<file>{text}</file>", True)
    except expat.ExpatError as error:
        cause = f"{expat.ErrorString(error.code)} in line {error.lineno}"
        raise InputError(f"{path} is not well-formed XML: {cause}") from None
    if (root := tree.close().find("*")) is None:
        raise InputError(f"{path} holds no XML element")
    return root


def _well_formed(attribute: re.Match[str]) -> str:
    quoted = attribute[1] or f'"{attribute[2]}"'
    return f"={quoted.replace('<', '&lt;')} "


def text_of(element: Element, path: str) -> str:
    """Of a descendant, or empty."""
    return element.findtext(path, "").strip()


def is_true(text: str | None) -> bool:
    return (text or "").strip().lower() in ("true", "1")


def numbers(text: str | None, count: int, what: str) -> Array:
    """Exactly `count` finite numbers. `what` names them in an error."""
    try:
        values = [float(word) for word in (text or "").split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        found = "it is missing" if text is None else f"it is {' '.join(text.split())[:60]!r}"
        raise InputError(f"{what} must be {'a number' if count == 1 else f'{count} numbers'}, and {found}")
    return np.array(values)


def number(text: str | None, what: str) -> float:
    return float(numbers(text, 1, what)[0])


def figure_of(element: Element, path: str, default: float, owner: str) -> float:
    """The number in a descendant, or the `default` if that is absent or empty."""
    text = text_of(element, path)
    return number(text, f"the {path.rpartition('/')[2]} of {owner}") if text else default


def pose_of(element: Element, owner: str) -> Array:
    """Its `<pose>`, as a homogeneous transform."""
    transform = np.eye(4)
    pose = element.find("pose")
    if pose is None or not (pose.text or "").strip():
        return transform
    what = f"the pose of {owner!r}"
    if pose.get("rotation_format") == "quat_xyzw":
        values = numbers(pose.text, 7, what)
        if not values[3:].any():
            raise InputError(f"{what} has a quaternion of zero")
        rotation = Rotation.from_quat(values[3:])
    else:
        # Gazebo Classic reads six numbers and no further. Zeros after those can mean nothing else.
        values = numbers(re.sub(r"^((?:\s*+\S++\s){6})[0.\s]*$", r"\1", pose.text or ""), 6, what)
        rotation = Rotation.from_euler("xyz", values[3:], degrees=is_true(pose.get("degrees")))
    transform[:3, :3], transform[:3, 3] = rotation.as_matrix(), values[:3]
    return transform
