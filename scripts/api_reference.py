"""Prints docs/api.md from the docstrings: `python -m scripts.api_reference > docs/api.md`."""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any

import griffe

_ROOT = Path(__file__).parents[1]
_IN_OTHER_PAGES = {"Scenario": "keys.md#scenario", "Vehicle": "keys.md#vehicle"}
_HEAD = """# Python API

Made from the docstrings by `python -m scripts.api_reference`. These are all the public names, and each is
imported from the package in its heading. Units are SI, the world is NED and the body FRD.
"""


def _text(thing: Any) -> str:
    return " ".join(thing.docstring.value.split()) if thing.docstring else ""


def _signature(function: Any) -> str:
    arguments = [
        one.name + (f"={one.default}" if one.default and not one.kind.value.startswith("variadic") else "")
        for one in function.parameters
        if one.name != "self"
    ]
    return f"({', '.join(arguments)})" + (
        f" -> {function.returns}" if str(function.returns) != "None" else ""
    )


def _entry(name: str, thing: Any, indent: str = "") -> Iterator[str]:
    if thing.is_function:
        name += _signature(thing)
    elif thing.is_class and (made := thing.members.get("__init__")) and made.lineno:
        name += _signature(made)
    elif thing.is_attribute and thing.annotation:
        name += f": {thing.annotation}"
    yield f"{indent}- `{name}` {_text(thing)}".rstrip()
    if name in _IN_OTHER_PAGES:
        yield f"  - Its attributes are the [file's keys]({_IN_OTHER_PAGES[name]})."
    elif thing.is_class:
        for inner, member in thing.all_members.items():
            if inner == "__call__" or not inner.startswith("_"):
                yield from _entry(inner, member, indent + "  ")


def reference() -> str:
    lines = [_HEAD]
    for name in ("hil", "hil.gym", "gacore"):
        package = griffe.load(name, search_paths=[_ROOT], try_relative_path=False)
        by_module = defaultdict(list)
        for export in map(str, package.exports):
            path = package.imports[export].split(".")[1:-1]
            home = reduce(lambda module, part: module.members[part], path, package.package)
            # griffe does not see a name that is assigned as `a, b = ...`.
            thing = home.members.get(export) or griffe.Attribute(export, lineno=10**6, parent=home)
            thing = thing.final_target if thing.is_alias else thing
            by_module[thing.parent.path].append(thing)
        lines += [f"## `{name}`", ""]
        for _, things in sorted(by_module.items()):
            lines += [f"### {_text(things[0].parent).partition('. ')[0].rstrip('.')}", ""]
            for thing in sorted(things, key=lambda thing: thing.lineno):
                lines += _entry(thing.name, thing)
            lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")
