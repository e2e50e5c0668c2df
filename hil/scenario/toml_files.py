"""Reads TOML files that extend one another, and explains what is wrong with them."""

import difflib
import tomllib
import types
import typing
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hil.errors import InputError
from hil.files import read_text, shipped_names
from hil.scenario.control import GAIN_FORMS
from hil.scenario.fields import FORMAT_VERSION
from hil.version import require_readable

DEEPEST_INCLUSION = 16
_FREE_TABLES = ("options", "parameters")
"""Their keys are the user's or PX4's, and keep their case."""

Model = TypeVar("Model", bound=BaseModel)
Key = tuple[str | int, ...]


@dataclass
class Document:
    """Merged tables that remember where each key was set."""

    name: str
    data: dict[str, Any] = field(default_factory=dict)
    sources: dict[Key, str] = field(default_factory=dict)

    def merge(self, data: dict[str, Any], source: str) -> None:
        self._merge(self.data, data, (), source)

    def _merge(self, into: dict[str, Any], data: dict[str, Any], prefix: Key, source: str) -> None:
        if prefix == ("controller", "gains"):
            _drop_replaced_gains(into, data)
        for key, value in data.items():
            self.sources[(*prefix, key)] = source
            if isinstance(value, dict):
                if not isinstance(into.get(key), dict):
                    into[key] = {}
                self._merge(into[key], value, (*prefix, key), source)
            else:
                into[key] = value

    def validate(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.data)
        except ValidationError as failure:
            problems: dict[Key, str] = {}
            for error in failure.errors():
                key, problem = _explain(model, error)
                problems.setdefault(key, problem)
            lines = [f"{self._source_of(key)}: {_dotted(key)}{problem}" for key, problem in problems.items()]
            raise InputError("\n".join(lines[:10])) from None

    def _source_of(self, key: Key) -> str:
        while key and key not in self.sources:
            key = key[:-1]
        return self.sources.get(key, self.name)


def _drop_replaced_gains(inherited: dict[str, Any], given: dict[str, Any]) -> None:
    """Gains given in one form replace those inherited in another."""
    for forms in GAIN_FORMS.values():
        if any(given.keys() & form for form in forms):
            for form in forms:
                if not given.keys() & form:
                    for key in form:
                        inherited.pop(key, None)


def locate(name: str, shipped: Path, beside: Path, what: str, other_than: Path | None = None) -> Path:
    """A file relative to `beside`, or else a shipped one."""
    names = shipped_names(shipped)
    try:
        path = beside / Path(name).expanduser()
        if path.exists() and not (name in names and (path.is_dir() or path == other_than)):
            return path
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot look for the {what} {name[:80]!r}: {error}") from None
    if name in names:
        return shipped / f"{name}.toml"
    raise InputError(f"no {what} {name!r}{nearest(name, names)} (give a file, or one of {', '.join(names)})")


def read_chain(path: Path, shipped: Path, what: str) -> list[tuple[Path, dict[str, Any]]]:
    """A file and those that it `extends`, the most basic first."""
    chain = [(path, read_toml(path))]
    while (base := chain[0][1].pop("extends", None)) is not None:
        path = chain[0][0]
        if not isinstance(base, str):
            raise InputError(f"{path}: extends: expected a name or a path in quotes")
        if len(chain) > DEEPEST_INCLUSION:
            raise InputError(
                f"{path}: extends goes round in a circle, or more than {DEEPEST_INCLUSION} files deep"
            )
        path = locate(base, shipped, path.parent, what, other_than=path)
        chain.insert(0, (path, read_toml(path)))
    return chain


def read_toml(path: Path, newest_version: int = FORMAT_VERSION) -> dict[str, Any]:
    text = read_text(path)
    try:
        data: dict[str, Any] = lower_keys(tomllib.loads(text), str(path))
    except (tomllib.TOMLDecodeError, ValueError) as error:
        hint = " (TOML needs straight quotes)" if set(text) & set("\u201c\u201d\u2018\u2019") else ""
        raise InputError(f"{path}: {error}{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: its tables or lists are nested too deeply") from None
    if not data:
        raise InputError(f"{path} is empty: it sets no key")
    require_readable(path, data.get("format_version", 1), newest_version)
    return data


def lower_keys(value: Any, source: str) -> Any:
    if isinstance(value, list):
        return [lower_keys(item, source) for item in value]
    if not isinstance(value, dict):
        return value
    lowered: dict[str, Any] = {}
    for key, item in value.items():
        name = key.strip().lower()
        if name in lowered:
            raise InputError(f"{source}: {name} is set twice, in different letter case")
        lowered[name] = item if name in _FREE_TABLES else lower_keys(item, source)
    return lowered


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split `key=value`. The value is TOML, or else plain text."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals):
        raise InputError(f"--set {setting}: expected key=value, such as wind.scale=2")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text


def nearest(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(choices), n=1, cutoff=0.5)
    return f"; did you mean {close[0]}?" if close else ""


def table_type(annotation: Any) -> type[BaseModel] | None:
    """The model in a field's type, if it is a table or a list of tables."""
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(table_type, typing.get_args(annotation))), None)


def all_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, info in model.model_fields.items():
        yield prefix + name
        if table := table_type(info.annotation):
            yield from all_keys(table, f"{prefix}{name}.")


def _explain(model: type[BaseModel], error: Any) -> tuple[Key, str]:
    key: list[str | int] = []
    table: type[BaseModel] | None = model
    for part in error["loc"]:
        if isinstance(part, int) or (key and key[-1] in (*_FREE_TABLES, "grid", "random")):
            key.append(part)
        elif table and part in table.model_fields:
            key.append(part)
            table = table_type(table.model_fields[part].annotation)
        elif table and error["type"] == "extra_forbidden":
            elsewhere = [other for other in all_keys(model) if other.endswith(f".{part}") or other == part]
            hint = f"; did you mean {elsewhere[0]}?" if elsewhere else ""
            if len(elsewhere) != 1:
                hint = nearest(part, table.model_fields) or hint
            return (
                *key,
                part,
            ), f"unknown key{hint or '; the keys here are ' + ', '.join(table.model_fields)}"
        else:  # pydantic's name for one alternative of a union
            if isinstance(error["input"], list):
                return tuple(
                    key
                ), "expected one finite number, or a list of the length that docs/keys.md gives"
            break
    if error["type"] == "missing":
        return tuple(key), "is missing"
    if error["type"] == "value_error":
        return tuple(key), str(error["ctx"]["error"])
    if error["type"] in ("model_type", "dict_type"):
        return tuple(key), f"expected a table, not {error['input']!r:.60}"
    expected = error["msg"].replace("Input should be", "expected").replace("or equal to 0.000000001", "0")
    return tuple(
        key
    ), f"{expected.replace('Tuple', 'the list').replace('tuple', 'list')}, not {error['input']!r:.60}"


def _dotted(key: Key) -> str:
    return ".".join(str(part) for part in key) + ": " if key else ""
