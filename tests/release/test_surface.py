"""A program written against a release keeps working."""

import json

import pytest

from tests.support.commands import ROOT, hil
from tests.support.surface import surface

RELEASES = sorted((ROOT / "tests" / "data").glob("*/surface.json"))
ENTRY_POINTS = (
    "run",
    "compare",
    "sweep",
    "tune",
    "report",
    "check",
    "plant",
    "params",
    "logs",
    "servo",
    "identify",
)


def breaks(released, present, path=""):
    """What has gone or changed. Arguments may be added at the end, if they can be left out."""
    if isinstance(released, dict):
        for key, part in released.items():
            yield from (
                breaks(part, present[key], f"{path}/{key}") if key in present else [f"{path}/{key} is gone"]
            )
    elif path.endswith("/arguments"):
        now = {name: (kind, optional) for name, kind, optional in present}
        for place, (name, kind, optional) in enumerate(released):
            moved = kind != "KEYWORD_ONLY" and [one[0] for one in present[place : place + 1]] != [name]
            if name not in now or moved or now[name][0] != kind or (optional and not now[name][1]):
                yield f"{path}: {name} has changed"
        known = {name for name, _, _ in released}
        yield from (f"{path}: {name} is new and needed" for name in now.keys() - known if not now[name][1])
    elif path.endswith("/fields"):
        if present[: len(released)] != released:
            yield f"{path} are {present}"
    elif released != present:
        yield f"{path} is {present}, not {released}"


@pytest.mark.parametrize("snapshot", RELEASES, ids=lambda path: path.parent.name)
def test_every_released_name_argument_key_and_flag_is_still_there(snapshot):
    assert not list(breaks(json.loads(snapshot.read_text()), json.loads(json.dumps(surface()))))


def test_the_comparison_notices_a_break():
    released = {"f": {"arguments": [["a", "POSITIONAL_OR_KEYWORD", False]]}, "g": {}}
    assert len(list(breaks(released, {"f": {"arguments": [["b", "POSITIONAL_OR_KEYWORD", False]]}}))) == 3


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_each_command_is_a_module_too(name):
    assert f"Usage: python -m hil.{name}" in hil(name, "--help").stdout
