"""Keeps Python's garbage collector short while a flight runs."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def old_objects_frozen() -> Iterator[None]:
    """A full collection of all that has been imported would take many control periods."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
