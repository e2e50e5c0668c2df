"""Finds a Gazebo model's file on this computer, as Gazebo does. Nothing is downloaded."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from hil.model_files import templates
from hil.model_files.elements import read_xml

SEARCH_PATHS = ("GZ_SIM_RESOURCE_PATH", "IGN_GAZEBO_RESOURCE_PATH", "GAZEBO_MODEL_PATH", "SDF_PATH")
CONFIG = "model.config"


def included_file(uri: str, including: Path) -> Path | None:
    """The file that an `<include>` names, if it is here."""
    return next(filter(None, map(model_file, _places(uri, including))), None)


def model_file(place: Path) -> Path | None:
    """A file itself, or the one in a model's folder. That may be the template from which a build makes it."""
    if place.name == CONFIG:
        place = place.parent
    if os.path.isfile(place):
        return place
    names = ["model.sdf"]
    if os.path.isfile(place / CONFIG):
        entries = read_xml(place / CONFIG).findall("sdf")
        entries.sort(key=lambda entry: version_of(entry.get("version")), reverse=True)
        names = [(entry.text or "").strip() for entry in entries] + names
    paths = (place / f"{name}{suffix}" for suffix in ("", *templates.SUFFIXES) for name in names)
    return next(filter(os.path.isfile, paths), None)


def version_of(text: str | None) -> tuple[int, ...]:
    """In which 1.10 comes after 1.9."""
    return tuple(map(int, re.findall(r"\d{1,9}", text or "")))


def _places(uri: str, including: Path) -> Iterator[Path]:
    scheme, _, name = uri.rpartition("://")
    if not name:
        return
    home = Path(os.path.expanduser("~"))
    if fuel := scheme.startswith("http") and re.match(
        r"(?i)([^/]+)/(?:[\d.]+/)?([^/]+)/models/([^/]+)", name
    ):
        host, owner, name = map(unquote, fuel.groups())
        caches = home / ".gz" / "fuel", home / ".ignition" / "fuel"
        for cache in (*_folders("GZ_FUEL_CACHE_PATH"), *caches):
            versions = Path(cache, host, owner.lower(), "models", name.lower()).glob("*")
            yield from sorted(versions, key=lambda folder: version_of(folder.name), reverse=True)
    here = including.resolve().parent
    # The folders further up hold the package that `package://` names, and the models beside a world's folder.
    above = [folder / inner for folder in here.parents for inner in ("", "models")]
    for folder in (here, here.parent, *_folders(*SEARCH_PATHS), *above, home / ".gazebo" / "models"):
        yield folder / name


def _folders(*variables: str) -> list[Path]:
    listed = (name for variable in variables for name in os.environ.get(variable, "").split(os.pathsep))
    return [Path(name) for name in listed if name]
