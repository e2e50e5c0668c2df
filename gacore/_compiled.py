"""Lets one copy of the mathematics run as plain Python and compiled.

A `jitable` function is ordinary Python until a `Kernel` calls it. A `Kernel` is the only way into
machine code.
"""

import ast
import hashlib
import logging
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable
from platformdirs import user_cache_path

from gacore._crossing import as_result, unpacked

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

JIT_OPTIONS = {
    "error_model": "numpy",  # dividing by zero gives inf or NaN, which callers check for, and never raises
    "forceinline": True,  # a call would copy its nested tuples number by number
    "_nrt": False,  # no counting of references, so compiled code can use arrays but not make or return them
}

_log = logging.getLogger("gacore")


def jitable(function: F) -> F:
    """Mark a function as callable from compiled code."""
    return cast(F, register_jitable(**JIT_OPTIONS)(function))


def specialised(general: F, special: Callable[..., Any], applies: Callable[[Any], bool]) -> F:
    """A jitable function that is `special` where `applies` to its first argument, and otherwise `general`.

    Only the one that is needed gets compiled, and the two may return different types. `applies` is also
    given numba's type of the argument, so it may only index it, take lengths and ask `is_none`.
    """

    def either(*arguments: Any) -> Any:
        return (special if applies(arguments[0]) else general)(*arguments)

    def choose(*kinds: Any) -> Any:
        return special if applies(kinds[0]) else general

    overload(either, strict=False, jit_options=JIT_OPTIONS)(choose)
    return cast(F, either)


def is_none(value_or_type: Any) -> bool:
    return value_or_type is None or value_or_type is numba.types.none


class Kernel(Generic[P, R]):
    """The compiled form of a function, cached on disk for as long as no source behind it changes."""

    def __init__(self, function: Callable[P, R], *, long_running: bool = False) -> None:
        """Other threads go on while a `long_running` kernel works."""
        self._function, self._long_running = function, long_running
        self._dispatcher: Any = None

    def bind(self, *args: P.args, **kwargs: P.kwargs) -> Callable[P, R]:
        """Compile for positional arguments shaped like these.

        The result never compiles again and skips numba's type checks, which cost more than the
        mathematics. So it must be given tuples of exactly this shape.
        """
        if self._dispatcher is None:
            self._dispatcher = _cached_dispatcher(_entry(self._function), self._long_running)
        with event.install_listener("numba:compile", _Announcer(self._function.__name__)):
            entry_point = self._dispatcher.compile((numba.typeof(args),))
        return cast(Callable[P, R], lambda *arguments: entry_point(arguments))


def _entry(function: Callable[..., Any]) -> Callable[..., Any]:
    def entry(arguments: tuple[Any, ...]) -> Any:
        return as_result(function(*unpacked(arguments)))

    # The cache goes by these names.
    entry.__module__, entry.__qualname__ = function.__module__, function.__qualname__
    jitable(function)
    return entry


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        self._name = name
        self._announced = False

    def on_start(self, _: object) -> None:
        if not self._announced:
            self._announced = True
            _log.info("compiling %s (once; later runs load it from the cache)", self._name)

    def on_end(self, _: object) -> None:
        pass


def _cached_dispatcher(function: Callable[..., Any], nogil: bool) -> Any:
    # numba checks only the function's own file, so each state of the sources gets its own folder.
    users_folder = numba.config.CACHE_DIR
    folder = Path(users_folder or user_cache_path("gacore")) / _source_digest(function.__module__)
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = numba.njit(nogil=nogil, **JIT_OPTIONS)(function)
        if _writable(folder):  # otherwise numba would fall back to a folder that can go stale
            dispatcher.enable_caching()
        return dispatcher
    finally:
        numba.config.CACHE_DIR = users_folder


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "in-use").touch()
    except OSError:
        return False
    return True


def _source_digest(module: str) -> str:
    """Hash a module and all that it imports, directly or not, from gacore and its own package."""
    packages = {"gacore", module.partition(".")[0]}
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources and name.partition(".")[0] in packages and name in sys.modules:
            sources[name], imported = _read_module(name)
            pending.extend(imported)
    digest = hashlib.sha256(numba.__version__.encode())
    for name in sorted(sources):
        digest.update(sources[name])
    return digest.hexdigest()[:20]


@cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    module = sys.modules[name]
    source = Path(module.__file__).read_bytes() if module.__file__ else b""
    imported: list[str] = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            package = (module.__package__ or "").rsplit(".", node.level - 1)[0] if node.level else ""
            origin = ".".join(filter(None, [package, node.module]))
            imported += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return source, imported
