"""Copies a flight's plug-ins and policy into its folder, so that it flies again on another computer."""

import logging
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hil.errors import InputError, WriteError
from hil.files import copy_file, write_new
from hil.scenario.model import Scenario
from hil.scenario.plugin_files import is_the_users, policy_files
from hil.scenario.plugins import COPIES, PLUG_IN, is_policy_file

_OF_THE_SYSTEM = ("/etc", "/usr", "/var")

_log = logging.getLogger("hil")


class PlugInCopies:
    """Each plug-in's files keep their places below the folder that it was imported from."""

    def __init__(self, scenario: Scenario, read: Iterable[str], folder: Path) -> None:
        """The plug-ins have been loaded. `read` has the files that they have read, and goes on growing."""
        self._read, self._folder = read, folder
        self._roots: dict[Path, Path] = {}
        """For each folder that a plug-in was imported from, where its files go."""
        self._originals: dict[Path, Path] = {}
        """Of each copy."""
        tables = {}
        for name, key in (("controller", "name"), ("trajectory", "kind")):
            table, copies = getattr(scenario, name), folder / COPIES[name]
            own = self._copy_plug_in(getattr(table, key), copies)
            options = {
                option: self._copy_option(value, copies, number)
                for number, (option, value) in enumerate(table.options.items())
            }
            tables[name] = table.model_copy(update={key: own, "options": options})
        self.scenario = scenario.model_copy(update=tables)
        """It names the copies, from the run's folder."""
        self._copy_what_was_read()

    def finish(self) -> None:
        """Add what the plug-ins have read in flight, and warn of what is left out. Raises `WriteError`."""
        try:
            self._copy_what_was_read()
        except InputError as error:
            raise WriteError(str(error)) from None
        for file in map(_plain, list(self._read)):
            is_left_out = file not in self._originals.values() and file.is_file() and is_the_users(file)
            if is_left_out and not (_is_hidden(file) or any(map(file.is_relative_to, _OF_THE_SYSTEM))):
                _log.warning(
                    "the run's folder lacks %s, which a plug-in read from outside its own folder", file
                )

    def _copy_plug_in(self, name: str, copies: Path) -> str:
        """Returns the copy's name. One that is built in, or installed as a library, keeps its own."""
        if is_policy_file(name):
            copied = [self._copy(file, copies / file.name) for file in policy_files(name)]
            return copied[0]
        module, _, attribute = name.rpartition(":")
        source = getattr(sys.modules.get(module), "__file__", None) if PLUG_IN.fullmatch(name) else None
        if not source or module == "__main__" or not is_the_users(file := _plain(source)):
            return name
        depth = 0 if file == _plain(module) else module.count(".") + (file.stem == "__init__")
        root = file.parents[depth]
        copies = self._roots.setdefault(root, copies)
        entry = self._copy(file, copies / file.relative_to(root))
        if depth:  # only an import by its package's name gives it that package
            importer = copies / f"{attribute}_from_{module.replace('.', '_')}.py"
            write_new(importer, f"from {module} import {attribute}\n")
            entry = importer.relative_to(self._folder).as_posix()
        return f"{entry}:{attribute}"

    def _copy_option(self, value: Any, copies: Path, number: int) -> Any:
        if not (isinstance(value, str) and {".", os.sep} & set(value) and os.path.isfile(value)):
            return value
        file = _plain(value)
        place = self._place_of(file)
        if not (place and place.is_relative_to(copies)):
            place = copies / f"option-{number}" / file.name
        return self._copy(file, place)

    def _copy_what_was_read(self) -> None:
        # A program that flies its own plug-in may have imported it, and its neighbours, before we watched.
        modules = [module for name, module in sys.modules.copy().items() if name != "__main__"]
        imported = [getattr(module, "__dict__", {}).get("__file__") for module in modules]
        below_a_root = tuple(map(str, self._roots))
        for path in [*self._read, *imported]:
            if isinstance(path, str) and os.path.abspath(path).startswith(below_a_root):
                file = _plain(path)
                if file.is_file() and is_the_users(file) and (place := self._place_of(file)):
                    self._copy(file, place)

    def _place_of(self, file: Path) -> Path | None:
        """None for one outside the plug-ins' folders. A hidden one may be a library's secret."""
        for root, copies in self._roots.items():
            if file.is_relative_to(root) and not _is_hidden(file.relative_to(root)):
                return copies / file.relative_to(root)
        return None

    def _copy(self, file: Path, target: Path) -> str:
        """Only once, so that an edit during the flight is not taken for what flew."""
        if target not in self._originals:
            copy_file(file, target)
            self._originals[target] = file
        return target.relative_to(self._folder).as_posix()


def _plain(path: str) -> Path:
    """Absolute, and without `..`, which would lead a copy out of its folder."""
    return Path(os.path.abspath(path))


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)
