"""The folders in which compiled kernels are kept, one for each.

Damaged machine code would crash the process, or compute something else. So a folder has a checksum of its
files, and one that does not match it is emptied before anything is loaded.
"""

import contextlib
import hashlib
import logging
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache, IndexDataCacheFile
from platformdirs import user_cache_path

_CHECKSUM = "checksum"

_log = logging.getLogger("gacore")


def cache_folder() -> Path:
    """Where compiled kernels are kept."""
    return Path(numba.config.CACHE_DIR or user_cache_path("gacore"))


class NumbaCache(FunctionCache):  # type: ignore[misc]
    """numba's files in one kernel's folder."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = users_folder
        # numba's own files go by the source's path and date. The folder's name covers the code already.
        self._cache_file = IndexDataCacheFile(str(folder), sys.implementation.cache_tag, source_stamp=None)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba's own has the function's pickle, and a closure's differs from process to process."""
        return signature, codegen.magic_tuple()

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # on a full disk the next run compiles too
            super().save_overload(signature, compiled)


@contextlib.contextmanager
def sound_folder(folder: Path) -> Iterator[Path | None]:
    """Our turn at one kernel's folder, which is sound or empty. None if it cannot be written.

    Of several processes that need a kernel, one compiles it and the others then load that.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # without a lock each compiles its own
            stack.enter_context(FileLock(folder.with_suffix(".lock")))
        if not _prepared(folder):
            yield None
            return
        yield folder
        with contextlib.suppress(OSError):
            if (checksum := _checksum(folder)) != (folder / _CHECKSUM).read_bytes():
                (folder / _CHECKSUM).write_bytes(checksum)


def damaged_kernels() -> list[str]:
    """The names of those in the cache whose files do not match their checksum."""
    folders = (checksum.parent for checksum in cache_folder().glob(f"**/{_CHECKSUM}"))
    return sorted(folder.name for folder in folders if not _is_sound(folder))


def _prepared(folder: Path) -> bool:
    try:
        if folder.exists() and not _is_sound(folder):
            _log.warning("%s in the cache is damaged or unfinished, and is compiled again", folder.name)
            shutil.rmtree(folder)
        if not folder.exists():
            folder.mkdir(parents=True)
            (folder / _CHECKSUM).write_bytes(_checksum(folder))
        (folder / _CHECKSUM).touch()
    except OSError:
        return False
    return True


def _is_sound(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder)
    except OSError:
        return False


def _checksum(folder: Path) -> bytes:
    """With the folder's name, so that another kernel's files do not pass."""
    digest = hashlib.sha256(folder.name.encode())
    for file in sorted(folder.rglob("*")):
        if file.is_file() and file.name != _CHECKSUM:
            digest.update(file.name.encode())
            digest.update(file.read_bytes())
    return digest.hexdigest().encode()
