"""The flights of a campaign. They depend on its file alone, never on how they are run."""

import itertools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from hil.campaign.model import Campaign, Distribution

_PATH_KEYS = ("vehicle", "trajectory.file")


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
    numbers = itertools.count()
    for point in itertools.product(*campaign.grid.values()):
        for sample, drawn in enumerate(draws):
            settings = dict(zip(campaign.grid, point, strict=True)) | drawn
            for key in _PATH_KEYS:
                if isinstance(settings.get(key), str) and (folder / settings[key]).is_file():
                    settings[key] = str((folder / settings[key]).absolute())
            for seed in campaign.seeds or [campaign.seed + sample]:
                yield Case(next(numbers), seed, settings)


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
