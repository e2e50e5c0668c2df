"""Reads a PX4 airframe script as text. What only running it could decide is refused."""

import logging
import re
import shlex
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from hil.errors import InputError
from hil.files import read_text
from hil.parameters.numbers import NAME, parse_untyped
from hil.px4.parameters import Value

_log = logging.getLogger("hil")
PROMPT = re.compile(r"(nsh|pxh)>\s*(param\s+show\b.*)?")
"""A console's prompt, copied with what it printed."""
_STOCK_DEFAULTS = re.compile(r"rc\.\w+_defaults")
_ASSIGNMENT = re.compile(r"\w+=.*", re.DOTALL)
_OPENING, _CLOSING = {"if", "for", "while", "until", "case", "{"}, {"fi", "done", "esac", "}"}
_LEADING = {*_OPENING, *_CLOSING, "then", "else", "elif", "do", "!"}
_WITHOUT_EFFECT = {"set", "unset", "export", "echo", "sleep", "usleep", "[", "test", "true", "false", ":"}
_QUERIES = {"compare", "greater", "show", "show-for-airframe", "status", "touch", "find", "save"}
_MOST_FILES = 16
_INSTEAD = "Scripts are never run: write plain `param set` lines, or save the parameters from the autopilot"


class AirframeScript:
    """The values that a script sets, with those of the airframes that it includes."""

    def __init__(self, path: Path, text: str) -> None:
        self._defaults: dict[str, Value] = {}
        self._set: dict[str, Value] = {}
        self._files = 0
        self._read(path, text)

    def values(self) -> dict[str, Value]:
        """As in PX4, `set` wins over `set-default` in either order."""
        return self._defaults | self._set

    def _read(self, path: Path, text: str) -> None:
        depth, may_have_ended = 0, False
        for where, words, chained in _commands(path, text):
            while words and (words[0].lower() in _LEADING or _ASSIGNMENT.fullmatch(words[0])):
                first = words.pop(0).lower()
                depth += (first in _OPENING) - (first in _CLOSING)
                if first in ("for", "case"):
                    words = []
            command = words[0].lower() if words else ":"
            if command in _WITHOUT_EFFECT or (command == "param" and "".join(words[1:2]) in _QUERIES):
                continue
            if command in ("exit", "return"):
                may_have_ended = True
            elif command not in ("param", ".", "source", "sh"):
                if re.search(r"\bparam\b|\bset-default\b", " ".join(words)) or command == "function":
                    raise InputError(f"{where}: cannot tell what {' '.join(words)[:60]!r} sets. {_INSTEAD}")
                _log.warning("%s: left out the command %r", where, " ".join(words)[:60])
            elif depth or chained or may_have_ended:
                raise InputError(f"{where}: {' '.join(words)[:60]!r} depends on a condition. {_INSTEAD}")
            elif command == "param":
                self._take(words[1:], where)
            else:
                self._include(path, "".join(words[1:2]), where)

    def _take(self, words: list[str], where: str) -> None:
        said = f"param {' '.join(words)}"[:70]
        match [word for word in words if word not in ("-s", "fail")]:
            case [_, *rest] if any("$" in word or "`" in word for word in rest):
                raise InputError(f"{where}: {said!r} depends on a variable. {_INSTEAD}")
            case [verb, name, text] if verb.lower() in ("set", "set-default") and re.fullmatch(
                NAME, name, re.ASCII
            ):
                if "," in text:  # PX4 would stop reading at it
                    raise InputError(f"{where}: a script needs a decimal point, not {text[:40]!r}")
                values = self._set if verb.lower() == "set" else self._defaults
                values[name.upper()] = parse_untyped(text, name, where)
            case [_, name, _] if len(name) > 16:
                raise InputError(
                    f"{where}: {name[:40]!r} is no parameter: PX4's names have at most 16 letters"
                )
            case _:
                raise InputError(f"{where}: expected `param set` or `set-default`, NAME, VALUE, not {said!r}")

    def _include(self, path: Path, named: str, where: str) -> None:
        name = PurePosixPath(named).name
        if _STOCK_DEFAULTS.fullmatch(name):
            _log.warning("%s: left out %s, PX4's defaults for every vehicle of the kind", where, name)
            return
        # Beside the script, or where PX4's tree keeps the boards' airframes.
        places = (path.parent, path.absolute().parent.parent.parent / "init.d" / "airframes")
        found = next((place / name for place in places if _is_file(place / name)), None)
        if found is None:
            raise InputError(f"{where}: it includes {named[:80]!r}; put that file beside it")
        self._files += 1
        if self._files > _MOST_FILES:
            raise InputError(f"{where}: more than {_MOST_FILES} files are included; does one include itself?")
        self._read(found, read_text(found))


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _commands(path: Path, text: str) -> Iterator[tuple[str, list[str], bool]]:
    """Each command's place, its words, and whether `&&`, a pipe or a bracket comes before it."""
    pending, chained = "", False
    for number, line in enumerate([*text.split("\n"), ""], 1):
        where = f"{path}, line {number}"
        if line.endswith("\\") and "#" not in line:
            pending += line[:-1]
            continue
        line, pending = pending + line, ""
        if PROMPT.fullmatch(line.strip()):
            continue
        if re.search(r"(\$\(|`)\s*param\s+(set|reset|load|import)|<<", line.partition("#")[0]):
            raise InputError(f"{where}: cannot tell what this line sets. {_INSTEAD}")
        lexer = shlex.shlex(line, posix=True, punctuation_chars=";&|()")
        lexer.whitespace_split = True
        try:
            tokens = list(lexer)
        except ValueError:
            raise InputError(f"{where}: a quotation is not closed") from None
        words: list[str] = []
        for token in [*tokens, ";"] if tokens else []:
            if not token or token.strip(";&|()"):
                words.append(token)
            elif words or token != ";":  # a line that ends in && binds the next
                yield where, words, chained
                words, chained = [], token not in (";", ";;") and not (token == ")" and tokens[-1] == ")")
