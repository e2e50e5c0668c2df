"""Lets one copy of the mathematics run as plain Python and compiled.

A `jitable` function is ordinary Python until a `Kernel` calls it. A `Kernel` is the only way into
machine code. With NUMBA_DISABLE_JIT=1 it calls the Python function, where a debugger can follow.
"""

import contextlib
import gc
import hashlib
import logging
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.extending import overload, register_jitable
from platformdirs import user_cache_path

from gacore._crossing import arguments_type, as_result, unpacked
from gacore._digest import code_digest
from gacore._inlining import InlinedCompiler
from gacore._packing import shape_of

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_KERNEL_OPTIONS = {
    "error_model": "numpy",  # dividing by zero gives inf or NaN, which callers check for, and never raises
    "forceinline": True,  # a call would copy its nested tuples number by number
    "_nrt": False,  # no counting of references, so compiled code can use arrays but not make or return them
    "no_cfunc_wrapper": True,
    "fastmath": False,  # a fused product and sum would round differently in lanes and outside them
}
JIT_OPTIONS = _KERNEL_OPTIONS | {"pipeline_class": InlinedCompiler}
_CALLED_OPTIONS = JIT_OPTIONS | {"forceinline": False}

_log = logging.getLogger("gacore")


def jitable(function: F) -> F:
    """Mark a function as callable from compiled code."""
    return cast(F, register_jitable(**JIT_OPTIONS)(function))


def outlined(function: F) -> F:
    """The same for a large function, which is called instead of inlined: each copy would slow compiling."""
    return cast(F, register_jitable(**_CALLED_OPTIONS)(function))


def specialised(general: F, special: Callable[..., Any], applies: Callable[[Any], bool]) -> F:
    """A jitable function that is `special` where `applies` to its first argument, and otherwise `general`.

    Only the one that is needed gets compiled, and the two may return different types. `applies` is also
    given numba's type of the argument, so it may only index it, take lengths, and ask `is_none` or
    `is_tuple`.
    """

    def either(*arguments: Any) -> Any:
        return (special if applies(arguments[0]) else general)(*arguments)

    def choose(*kinds: Any) -> Any:
        return special if applies(kinds[0]) else general

    overload(either, strict=False, jit_options=JIT_OPTIONS)(choose)
    return cast(F, either)


def is_none(value_or_type: Any) -> bool:
    return value_or_type is None or value_or_type is numba.types.none


def is_tuple(value_or_type: Any) -> bool:
    return isinstance(value_or_type, tuple | numba.types.BaseTuple)


class Kernel(Generic[P, R]):
    """The compiled form of a function, cached on disk for as long as no code behind it changes."""

    def __init__(self, function: Callable[P, R], *, long_running: bool = False) -> None:
        """Other threads go on while a `long_running` kernel works."""
        self._function = function
        self._long_running = long_running
        self._dispatcher: Any = None
        self._entry_points: dict[Hashable, Any] = {}

    def bind(self, *args: P.args, **kwargs: P.kwargs) -> Callable[P, R]:
        """Compile for positional arguments shaped like these.

        The result never compiles again and skips numba's search for a signature, which costs more than
        the mathematics. It raises `TypeError` for an argument of another shape.
        """
        if numba.config.DISABLE_JIT:
            return self._plain()
        shape = shape_of(args)
        if shape not in self._entry_points:
            self._entry_points[shape] = self._compile(arguments_type(args))
        entry_point = self._entry_points[shape]
        return cast(Callable[P, R], lambda *arguments: entry_point(arguments))

    @property
    def name(self) -> str:
        return self._function.__name__

    def _plain(self) -> Callable[P, R]:
        return self._function

    def _entry(self) -> Callable[..., Any]:
        function = jitable(self._function)

        def entry(arguments: tuple[Any, ...]) -> Any:
            return as_result(function(*unpacked(arguments)))  # type: ignore[call-arg]

        return entry

    @cached_property
    def _folder(self) -> Path:
        """numba checks only the function's own file, so each state of the code gets its own folder."""
        return cache_folder() / code_digest(self._function.__module__)

    def _compile(self, kind: Any) -> Any:
        if self._dispatcher is None:
            entry = self._entry()
            # The cache goes by these names.
            entry.__module__ = self._function.__module__
            entry.__qualname__ = self._function.__qualname__
            self._dispatcher = _cached_dispatcher(entry, self._long_running, self._folder)
        with self._compiling(str(kind)), when_compiling(self._announce):
            return self._dispatcher.compile((kind,))

    @contextlib.contextmanager
    def _compiling(self, key: str) -> Iterator[Path]:
        """Our turn to compile what `key` describes. It gives a name in the cache that only this has."""
        file = self._folder / f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        with _taking_turns(file.with_suffix(".lock")), no_collection():
            yield file

    def _announce(self, how: str = "") -> None:
        _log.info("compiling %s %s(once; later runs load it from the cache)", self.name, how)


def cache_folder() -> Path:
    """Where compiled kernels are kept."""
    return Path(numba.config.CACHE_DIR or user_cache_path("gacore"))


@contextlib.contextmanager
def when_compiling(call: Callable[[], object]) -> Iterator[None]:
    """Calls `call` once, if a kernel that is bound meanwhile is not in the cache."""
    with event.install_listener("numba:compile", _FirstCompile(call)):
        yield


@contextlib.contextmanager
def _taking_turns(lock: Path) -> Iterator[None]:
    """Of several processes that need a kernel, one compiles it and the others load that."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # without a lock each compiles its own
            stack.enter_context(FileLock(lock))
        yield


@contextlib.contextmanager
def no_collection() -> Iterator[None]:
    """Pauses the garbage collector. It would search the compiler's millions of objects again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], object]) -> None:
        self._calls = [call]

    def on_start(self, _: object) -> None:
        if self._calls:
            self._calls.pop()()

    def on_end(self, _: object) -> None:
        pass


def _cached_dispatcher(function: Callable[..., Any], nogil: bool, folder: Path) -> Any:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = numba.njit(nogil=nogil, **_KERNEL_OPTIONS)(function)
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
