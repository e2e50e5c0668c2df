"""A commented vehicle file in the making."""

import json
import textwrap
import tomllib
from typing import Any, NamedTuple

from pydantic import ValidationError

from hil.errors import InputError
from hil.scenario import Vehicle
from hil.scenario.fields import FORMAT_VERSION

_HOW_TO_TILT = """
# If the rotors tilt forward and back, take the # from the lines below, and set them.
# Leave `tilting` out if all rotors do. Otherwise it has an entry for each, in the order of `positions`.
# tilting = [true, false, true, false]
# [servo]
# travel_deg = [-10.0, 45.0]  # positive tips the thrust forward
#
# For any other hinge, or a servo for each rotor, give these instead, with a table for each hinge.
# hinge = [1, 0, 0, 0]  # the hinge of each rotor, counted from 1; 0 if it is fixed
# [[hinges]]
# axis = [1.0, 1.0, 0.0]  # forward, right and down; a positive angle turns right-handed about it
# travel_deg = [-30.0, 30.0]
"""


class DraftFigure(NamedTuple):
    """A key's value, and where it came from."""

    value: Any
    origin: str
    assumed: bool = False


class VehicleDraft(NamedTuple):
    """A vehicle's figures by their dotted keys, those of one table together."""

    description: str
    figures: dict[str, DraftFigure]

    def assumptions(self) -> dict[str, str]:
        return {key: figure.origin for key, figure in self.figures.items() if figure.assumed}

    def text(self) -> str:
        description = "".join(letter if letter.isprintable() else "?" for letter in self.description)
        lines = [
            "# Check each value marked ASSUMED before a real flight. `hil keys` lists every key.",
            f"format_version = {FORMAT_VERSION}",
            f"description = {json.dumps(description, ensure_ascii=False)}",
        ]
        present = ""
        for dotted, figure in self.figures.items():
            table, _, key = dotted.rpartition(".")
            if table != present:
                present = table
                lines += ["", "[[hinges]]" if table.startswith("hinges.") else f"[{table}]"]
            remark = f"ASSUMED: {figure.origin}" if figure.assumed else figure.origin
            lines += textwrap.wrap(remark, 108, initial_indent="# ", subsequent_indent="# ")
            lines.append(f"{key} = {_toml(figure.value)}")
        return (
            "\n".join(lines)
            + "\n"
            + ("" if self.figures.keys() & {"servo.travel_deg", "rotors.hinge"} else _HOW_TO_TILT)
        )

    def vehicle(self) -> Vehicle:
        """What the text loads as. Raises `InputError` with the reason why it cannot fly."""
        try:
            return Vehicle.model_validate(tomllib.loads(self.text()))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"a value does not fit into a vehicle file: {error}") from None
        except ValidationError as error:
            first = error.errors()[0]
            key, cause = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
            raise InputError(f"{key}: {cause}" if key else cause) from None


def _toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {_toml(part)}' for key, part in value.items())}}}"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) or value is None:
        return json.dumps(value)
    if isinstance(value, int):
        return str(value)
    return repr(float(f"{value:.5g}") + 0.0)
