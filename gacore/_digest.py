"""The digest under which a kernel's machine code is cached.

numba compiles the functions and constants that Python has loaded, and those differ from the files on disk
once a file is edited after its import. So the digest covers what is loaded. It covers the files too, for
what a module does on import without leaving a name behind, such as registering an operator.
"""

import ast
import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType

import numba
import numpy as np

_PLAIN_VALUES = (int, float, complex, str, bytes, Enum, np.generic, type(None))


def code_digest(module: str) -> str:
    """Hash a module and all that it imports, directly or not, from gacore and its own package."""
    modules = _with_its_imports(module)
    digest = hashlib.sha256(numba.__version__.encode())
    for loaded in modules:
        digest.update(_source_of(loaded))
    digest.update("\n".join(_LoadedCode(modules).describe()).encode())
    return digest.hexdigest()[:20]


def _with_its_imports(module: str) -> list[ModuleType]:
    packages = {"gacore", module.partition(".")[0]}
    found: dict[str, ModuleType] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in found and name.partition(".")[0] in packages and name in sys.modules:
            found[name] = sys.modules[name]
            pending.extend(_imported_names(_source_of(found[name]), found[name].__package__ or ""))
    return [found[name] for name in sorted(found)]


def _source_of(module: ModuleType) -> bytes:
    """Empty for a module without a file, such as a notebook's."""
    try:
        return Path(module.__file__ or "").read_bytes()
    except (AttributeError, OSError):
        return b""


@cache
def _imported_names(source: bytes, package: str) -> list[str]:
    try:
        statements = ast.parse(source).body
    except SyntaxError:  # saved in the middle of an edit
        return []
    imported: list[str] = []
    for node in statements:
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = package.rsplit(".", node.level - 1)[0] if node.level else ""
            origin = ".".join(filter(None, [parent, node.module]))
            imported += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return imported


class _LoadedCode:
    """The functions, classes and constants of some modules, as text that is the same in every process."""

    def __init__(self, modules: list[ModuleType]) -> None:
        self._modules = modules
        self._homes = {module.__name__ for module in modules}
        self._visited: set[int] = set()
        self._names_read: set[str] = set()

    def describe(self) -> Iterator[str]:
        named = [item for module in self._modules for item in sorted(vars(module).items())]
        for name, value in named:
            if isinstance(value, FunctionType | type):
                yield from (name, *self._parts(value))
        # A script's variables change from run to run, and matter only if a function reads them.
        for name, value in named:
            if name in self._names_read and not name.startswith("__"):
                yield from (name, *self._parts(value))

    def _parts(self, value: object) -> Iterator[str]:
        if isinstance(value, _PLAIN_VALUES):
            yield repr(value)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, frozenset):
            yield from sorted(part for item in value for part in self._parts(item))
        elif isinstance(value, tuple):
            yield f"{type(value).__name__} of {len(value)}"
            for item in value:
                yield from self._parts(item)
        elif isinstance(value, CodeType):
            self._names_read.update(value.co_names)
            yield from self._parts((value.co_code, value.co_names, value.co_consts))
        elif isinstance(value, property):
            yield from self._parts(value.fget)
        elif isinstance(value, FunctionType | type):
            yield f"{value.__module__}.{value.__qualname__}"
            if value.__module__ in self._homes and id(value) not in self._visited:
                self._visited.add(id(value))
                yield from self._parts(_contents(value))


def _contents(definition: FunctionType | type) -> tuple[object, ...]:
    if isinstance(definition, FunctionType):
        captured = tuple(map(_cell_contents, definition.__closure__ or ()))
        return definition.__code__, definition.__defaults__, captured
    members = (item for item in vars(definition).items() if isinstance(item[1], FunctionType | property))
    fields = getattr(definition, "_fields", ()), tuple(getattr(definition, "_field_defaults", {}).values())
    return *members, *fields


def _cell_contents(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has no value yet
        return None
