"""What made a row of a campaign: our code, PX4, the case's scenario and the user's files."""

import functools
import hashlib
import os
from pathlib import Path
from typing import TypedDict

import gacore
from hil.files import FIRMWARE_PARAMS
from hil.scenario import Scenario
from hil.scenario.plugin_files import Digests, digest_of, policy_files
from hil.version import VERSION


class RowOrigin(TypedDict):
    """Digests of each."""

    release: str
    px4: str | None
    scenario: str
    files: Digests


def origin_of(scenario: Scenario, px4: Path | None) -> RowOrigin:
    """With the files that the scenario names, but not yet those that its plug-ins read."""
    resolved = scenario.model_dump_json(exclude={"description"})
    return RowOrigin(
        release=this_release(),
        px4=digest_of(str(px4 / "bin" / "px4")) if px4 else None,
        scenario=hashlib.sha256(resolved.encode()).hexdigest()[:16],
        files={path: digest_of(path) for path in files_named(scenario)},
    )


@functools.cache
def this_release() -> str:
    """The version, and a digest of our code, since a researcher may well edit a built-in law."""
    digest = hashlib.sha256()
    packages = (Path(gacore.__file__).parent, Path(__file__).parents[1])
    for folder, pattern in (*((package, "*.py") for package in packages), (FIRMWARE_PARAMS, "*.params")):
        for file in sorted(folder.rglob(pattern)):
            digest.update(file.read_bytes())
    return f"{VERSION}+{digest.hexdigest()[:12]}"


def files_named(scenario: Scenario) -> list[str]:
    controller = scenario.controller
    names = [scenario.trajectory.file, scenario.plant.model]
    names += [*controller.options.values(), *scenario.trajectory.options.values()]
    if controller.is_policy:
        names += map(str, policy_files(controller.name))
    return [str(Path(name).absolute()) for name in names if isinstance(name, str) and os.path.isfile(name)]


def changed_files(origin: RowOrigin) -> list[str]:
    return [path for path, digest in origin["files"].items() if digest_of(path) != digest]
