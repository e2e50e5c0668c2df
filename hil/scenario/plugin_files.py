"""Finds the files that a user's plug-in is made of: its own, the modules it imports and the data it reads.

Only running it can tell, so Python's audit hook reports each module that runs and each file that is opened.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
import sysconfig
import threading
import traceback
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gacore
from gacore.jit import cache_folder
from hil.scenario.model import Scenario
from hil.scenario.paths.reading import file_version
from hil.scenario.plugins import PLUG_IN

Digests = dict[str, str | None]
"""By each file's absolute path. None for one that cannot be read."""
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def digest_of(path: str) -> str | None:
    return _digest(path, file_version(Path(path)))


@functools.lru_cache(maxsize=256)
def _digest(path: str, _version: object) -> str | None:
    with contextlib.suppress(OSError):
        if Path(path).is_file():
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return None


def plug_ins_of(scenario: Scenario) -> tuple[str, ...]:
    return tuple(filter(PLUG_IN.fullmatch, (scenario.controller.name, scenario.trajectory.kind)))


def policy_files(name: str) -> list[Path]:
    """The network's, and the one to which PyTorch exports its weights, if there is one."""
    return [Path(file).absolute() for file in (name, f"{name}.data") if os.path.isfile(file)]


def is_the_users(path: Path, packages: Collection[str] = ()) -> bool:
    """Not ours, Python's or an installed library's, unless it is of these `packages`."""
    for place, part in enumerate(path.parts[:-1]):
        if part in _LIBRARY_FOLDERS:
            return path.parts[place + 1].removesuffix(".py") in packages
    return not any(map(path.is_relative_to, _not_the_users()))


@dataclass
class _Loaded:
    """The plug-ins that this process has flown last."""

    key: Hashable = None
    packages: set[str] = field(default_factory=set)
    """Theirs, which count even where they are installed among the libraries."""
    read: Digests = field(default_factory=dict)
    written: set[str] = field(default_factory=set)
    """What they write before they read it is no input."""
    added_to_path: set[str] = field(default_factory=set)
    is_watched: bool = False

    def note(self, path: str) -> None:
        if path not in self.read and path not in self.written and is_the_users(Path(path), self.packages):
            self.read[path] = None  # taking the digest opens it again
            self.read[path] = digest_of(path)

    def note_opened(self, path: str, flags: int) -> None:
        callers = (_absolute(frame.f_code.co_filename) for frame, _ in traceback.walk_stack(None))
        if flags & (os.O_WRONLY | os.O_CREAT):
            self.written.add(path)
        elif "__pycache__" not in path and any(caller in self.read for caller in callers):
            self.note(path)

    def forget(self) -> None:
        files = {
            name: getattr(module, "__dict__", {}).get("__file__")
            for name, module in sys.modules.copy().items()
        }
        theirs = {name for name, file in files.items() if file and _absolute(file) in self.read}
        for name, file in files.items():
            # A folder without an `__init__.py` would go on offering its old modules.
            if name in theirs or (not file and any(one.startswith(f"{name}.") for one in theirs)):
                del sys.modules[name]
        sys.path[:] = [folder for folder in sys.path if folder not in self.added_to_path]
        importlib.invalidate_caches()


_loaded = _Loaded()
_turn = threading.Lock()


@contextlib.contextmanager
def files_read_by(plug_ins: Sequence[str], run: Hashable = None) -> Iterator[Digests]:
    """While these plug-ins fly, the user's files that they have read so far, as they were then.

    In a campaign other plug-ins, and these in another `run`, are unloaded first: two may each have a
    `gains.py` beside them, and a cluster's worker outlives an edit. A single flight has no `run`. It unloads
    nothing of the program that flies it, and joins a watch that is under way, such as its campaign's.
    """
    global _loaded
    if not plug_ins:
        yield {}
        return
    if run is None and _turn.locked():
        yield _loaded.read
        return
    with _turn:
        if _loaded.key is None:
            _not_the_users()  # which imports, so it cannot wait for the hook
            sys.addaudithook(_on_event)
        modules = tuple(name.rpartition(":")[0] for name in plug_ins)
        if run is None:
            _loaded = _never_unloaded(modules)
        elif _loaded.key != (key := (*plug_ins, run)):
            _loaded.forget()
            _loaded = _Loaded(key, {module.partition(".")[0] for module in modules})
        path_before, _loaded.is_watched = set(sys.path), True
        try:
            yield _loaded.read
        finally:
            _loaded.is_watched = False
            _loaded.added_to_path |= set(sys.path) - path_before


@functools.cache
def _never_unloaded(modules: tuple[str, ...]) -> _Loaded:
    """They read some files only as they are imported, which a later flight would not see."""
    return _Loaded(modules)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not _loaded.is_watched:
        return
    if event == "exec" and getattr(arguments[0], "co_filename", "").endswith(".py"):
        _loaded.note(_absolute(arguments[0].co_filename))
    elif event == "open" and not isinstance(arguments[0], int):
        _loaded.note_opened(_absolute(arguments[0]), arguments[2])


def _absolute(path: str | bytes) -> str:
    return str(Path(os.fsdecode(path)).absolute())


@functools.cache
def _not_the_users() -> tuple[Path, ...]:
    system = ("/dev", "/proc", "/sys", sysconfig.get_path("stdlib"))
    return (
        *map(Path, system),
        Path(gacore.__file__).parent,
        Path(__file__).parents[1],
        cache_folder().absolute(),
    )
