"""Lets one copy of the mathematics run as plain Python and compiled.

A `jitable` function is ordinary Python until a `Kernel` calls it. A `Kernel` is the only way into
machine code. With NUMBA_DISABLE_JIT=1 it calls the Python function, where a debugger can follow.
"""

import contextlib
import gc
import hashlib
import logging
import re
import uuid
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from gacore._compiler.cache import NumbaCache, cache_folder, sound_folder
from gacore._compiler.counted import with_own_slots
from gacore._compiler.crossing import arguments_type, as_result, classes_in, unpacked
from gacore._compiler.digest import ReachedCode, code_digest
from gacore._compiler.inlining import InlinedCompiler, KernelCompiler
from gacore._compiler.packing import shape_of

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
_ENTRY_OPTIONS = _KERNEL_OPTIONS | {"pipeline_class": KernelCompiler}
_CALLED_OPTIONS = JIT_OPTIONS | {"forceinline": False}

_log = logging.getLogger("gacore")


def jitable(function: F) -> F:
    """Mark a function as callable from compiled code."""
    return cast(F, register_jitable(**JIT_OPTIONS)(function))


def outlined(function: F) -> F:
    """The same for a large function, which is called instead of inlined: each copy would slow compiling."""
    called = _with_own_symbol(function)
    overload(function, strict=False, jit_options=_CALLED_OPTIONS)(lambda *_, **__: called)
    return function


def specialised(general: F, special: Callable[..., Any], applies: Callable[[Any], bool]) -> F:
    """A jitable function that is `special` where `applies` to its first argument, and otherwise `general`.

    Only the one that is needed gets compiled, and the two may return different types. `applies` is also
    given numba's type of the argument, so it may only index it, take lengths, and ask `is_none`.
    """

    def either(*arguments: Any) -> Any:
        return (special if applies(arguments[0]) else general)(*arguments)

    def choose(*kinds: Any) -> Any:
        return special if applies(kinds[0]) else general

    overload(either, strict=False, jit_options=JIT_OPTIONS)(choose)
    return cast(F, either)


def compiled_as(plain: Callable[..., Any], compiled: F) -> F:
    """A function that is `plain` in Python, and `compiled` in machine code."""

    forms = plain, compiled  # captured together, so that the digest covers both

    def either(*arguments: Any) -> Any:
        return forms[0](*arguments)

    overload(either, strict=False, jit_options=JIT_OPTIONS)(lambda *_: compiled)
    either.__doc__ = compiled.__doc__
    return cast(F, either)


def is_none(value_or_type: Any) -> bool:
    return value_or_type is None or value_or_type is numba.types.none


def is_a(value_or_type: Any, named_tuple: type) -> bool:
    return issubclass(getattr(value_or_type, "instance_class", type(value_or_type)), named_tuple)


class Kernel(Generic[P, R]):
    """The compiled form of a function, cached on disk for as long as no code behind it changes."""

    def __init__(self, function: Callable[P, R], *, long_running: bool = False) -> None:
        """Other threads go on while a `long_running` kernel works."""
        self._function = function
        self._long_running = long_running
        self._dispatchers: list[Any] = []
        """They own the machine code."""
        self._entry_points: dict[Hashable, Any] = {}

    def bind(self, *args: P.args, **kwargs: P.kwargs) -> Callable[P, R]:
        """Compile for positional arguments shaped like these.

        The result never compiles again and skips numba's search for a signature, which costs more than
        the mathematics. It raises `TypeError` for an argument of another shape.
        """
        if numba.config.DISABLE_JIT:
            return self._plain(args)
        shape = shape_of(args)
        if shape not in self._entry_points:
            self._entry_points[shape] = self._compile(self._entry(), arguments_type(args))
        entry_point = self._entry_points[shape]
        return cast(Callable[P, R], lambda *arguments: entry_point(arguments))

    @property
    def name(self) -> str:
        return self._function.__name__

    def _plain(self, like: Any = None) -> Callable[P, R]:
        """As in machine code, it works on copies of the `Slots` that it is given."""
        function: Any = self._function
        return cast(Callable[P, R], lambda *arguments: function(*with_own_slots(arguments, like)))

    def _entry(self) -> Callable[..., Any]:
        function = self._jitable

        def entry(arguments: tuple[Any, ...]) -> Any:
            return as_result(function(*unpacked(arguments)))  # type: ignore[call-arg]

        return entry

    @cached_property
    def _jitable(self) -> Callable[P, R]:
        return jitable(self._function)

    @cached_property
    def _folder(self) -> Path:
        """Each state of the operators that the function may use gets its own."""
        return cache_folder() / code_digest(self._function.__module__ or __name__)

    def _compile(self, entry: Callable[..., Any], kind: Any, signature: tuple[Any, ...] = ()) -> Any:
        """`kind` is the numba type of the function's arguments, and by default that of the entry's one."""
        with self._compiling(kind) as (folder, on_a_miss), when_compiling(on_a_miss):
            dispatcher = numba.njit(nogil=self._long_running, **_ENTRY_OPTIONS)(_with_own_symbol(entry))
            if folder is not None:
                dispatcher._cache = NumbaCache(entry, folder)
            self._dispatchers.append(dispatcher)
            return dispatcher.compile(signature or (kind,))

    @contextlib.contextmanager
    def _compiling(
        self, kind: Any, target: str = "", how: str = ""
    ) -> Iterator[tuple[Path | None, Callable[[], None]]]:
        """Our turn to compile the function for arguments of this numba type.

        It gives a folder in the cache that only that code has, and what to call if it is not there yet.
        """
        code = ReachedCode(self._function, classes_in(kind))
        key = hashlib.sha256(f"{code.digest} {kind} {target} {self._long_running}".encode()).hexdigest()
        name = "_".join([*re.findall("[A-Za-z0-9]+", self.name), key[:20]])

        def on_a_miss() -> None:
            code.freeze()
            _log.info("compiling %s %s(once; later runs load it from the cache)", self.name, how)

        with sound_folder(self._folder / name) as folder, no_collection():
            yield folder, on_a_miss


@contextlib.contextmanager
def when_compiling(call: Callable[[], object]) -> Iterator[None]:
    """Calls `call` once, if a kernel that is bound meanwhile is not in the cache."""
    with event.install_listener("numba:compile", _FirstCompile(call)):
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


def _with_own_symbol(function: Any) -> FunctionType:
    """A copy under a name that no other function has, in any process.

    A process links all the kernels that it loads, whoever compiled them, and takes the first of each name.
    """
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = f"{function.__name__}_{uuid.uuid4().hex}"
    return copy
