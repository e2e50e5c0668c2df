"""Finds the shipped files, reads text however it was saved, and writes a file whole or not at all."""

import codecs
import contextlib
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from hil.errors import InputError, WriteError

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the data inside the package; a checkout keeps it beside it.
_DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent
SCENARIOS = _DATA / "scenarios"
VEHICLES = SCENARIOS / "vehicles"
CAMPAIGNS = SCENARIOS / "campaigns"
TEMPLATES = SCENARIOS / "templates"
FIRMWARE_PARAMS = _DATA / "firmware_params"

MEGABYTE = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shipped_names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def read_text(path: Path, most_bytes: int = MEGABYTE) -> str:
    """The text of a file in UTF-8, -16, -32 or Windows-1252, with plain line ends and spaces."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // MEGABYTE} MB")
    try:
        text = _decode(raw)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not readable as {error.encoding} text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:2]:  # UTF-16 without a mark: these files all begin in ASCII
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so a wrong guess can only garble a remark.
        return raw.decode("cp1252", errors="replace")


@contextlib.contextmanager
def whole_file(path: Path, *, binary: bool = False, replace: bool = False) -> Iterator[IO[Any]]:
    """A file to write, which takes its name only once all of it is on the disk. Raises `WriteError`.

    It never takes the place of another, unless it is to `replace` that.
    """
    partial = path.parent / f".partial-{secrets.token_hex(4)}"
    try:
        with partial.open("xb") if binary else partial.open("x", encoding="utf-8", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())  # some file systems tell only now that they are full
        partial.replace(path) if replace else _rename_to_new(partial, path)
    except FileExistsError:
        raise WriteError(f"{path} exists, and nothing is overwritten") from None
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror}") from None
    finally:
        discard(partial)


def _rename_to_new(source: Path, path: Path) -> None:
    try:
        os.link(source, path)  # unlike a rename, this fails if the name is taken
    except OSError:
        if os.path.lexists(path):
            raise FileExistsError from None
        source.rename(path)  # a memory card's FAT has no links


def write_new(path: Path, text: str) -> None:
    """Write a text file whole, but never in the place of another."""
    with whole_file(path) as file:
        file.write(text)


def copy_file(source: str | Path, target: Path) -> None:
    """Copy a user's file whole, in the place of any earlier copy."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(f"cannot write {target}: {error.strerror}") from None
    try:
        with open(source, "rb") as original, whole_file(target, binary=True, replace=True) as copy:
            shutil.copyfileobj(original, copy)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None


def discard(path: Path) -> None:
    """Remove a file of ours that is of no use, if it can be."""
    with contextlib.suppress(OSError):
        path.unlink()


def unused_name(folder: Path, stem: str, suffix: str) -> Path:
    names = (folder / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in itertools.count(1))
    return next(name for name in names if not name.exists())
