"""Finds the shipped files, and reads text however an editor or a spreadsheet saved it."""

import codecs
import itertools
from pathlib import Path

from hil.errors import InputError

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


def write_new(path: Path, text: str) -> None:
    """Write a text file, but never in the place of another."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and nothing is overwritten") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def unused_name(folder: Path, stem: str, suffix: str) -> Path:
    names = (folder / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in itertools.count(1))
    return next(name for name in names if not name.exists())
