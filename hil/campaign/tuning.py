"""Searches for gains with the least tracking error that still bear a given delay."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from hil.campaign.flights import fly_direct
from hil.errors import InputError
from hil.options import RunMode
from hil.runner.setup import check_course, choose_mode, closed_loop
from hil.scenario import Scenario
from hil.scenario.control import LAWS, GainsTable
from hil.scenario.reference import build_course
from hil.sim.delay_margin import LONGEST_DELAY, delay_margin, hover_settles
from hil.telemetry.summary import Outcome

SEARCH_SEEDS, CHECK_SEEDS = (1, 2), tuple(range(101, 111))
_BOUNDS = {
    "position frequency": (1.0, 5.0),
    "position damping": (0.5, 1.3),
    "attitude frequency": (4.0, 18.0),
    "attitude damping": (0.6, 1.4),
    "force observer": (1.0, 12.0),
}
_MEMBERS_PER_DIMENSION = 5
_UNFLOWN, _UNSETTLED = 10.0, 100.0
"""Costs above any logarithm of an error."""


class Trial(NamedTuple):
    """How one set of gains did."""

    errors: list[float]
    """The RMS error for each seed; infinity where the flight did not reach its end."""
    margin: float


class Tuned(NamedTuple):
    """The result of a search for gains."""

    scenario: Scenario
    before: Trial
    after: Trial
    """Both on seeds that the search did not use."""


def tune(scenario: Scenario, margin: float, generations: int, progress: Callable[[int], object]) -> Tuned:
    if scenario.controller.name not in LAWS:
        raise InputError(f"only {', '.join(LAWS)} have our gains, not {scenario.controller.name}")
    if not 0.0 <= margin <= LONGEST_DELAY:
        raise InputError(f"--delay-margin is in seconds, from 0 to {LONGEST_DELAY:g}; not {margin:g}")
    if scenario.direct.actuators == "ideal":
        raise InputError("ideal actuators bear any gain; tune a scenario with real ones")
    tilt = check_course(scenario, build_course(scenario), choose_mode(scenario, RunMode.DIRECT)).tilt
    done = 0

    def cost(values: Sequence[float]) -> float:
        candidate = _with(scenario, values)
        # The margin is measured in steps, so ask for a little more than was stated.
        if not hover_settles(closed_loop(candidate), tilt, math.ceil(margin / 0.004 - 1e-9) * 0.004):
            return _UNSETTLED + values[0] + values[2] + values[4]  # leads the search toward gentler gains
        errors = _errors(candidate, SEARCH_SEEDS)
        return min(math.log(statistics.mean(errors) + 1e-6), _UNFLOWN)

    def count(*_: Any, **__: Any) -> None:
        nonlocal done
        done += 1
        progress(done)

    search: Any = differential_evolution
    best = search(
        cost,
        list(_BOUNDS.values()),
        popsize=_MEMBERS_PER_DIMENSION,
        maxiter=generations,
        polish=False,
        tol=0.0,
        rng=np.random.default_rng(scenario.seed),
        callback=count,
    )
    found = _with(scenario, best.x)
    before, after = (
        Trial(_errors(one, CHECK_SEEDS), delay_margin(closed_loop(one), tilt)) for one in (scenario, found)
    )
    return Tuned(found, before, after)


def _with(scenario: Scenario, values: Sequence[float]) -> Scenario:
    """The weak axis keeps its gains: the position does not depend on it."""
    outer, outer_damping, inner, inner_damping, observer = map(float, values)
    kept = scenario.controller.gains.build()
    stiffness, damping = round(inner**2, 1), round(2.0 * inner * inner_damping, 2)
    gains = GainsTable(
        position=round(outer**2, 2),
        velocity=round(2.0 * outer * outer_damping, 2),
        attitude=(stiffness, stiffness, kept.attitude[2].z),
        rate=(damping, damping, kept.rate[2].z),
    )
    controller = scenario.controller.model_copy(update={"gains": gains, "force_observer": round(observer, 2)})
    return scenario.model_copy(update={"controller": controller})


def _errors(scenario: Scenario, seeds: Sequence[int]) -> list[float]:
    direct = scenario.direct.model_copy(update={"sensing": "px4"})
    flights = (fly_direct(scenario.model_copy(update={"seed": seed, "direct": direct})) for seed in seeds)
    whole = (Outcome.COMPLETED, Outcome.LIMITS_MISSED)
    return [figures["rms_error_m"] if outcome in whole else math.inf for outcome, _, figures in flights]
