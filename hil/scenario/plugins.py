"""Loads a user's own controller or trajectory, named `package.module:Name`."""

import importlib
import sys
import traceback
from pathlib import Path
from typing import Any

from hil.errors import InputError


def instantiate(name: str, *arguments: Any, **options: Any) -> Any:
    """Call `Name(*arguments, **options)`. The module may be installed or lie in the current folder."""
    module, _, attribute = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        made = getattr(importlib.import_module(module), attribute)(*arguments, **options)
    except Exception as error:
        raise InputError(f"cannot make {name}: {describe(error)}") from None
    if not callable(made) and not (arguments and hasattr(made, "control")):
        raise InputError(f"{name} must make something callable; give the class a __call__ method")
    return made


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
