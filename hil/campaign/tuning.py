"""Searches for the calmest and most accurate gains that keep given stability margins."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from hil.campaign.flights import fly_all_direct
from hil.errors import InputError
from hil.options import RunMode
from hil.runner.margins import flown_loop, reachable_poses, require_margins_exist
from hil.runner.setup import check_course, choose_mode
from hil.scenario import Scenario
from hil.scenario.control import LAWS, ControllerTable
from hil.scenario.default_gains import default_gains, default_observers
from hil.scenario.reference import build_course
from hil.stability.survey import (
    CORNERS,
    LONGEST_DELAY,
    bears_delay,
    link_margin,
    plant_cases,
    survey,
)
from hil.telemetry.summary import Outcome

SEARCH_SEEDS, CHECK_SEEDS = (1, 2), tuple(range(101, 111))
_FACTORS = {
    "position frequency": (0.3, 1.4),
    "position damping": (0.8, 1.5),
    "attitude frequency": (0.4, 1.4),
    "attitude damping": (0.8, 1.5),
    "observers": (0.2, 1.5),
}
"""The bounds of the search, as factors on the vehicle's defaults."""
_MEMBERS_PER_DIMENSION = 3
_ERROR_PER_SHAKE = 0.1
"""The metres of RMS error that count as much as a shake of 1 rad/s."""
_UNFLOWN, _LACKS_MARGIN = 10.0, 100.0
"""Costs above any logarithm of an error."""


class WantedMargins(NamedTuple):
    """What must hold over the whole travel of the tilt, and the vehicle's uncertainty."""

    gain: float
    """dB."""
    phase: float
    """Degrees."""
    delay: float
    """Seconds on the link."""


class Trial(NamedTuple):
    """How one set of gains did."""

    errors: list[float]
    """The RMS error for each seed; infinity where the flight did not reach its end."""
    shake: float
    """The worst of the seeds."""
    margins: WantedMargins

    def keeps(self, wanted: WantedMargins) -> bool:
        enough = all(found >= least - 1e-9 for found, least in zip(self.margins, wanted, strict=True))
        return enough and self.margins.gain > 0.0 and math.isfinite(max(self.errors))


class Tuned(NamedTuple):
    """The result of a search for gains."""

    scenario: Scenario
    before: Trial
    after: Trial
    """Both on seeds that the search did not use."""


def tune(
    scenario: Scenario, wanted: WantedMargins, generations: int, progress: Callable[[int], object]
) -> Tuned:
    if scenario.controller.name not in LAWS:
        raise InputError(f"only {', '.join(LAWS)} have our gains, not {scenario.controller.name}")
    if not 0.0 <= wanted.delay <= LONGEST_DELAY:
        raise InputError(f"--delay-margin is in seconds, from 0 to {LONGEST_DELAY:g}; not {wanted.delay:g}")
    if not (0.0 <= wanted.gain <= 20.0 and 0.0 <= wanted.phase <= 90.0):
        raise InputError("--gain-margin is in dB, from 0 to 20, and --phase-margin in degrees, from 0 to 90")
    require_margins_exist(scenario)
    check_course(scenario, build_course(scenario), choose_mode(scenario, RunMode.DIRECT))
    poses, cases = reachable_poses(scenario), plant_cases(scenario.vehicle)[CORNERS]
    done = 0

    def gain_and_phase(candidate: Scenario) -> tuple[float, float]:
        found = [
            one for point in survey(flown_loop(candidate), poses, cases) for one in point.margins.values()
        ]
        return min(one.gain for one in found), min(one.phase for one in found)

    def cost(factors: Sequence[float]) -> float:
        candidate = _with(scenario, factors)
        gain, phase = gain_and_phase(candidate)
        if lacking := max(wanted.gain - gain, 0.0) * 5.0 + max(wanted.phase - phase, 0.0):
            return 2.0 * _LACKS_MARGIN + lacking
        # The link's margin is measured in steps, so ask for a little more than was stated.
        if not bears_delay(
            flown_loop(candidate), poses, cases, math.ceil(wanted.delay / 0.004 - 1e-9) * 0.004
        ):
            return _LACKS_MARGIN + factors[0] + factors[2] + factors[4]  # leads toward gentler gains
        errors, shake = _fly(candidate, SEARCH_SEEDS)
        return min(math.log(statistics.mean(errors) + _ERROR_PER_SHAKE * shake + 1e-6), _UNFLOWN)

    def count(*_: Any, **__: Any) -> None:
        nonlocal done
        done += 1
        progress(done)

    def trial(one: Scenario) -> Trial:
        delay = link_margin(flown_loop(one), poses, cases)
        return Trial(*_fly(one, CHECK_SEEDS), WantedMargins(*gain_and_phase(one), delay))

    search: Any = differential_evolution
    best = search(
        cost,
        list(_FACTORS.values()),
        x0=np.ones(len(_FACTORS)),
        popsize=_MEMBERS_PER_DIMENSION,
        maxiter=generations,
        polish=False,
        tol=0.0,
        rng=np.random.default_rng(scenario.seed),
        callback=count,
    )
    found = _with(scenario, best.x)
    return Tuned(found, trial(scenario), trial(found))


def _with(scenario: Scenario, factors: Sequence[float]) -> Scenario:
    """The height and the heading only ever get gentler: they have no margin to spare."""
    outer, outer_damping, inner, inner_damping, observers = map(float, factors)
    table, vehicle = scenario.controller, scenario.vehicle
    gains, observed = default_gains(vehicle, table.is_memoryless), default_observers(vehicle)
    scales = {
        "position": (outer**2, min(outer, 1.0) ** 2),
        "velocity": (outer * outer_damping, min(outer, 1.0)),
        "attitude": (inner**2, min(inner, 1.0) ** 2),
        "rate": (inner * inner_damping, min(inner, 1.0)),
    }
    for key, (across, along) in scales.items():
        gains[key] = np.round(np.multiply(gains[key], (across, across, along)), 2).tolist()
    for key in ("force_observer", "torque_observer"):
        observed[key] = round(observed[key] * observers, 2)
    named = table.model_dump(exclude_unset=True) | observed | {"gains": gains, "derivatives": "reference"}
    return scenario.model_copy(update={"controller": ControllerTable.model_validate(named)})


def _fly(scenario: Scenario, seeds: Sequence[int]) -> tuple[list[float], float]:
    """The error for each seed, and the worst shake."""
    direct = scenario.direct.model_copy(update={"sensing": "px4"})
    flights = fly_all_direct([scenario.model_copy(update={"seed": seed, "direct": direct}) for seed in seeds])
    whole = (Outcome.COMPLETED, Outcome.LIMITS_MISSED)
    errors = [figures["rms_error_m"] if outcome in whole else math.inf for outcome, _, figures in flights]
    return errors, max(figures["shake_rad_s"] or 0.0 for *_, figures in flights)
