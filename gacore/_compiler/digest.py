"""The digests under which a kernel's machine code is cached.

`code_digest` tells one state of the operators from another, and `ReachedCode` one function from another. A
name never does: closures and generated functions share theirs.

numba compiles the functions and constants that Python has loaded, and those differ from the files on disk
once a file is edited after its import. So the digests cover what is loaded. They cover the files too, for
what a module does on import without leaving a name behind, such as registering an operator.
"""

import ast
import dis
import hashlib
import sys
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numba
import numpy as np

_PLAIN_VALUES = (int, float, complex, str, bytes, Enum, np.generic, np.dtype, numba.types.Type, type(None))
_LIBRARIES = {*sys.stdlib_module_names, "llvmlite", "numba", "numpy", "scipy"}
"""Their functions are known by name, since numba has its own code for each."""

_compiled_with: WeakKeyDictionary[FunctionType, dict[str, list[str]]] = WeakKeyDictionary()


def code_digest(module: str) -> str:
    """Hash all that may define an operator for a module's functions, which no name in them leads to.

    That is what it imports of gacore, and of its own package the modules that use numba, with their imports.
    """
    imported = _with_their_imports([module], module)
    defining = [one.__name__ for one in imported if _package(one.__name__) == "gacore" or _uses_numba(one)]
    modules = _with_their_imports(defining, module)
    digest = hashlib.sha256(numba.__version__.encode())
    for loaded in modules:
        digest.update(_source_of(loaded))
    digest.update("\n".join(_LoadedCode(modules).describe()).encode())
    return digest.hexdigest()[:20]


def _with_their_imports(names: list[str], beside: str) -> list[ModuleType]:
    """Those from gacore and from the package that `beside` is in, directly or not."""
    packages = {"gacore", _package(beside)}
    found: dict[str, ModuleType] = {}
    pending = list(names)
    while pending:
        name = pending.pop()
        if name not in found and _package(name) in packages and name in sys.modules:
            found[name] = sys.modules[name]
            pending.extend(_imports_of(found[name]))
    return [found[name] for name in sorted(found)]


def _package(module: str) -> str:
    return module.partition(".")[0]


def _imports_of(module: ModuleType) -> list[str]:
    return _imported_names(_source_of(module), module.__package__ or "")


def _uses_numba(module: ModuleType) -> bool:
    return "numba" in map(_package, _imports_of(module))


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


class _Description:
    """Values as text that is the same in every process."""

    def _definition(self, value: FunctionType | type) -> Iterator[str]:
        raise NotImplementedError

    def _parts(self, value: object) -> Iterator[str]:
        if isinstance(value, _PLAIN_VALUES):
            yield repr(value)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, frozenset):
            yield from sorted(part for item in value for part in self._parts(item))
        elif isinstance(value, tuple):
            yield f"{type(value).__name__}{getattr(value, '_fields', '')} of {len(value)}"
            for item in value:
                yield from self._parts(item)
        elif isinstance(value, CodeType):
            yield from self._parts((value.co_code, value.co_names, value.co_consts))
        elif isinstance(value, property):
            yield from self._parts(value.fget)
        elif isinstance(value, ModuleType | BuiltinFunctionType | np.ufunc):
            yield f"{getattr(value, '__module__', '')}.{value.__name__}"
        elif isinstance(value, FunctionType | type):
            yield f"{value.__module__}.{value.__qualname__}"
            yield from self._definition(value)
        elif type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):  # `njit` and such
            yield from self._parts(value.__wrapped__)


class _LoadedCode(_Description):
    """The functions, classes and constants of some modules."""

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

    def _definition(self, value: FunctionType | type) -> Iterator[str]:
        if value.__module__ in self._homes and id(value) not in self._visited:
            self._visited.add(id(value))
            if isinstance(value, FunctionType):
                self._names_read.update(
                    name for code in _with_inner(value.__code__) for name in code.co_names
                )
            yield from self._parts(_contents(value))


class ReachedCode(_Description):
    """A function with all that it captures, reads and calls, in any module, and the classes that it takes."""

    def __init__(self, function: Callable[..., Any], classes: Iterable[type]) -> None:
        self._reached: list[FunctionType | type] = []
        self._numbers: dict[int, int] = {}
        lines = list(self._parts((function, *classes)))
        for definition in self._reached:  # which grows meanwhile
            lines += self._parts(_contents(definition))
            lines += self._parts(tuple(_globals_read(definition).items()))
        digest = hashlib.sha256("\n".join(lines).encode())
        for home in sorted({definition.__module__ for definition in self._reached} & sys.modules.keys()):
            digest.update(_source_of(sys.modules[home]))
        self.digest = digest.hexdigest()

    def _definition(self, value: FunctionType | type) -> Iterator[str]:
        if not _is_library(value.__module__):
            if id(value) not in self._numbers:
                self._numbers[id(value)] = len(self._reached)
                self._reached.append(value)
            yield f"number {self._numbers[id(value)]}"

    def freeze(self) -> None:
        """Note what the functions are about to be compiled with. Raises `RuntimeError` if that has changed.

        numba compiles a function once in a process, so it would keep the old value under the new digest.
        """
        for function in self._reached:
            if isinstance(function, FunctionType):
                cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
                inputs = _globals_read(function) | {name: _cell_contents(cell) for name, cell in cells}
                present = {name: _InThisProcess().describe(value) for name, value in inputs.items()}
                for name, frozen in _compiled_with.setdefault(function, present).items():
                    if present.get(name) != frozen:
                        raise RuntimeError(
                            f"{name} has changed since {function.__name__} was compiled with it; "
                            f"define {function.__name__} again, or restart Python"
                        )


class _InThisProcess(_Description):
    """Tells one function from another by its identity."""

    def describe(self, value: object) -> list[str]:
        return list(self._parts(value))

    def _definition(self, value: FunctionType | type) -> Iterator[str]:
        yield str(id(value))


def _is_library(module: str | None) -> bool:
    return _package(module or "") in _LIBRARIES


def _globals_read(definition: FunctionType | type) -> dict[str, object]:
    """The global variables that a function reads, and what it may read of the modules that it sees."""
    if not isinstance(definition, FunctionType):
        return {}
    codes = list(_with_inner(definition.__code__))
    names = (name for code in codes for name in _global_names(code))
    read = {name: definition.__globals__[name] for name in names if name in definition.__globals__}
    attributes = dict.fromkeys(name for code in codes for name in code.co_names)
    captured = map(_cell_contents, definition.__closure__ or ())
    modules = [value for value in (*read.values(), *captured) if isinstance(value, ModuleType)]
    for module in modules:  # which grows by their submodules
        if not _is_library(module.__name__):
            for name in filter(vars(module).__contains__, attributes):
                value = read[f"{module.__name__}.{name}"] = vars(module)[name]
                if isinstance(value, ModuleType) and value not in modules:
                    modules.append(value)
    return read


@cache
def _global_names(code: CodeType) -> list[str]:
    return [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _contents(definition: FunctionType | type) -> tuple[object, ...]:
    if isinstance(definition, FunctionType):
        captured = tuple(map(_cell_contents, definition.__closure__ or ()))
        return definition.__code__, definition.__defaults__, captured
    members = (item for item in vars(definition).items() if isinstance(item[1], FunctionType | property))
    fields = getattr(definition, "_fields", ()), tuple(getattr(definition, "_field_defaults", {}).values())
    return *members, *fields, *(definition if issubclass(definition, Enum) else ())


def _cell_contents(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has no value yet
        return None
