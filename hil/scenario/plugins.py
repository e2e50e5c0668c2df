"""Loads a user's own controller or trajectory, named `package.module:Name` or `path/to/file.py:Name`."""

import contextlib
import importlib
import importlib.util
import os
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from hil.errors import InputError

PLUG_IN = re.compile(r"([^\W\d][\w.]*|[^\0\n]+\.py):[^\W\d]\w*")
FORMS = "package.module:Name or file.py:Name"
COPIES = {"controller": "controller-files", "trajectory": "trajectory-files"}
"""For each table that can name a plug-in, where a run's folder has its files."""


class BrokenPlugInError(InputError):
    """A plug-in cannot be loaded, whatever its options."""


def is_policy_file(name: str) -> bool:
    return name.lower().endswith(".onnx")


def located(name: str, folder: Path) -> str:
    """A plug-in's name, with its file's path made absolute from this folder."""
    if is_policy_file(name):
        return str((folder / os.path.expanduser(name)).absolute())
    module, _, attribute = name.rpartition(":")
    if not (PLUG_IN.fullmatch(name) and module.endswith(".py")):
        return name
    path = folder / Path(module).expanduser()
    is_module = (
        not path.exists() and module.replace(".", "_").isidentifier() and path.with_suffix("").is_dir()
    )
    return name if is_module else f"{path.absolute()}:{attribute}"  # a package may have a module named py


def seen_from(folder: Path, name: str) -> str:
    """The inverse of `located`, for a scenario that is to move together with its plug-in."""
    if not os.path.isabs(name):
        return name
    with contextlib.suppress(ValueError):  # on another drive
        return os.path.relpath(name, folder.resolve())
    return name


def located_options(table: str, options: Any, folder: Path) -> Any:
    """A plug-in's options, with those that name a copy in a run's folder made absolute from this folder."""
    if not isinstance(options, dict):
        return options
    return {
        key: str((folder / value).absolute()) if str(value).startswith(f"{COPIES[table]}/") else value
        for key, value in options.items()
    }


def short_name(name: str) -> str:
    """A controller's name without the folders of its file, which mean nothing on another computer."""
    return Path(name).name


def imported_class(name: str) -> Any:
    """The module may be installed or lie in the current folder."""
    module, _, attribute = name.rpartition(":")
    try:
        return getattr(_imported(module), attribute)
    except Exception as error:
        raise BrokenPlugInError(f"cannot make {name}: {describe(error)}") from None


def instantiate(name: str, *arguments: Any, **options: Any) -> Any:
    """Call `Name(*arguments, **options)`."""
    make = imported_class(name)
    try:
        made = make(*arguments, **options)
    except Exception as error:
        raise InputError(f"cannot make {name}: {describe(error)}") from None
    if not callable(made) and not (arguments and (hasattr(made, "control") or hasattr(made, "control_enu"))):
        raise InputError(f"{name} must make something callable; give the class a __call__ method")
    return made


def _imported(module: str) -> ModuleType:
    """A file may import those beside it. It is loaded under its path, so that two may have the same name."""
    path = Path(module)
    is_file = module.endswith(".py") and (path.is_absolute() or path.exists())
    if (folder := str(path.absolute().parent if is_file else Path.cwd())) not in sys.path:
        sys.path.append(folder)
    if not is_file:
        return importlib.import_module(module)
    if module not in sys.modules:
        spec = importlib.util.spec_from_file_location(module, path)
        assert spec is not None
        assert spec.loader is not None
        loaded = sys.modules[module] = importlib.util.module_from_spec(spec)
        try:
            with _before_the_current_folder(folder):
                spec.loader.exec_module(loaded)
        except BaseException:
            del sys.modules[module]
            raise
    return sys.modules[module]


@contextlib.contextmanager
def _before_the_current_folder(folder: str) -> Iterator[None]:
    """`python -m` looks there first, and a run's copy of a plug-in would get the originals' later edits."""
    current = {"", os.getcwd()} - {folder}
    moved = [(place, entry) for place, entry in enumerate(sys.path) if entry in current]
    sys.path.sort(key=lambda entry: entry in current)
    try:
        yield
    finally:
        sys.path[:] = [entry for entry in sys.path if entry not in current]
        for place, entry in moved:
            sys.path.insert(place, entry)


def describe(error: BaseException) -> str:
    """An exception in one line, with the place where it was raised unless that is in our own code."""
    ours = Path(__file__).parents[2]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(
            ("<", str(ours / "hil"), str(ours / "gacore"), importlib.__path__[0])
        )
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
