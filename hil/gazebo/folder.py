"""The folder of a vehicle for Gazebo: its model, a world with it, and PX4's airframe."""

import re
from collections.abc import Mapping
from pathlib import Path

from hil import files
from hil.errors import WriteError
from hil.gazebo.airframe import AUTOSTART, script_text
from hil.gazebo.model import config_text, model_text
from hil.gazebo.world import world_text
from hil.px4.parameters import Value
from hil.sim.setup import SimulationSetup

WORLD_FILE = "world.sdf"


def model_name(text: str) -> str:
    """A name that Gazebo's topics and PX4's shell scripts can carry."""
    return re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")[:40] or "vehicle"


def airframe_file(name: str) -> str:
    return f"{AUTOSTART}_gz_{name}"


def write_folder(
    folder: Path, name: str, setup: SimulationSetup, parameters: Mapping[str, Value], speed: float = 1.0
) -> None:
    """Raises `WriteError`, and then has overwritten nothing."""
    texts = {
        "model.sdf": model_text(setup.vehicle, name, setup.sensors),
        "model.config": config_text(name, setup.vehicle.description),
        WORLD_FILE: world_text(setup, name, speed),
        airframe_file(name): script_text(name, parameters),
    }
    try:
        for path in filter(Path.exists, map(folder.joinpath, texts)):
            raise WriteError(f"{path} exists, and nothing is overwritten")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(f"cannot make {folder}: {error.strerror}") from None
    for file, text in texts.items():
        files.write_new(folder / file, text)
