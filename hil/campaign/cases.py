"""The flights of a campaign. They depend on its file alone, never on how they are run."""

import itertools
import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from hil.campaign.model import Campaign, Distribution, dotted
from hil.scenario.plugins import PLUG_IN

_VEHICLE_KEYS = ("vehicle", "vehicle.extends")
_PATH_KEYS = (*_VEHICLE_KEYS, "trajectory.file", "trajectory.kind", "controller.name", "plant.model")


class Case(NamedTuple):
    """One flight of a campaign."""

    number: int
    seed: int
    settings: dict[str, Any]


def cases(campaign: Campaign, folder: Path) -> Iterator[Case]:
    """Every flight of a campaign.

    Every point of the grid gets the same draws and seeds, so that they differ by the grid alone.
    """
    draws = [
        {
            key: _value(distribution, share)
            for (key, distribution), share in zip(campaign.random.items(), row, strict=True)
        }
        for row in _shares(campaign)
    ]
    vehicle_settings = {
        key: value
        for key, value in dotted(campaign.set).items()
        if key.startswith("vehicle.") and key not in _VEHICLE_KEYS
    }
    numbers = itertools.count()
    for point in itertools.product(*campaign.grid.values()):
        for sample, drawn in enumerate(draws):
            settings = dict(zip(campaign.grid, point, strict=True)) | drawn
            if vehicles := {key: value for key, value in settings.items() if names_a_vehicle(key, value)}:
                # Another vehicle replaces all that was set before it.
                own = dotted(vehicles)
                kept = {key: value for key, value in vehicle_settings.items() if key not in own}
                settings = vehicles | kept | settings
            settings = {key: _anchored(key, value, folder) for key, value in settings.items()}
            for seed in campaign.seeds or [campaign.seed + sample]:
                yield Case(next(numbers), seed, settings)


def names_a_vehicle(key: str, value: Any) -> bool:
    return key in _VEHICLE_KEYS and (
        isinstance(value, str) or (isinstance(value, dict) and "extends" in value)
    )


def _anchored(key: str, value: Any, folder: Path) -> Any:
    """The value with its paths absolute, so that its command flies from any folder.

    A file is looked for beside the campaign's, and then in the current folder.
    """
    if isinstance(value, dict):
        return {name: _anchored(f"{key}.{name}", item, folder) for name, item in value.items()}
    if key in _PATH_KEYS and isinstance(value, str):
        file = value.rpartition(":")[0] if PLUG_IN.fullmatch(value) else value
        is_a_name = key in ("trajectory.kind", "controller.name") and "." not in file
        for start in () if is_a_name else (folder, Path()):
            if os.path.isfile(path := start / os.path.expanduser(file)):
                return f"{path.absolute()}{value.removeprefix(file)}"
    return value


def _shares(campaign: Campaign) -> list[list[float]]:
    """A row for each sample, uniform between 0 and 1."""
    random, width = np.random.default_rng(campaign.seed), len(campaign.random)
    if campaign.sampling == "sobol" and width:
        from scipy.stats import qmc

        with warnings.catch_warnings(action="ignore"):  # that the count is no power of two
            return list(qmc.Sobol(width, rng=random).random(campaign.samples).tolist())
    return list(random.random((campaign.samples, width)).tolist())


def _value(distribution: Distribution, share: float) -> Any:
    if distribution.choice is not None:
        return distribution.choice[int(share * len(distribution.choice))]
    if distribution.normal is not None:
        value = NormalDist(*distribution.normal).inv_cdf(min(max(share, 1e-12), 1.0 - 1e-12))
    elif distribution.log_uniform is not None:
        low, high = distribution.log_uniform
        value = low * math.pow(high / low, share)
    else:
        low, high = distribution.uniform or (0.0, 0.0)
        value = low + (high - low) * share
    return float(f"{value:.6g}")  # short enough to read in the command that flies it again
