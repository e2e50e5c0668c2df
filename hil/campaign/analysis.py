"""What a campaign's results add up to."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from hil.campaign.flights import LOST, REFUSED, Result
from hil.telemetry.summary import Outcome

_FLOWN_TO_THE_END = (Outcome.COMPLETED, Outcome.LIMITS_MISSED)
_WORST_FIRST = (
    Outcome.CRASHED,
    Outcome.ABORTED,
    LOST,
    Outcome.AUTOPILOT_FAILED,
    *_FLOWN_TO_THE_END[::-1],
    REFUSED,
)
_MOST_BINS = 10


class Sensitivity(NamedTuple):
    """How much one key of a campaign moves the error."""

    key: str
    share: float
    """Of the variance in the flights' ranks that this key explains alone, from 0 to 1."""
    trend: float | None
    """Spearman's correlation with the error. None for values that have no order."""


def passed(result: Result) -> bool:
    return bool(result["outcome"] == Outcome.COMPLETED)


def flown(results: Sequence[Result]) -> list[Result]:
    """Without the refused cases, which are no flights."""
    return [result for result in results if result["outcome"] != REFUSED]


def error_of(result: Result) -> float:
    """The RMS error. A flight that did not reach its end is worse than any that did."""
    is_whole = result["outcome"] in _FLOWN_TO_THE_END and result["rms_error_m"] is not None
    return float(result["rms_error_m"]) if is_whole else math.inf


def pass_rate(results: Sequence[Result]) -> tuple[float, float, float]:
    """The rate, and Clopper and Pearson's 95 % interval."""
    count = sum(map(passed, results))
    interval = stats.binomtest(count, len(results)).proportion_ci(0.95, "exact")
    return count / len(results), float(interval.low), float(interval.high)


def is_numeric(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def sensitivities(results: Sequence[Result], keys: Sequence[str]) -> list[Sensitivity]:
    """Each key's share in the error.

    Most telling first. Ranks keep diverged flights from swamping the rest; bins let a U shape count.
    """
    flights = flown(results)
    # Flights that did not reach their end have no error, and rank by how they ended.
    grades = [(error_of(result), -_WORST_FIRST.index(result["outcome"])) for result in flights]
    places = {grade: place for place, grade in enumerate(sorted(set(grades)))}
    ranks = stats.rankdata([places[grade] for grade in grades])
    if len(flights) < 3 or not ranks.std():
        return []
    found = []
    for key in keys:
        values = [result["settings"][key] for result in flights]
        numeric = is_numeric(values)
        labels, groups = np.unique(
            values if numeric else [str(value) for value in values], return_inverse=True
        )
        bins = max(min(_MOST_BINS, len(flights) // 10), 2)
        if numeric and len(labels) > max(bins, min(_MOST_BINS, len(flights) // 4)):  # a grid keeps its values
            groups = np.unique(
                (stats.rankdata(values, "min") - 1) * bins // len(values), return_inverse=True
            )[1]
        sizes = np.bincount(groups)
        explained = float(
            sizes @ (np.bincount(groups, ranks) / sizes - ranks.mean()) ** 2 / len(flights) / ranks.var()
        )
        # Groups differ by chance too, and the more of them the more so.
        chance = (len(sizes) - 1) / (len(flights) - 1)
        share = max((explained - chance) / (1.0 - chance), 0.0) if chance < 1.0 else explained
        trend = float(stats.spearmanr(values, ranks).statistic) if numeric and len(labels) > 1 else None
        found.append(Sensitivity(key, share, trend))
    return sorted(found, key=lambda sensitivity: -sensitivity.share)


def worst(results: Sequence[Result], count: int) -> list[Result]:
    """The worst flights, the hardest crash first. A refused case flew nothing, so it comes last."""

    def rank(result: Result) -> tuple[float, ...]:
        harm = result.get("touchdown_speed_m_s") or result["max_error_m"] or 0.0
        return _WORST_FIRST.index(result["outcome"]), -error_of(result), -harm, result["case"]

    return sorted(results, key=rank)[:count]
