"""The campaign file."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hil.errors import InputError
from hil.files import CAMPAIGNS
from hil.scenario import Scenario
from hil.scenario.fields import Number, Positive, Share, Table, Whole
from hil.scenario.loading import apply_settings, scenario_document
from hil.scenario.toml_files import Document, all_keys, locate, nearest, read_toml

MOST_CASES = 1_000_000
Seed = Annotated[Whole, Field(ge=0, lt=2**62)]


class Distribution(Table):
    """How one key is drawn."""

    uniform: tuple[Number, Number] | None = None
    """Lowest and highest."""
    log_uniform: tuple[Positive, Positive] | None = None
    """Lowest and highest, even in the logarithm."""
    normal: tuple[Number, Positive] | None = None
    """Mean and standard deviation."""
    choice: Annotated[list[Any], Field(min_length=1)] | None = None
    """Values that are equally likely."""

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("expected one of uniform, log_uniform, normal and choice")
        low, high = self.uniform or self.log_uniform or (0.0, 0.0)
        if low > high:
            raise ValueError("the lowest value must come first")
        return self


class Campaign(Table):
    """The campaign file."""

    format_version: Literal[1] = 1
    """Version of the campaign format."""
    description: str = ""
    """Free text."""
    scenario: str = "rose"
    """A shipped name, or a file relative to this one."""
    mode: Literal["direct", "stand-in", "sitl"] = "direct"
    """`sitl` starts a real PX4 for each flight."""
    samples: Annotated[Whole, Field(ge=1, le=MOST_CASES)] = 1
    """Draws from `random` at each point of `grid`. Each has a scenario seed of its own."""
    sampling: Literal["random", "sobol"] = "random"
    """Sobol points cover the ranges more evenly, best in a power of two."""
    seed: Seed = 1
    """Seeds the draws. Sample n flies with the scenario seed `seed + n`."""
    seeds: list[Seed] = Field(default=[], max_length=MOST_CASES)
    """Fly every case with each of these scenario seeds instead."""
    min_pass_rate: Share = 1.0
    """Below it the exit status is 1. A flight passes if it is completed within its limits."""
    set: dict[str, Any] = Field(default={})
    """Scenario keys with one value for all flights."""
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default={})
    """Scenario keys with a list of values each. Every combination is flown."""
    random: dict[str, Distribution] = Field(default={})
    """Scenario keys with a distribution each."""

    @property
    def size(self) -> int:
        return math.prod(map(len, self.grid.values())) * self.samples * max(len(self.seeds), 1)

    @property
    def factors(self) -> list[str]:
        return [*self.grid, *self.random]

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.size > MOST_CASES:
            raise ValueError(f"the campaign has {self.size} flights, and the limit is {MOST_CASES}")
        if both := self.grid.keys() & self.random.keys():
            raise ValueError(f"{min(both)} is in both grid and random")
        if "seed" in (*self.set, *self.factors):
            raise ValueError("give the scenario's seeds as `seeds = [...]` at the top of the file")
        known = list(all_keys(Scenario))
        for key in self.factors:
            name = ".".join(part for part in key.split(".") if not part.isdecimal())
            if name not in known and not {"options", "parameters"} & {*name.split(".")[:-1]}:
                raise ValueError(f"{key} is no scenario key{nearest(name, known)}")
        return self


def load_campaign(name: str) -> tuple[Campaign, Path]:
    """The campaign, and the folder that its paths start from."""
    path = locate(name, CAMPAIGNS, Path(), "campaign")
    return campaign_from(read_toml(path, newest_version=1), str(path)), path.parent


def campaign_from(data: dict[str, Any], source: str) -> Campaign:
    for table in ("grid", "random"):
        if isinstance(data.get(table), dict):
            data[table] = dotted(data[table], stops=Distribution.model_fields if table == "random" else {})
    return Document(source, data).validate(Campaign)


def base_scenario(
    campaign: Campaign, beside: Path, name: str, instead: Scenario | str | os.PathLike[str] | None = None
) -> Scenario:
    """The campaign's scenario, or another `instead`, with the `[set]` table applied."""
    if isinstance(instead, Scenario):
        document = Document("the scenario", instead.model_dump(mode="json", exclude_none=True))
    elif instead is None:
        document = scenario_document(campaign.scenario, beside)
    else:
        document = scenario_document(os.fspath(instead), Path())
    apply_settings(document, campaign.set.items(), f"{name}, [set]", beside)
    return document.validate(Scenario)


def dotted(table: dict[str, Any], stops: Iterable[str] = (), prefix: str = "") -> dict[str, Any]:
    """The table with its nested keys joined by dots.

    `a.b = ...` without quotes is a nested table to TOML, but means the same as with them.
    """
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and value and not value.keys() & stops
        if nested and stops and not any(isinstance(item, dict) for item in value.values()):
            nested = False  # a misspelt distribution, which validation will name
        entries = dotted(value, stops, f"{prefix}{key}.") if nested else {prefix + key: value}
        if twice := entries.keys() & flat.keys():
            raise InputError(f"{min(twice)} is given twice")
        flat |= entries
    return flat
