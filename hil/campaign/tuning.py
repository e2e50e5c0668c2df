"""Searches for the calmest and most accurate gains that keep given stability margins."""

import itertools
import logging
import math
import statistics
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import NonlinearConstraint, differential_evolution, minimize

from hil.campaign.flights import fly_all_direct
from hil.campaign.knobs import (
    INNER_LOOPS,
    OBSERVERS,
    OF_A_LAW,
    Bandwidth,
    Knob,
    Option,
    options_of,
    turned,
)
from hil.errors import InputError
from hil.options import RunMode
from hil.runner.margins import flown_loop, reachable_poses, require_margins_exist
from hil.runner.setup import check_course, choose_mode
from hil.safety.poses import Pose
from hil.scenario import Scenario
from hil.scenario.default_gains import default_observers
from hil.scenario.reference import build_course
from hil.stability.survey import (
    CORNERS,
    LONGEST_DELAY,
    PlantCase,
    bears_delay,
    link_margin,
    plant_cases,
    survey,
)
from hil.telemetry.summary import Outcome

SEARCH_SEEDS, CHECK_SEEDS = (1, 2), tuple(range(101, 111))
_MEMBERS_PER_DIMENSION = 3
_STEPS_PER_DIMENSION = 1.25
"""Of a descent, in each of what the command calls its generations."""
_FIRST_STEP, _LAST_STEP, _MOST_STARTS = 0.15, 0.005, 30
"""The steps are shares of each knob's range."""
_SPARES = (0.03, 0.2)
"""A descent aims so far inside each constraint. The second is for one that has ended just outside."""
_TRIAL_STEP = 0.17
"""Of a knob's range. It takes a whole number to a fraction."""
_NO_EFFECT = 0.002
"""A knob that moves the error and every margin by less than this share is left alone."""
_ERROR_PER_SHAKE = 0.1
"""The metres of RMS error that count as much as a shake of 1 rad/s."""
_UNFLOWN, _LACKS_MARGIN = 10.0, 100.0
"""Costs above any logarithm of an error."""

_log = logging.getLogger("hil")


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
    failure: str | None
    """Why the first flight that did not reach its end did not."""

    def keeps(self, wanted: WantedMargins) -> bool:
        enough = all(found >= least - 1e-9 for found, least in zip(self.margins, wanted, strict=True))
        return enough and self.margins.gain > 0.0 and math.isfinite(max(self.errors))


class Tuned(NamedTuple):
    """The result of a search for gains."""

    scenario: Scenario
    before: Trial
    after: Trial
    """Both on seeds that the search did not use."""
    keys: set[str]
    """Those of its controller that the search has set."""
    can_be_relieved: bool
    """Whether `ga` could take over on the gains that were found."""


class Search(NamedTuple):
    """What a candidate is judged by."""

    scenario: Scenario
    wanted: WantedMargins
    poses: Sequence[Pose]
    cases: Sequence[PlantCase]
    """The corners of the vehicle's uncertainty."""
    knobs: Sequence[Knob] = ()

    @property
    def turns_our_loops(self) -> bool:
        return any(isinstance(knob, Bandwidth) for knob in self.knobs)

    @property
    def delay(self) -> float:
        """The link's margin is measured in steps, so this is a little more than was stated."""
        return math.ceil(self.wanted.delay / 0.004 - 1e-9) * 0.004

    def margins(self, candidate: Scenario, delay: float = 0.0) -> NDArray[np.float64]:
        """The gain and the phase margin, in a row for each axis of each point, with `delay` on the link."""
        loop = flown_loop(candidate)
        points = survey(loop._replace(timing=loop.timing.delayed(delay)), self.poses, self.cases)
        return np.array([(one.gain, one.phase) for point in points for one in point.margins.values()])

    def can_be_relieved(self, candidate: Scenario) -> bool:
        """Whether `ga`, which takes over from a plug-in on the same gains, has the margins for a flight."""
        if candidate.controller.law is not None or not self.turns_our_loops:
            return True
        substitute = candidate.controller.model_copy(update={"name": "ga", "rate": None})
        loop = flown_loop(candidate)._replace(controller=substitute)
        return all(one.sufficiency >= 1.0 for one in survey(loop, self.poses, plant_cases(candidate.vehicle)))

    def trial(self, candidate: Scenario) -> Trial:
        errors, shake, failure = _fly(candidate, CHECK_SEEDS)
        gain, phase = self.margins(candidate).min(axis=0)
        delay = link_margin(flown_loop(candidate), self.poses, self.cases)
        return Trial(errors, shake, WantedMargins(gain, phase, delay), failure)

    def effects(self, candidate: Scenario) -> list[float]:
        return [*self.margins(candidate).ravel(), *_fly(candidate, SEARCH_SEEDS[:1])[0]]


def tune(
    scenario: Scenario,
    wanted: WantedMargins,
    generations: int,
    progress: Callable[[int], object],
    options: Sequence[str] = (),
) -> Tuned:
    """`options` are those of a plug-in to search, each as `NAME[=LOW:HIGH]`. Without any it takes all."""
    table = scenario.controller
    if table.is_policy:
        raise InputError("a policy has no gains to tune; train it again")
    if options and table.law is not None:
        raise InputError(f'--option is for a controller of your own, and "{table.name}" has none')
    if not 0.0 <= wanted.delay <= LONGEST_DELAY:
        raise InputError(f"--delay-margin is in seconds, from 0 to {LONGEST_DELAY:g}; not {wanted.delay:g}")
    if not (0.0 <= wanted.gain <= 20.0 and 0.0 <= wanted.phase <= 90.0):
        raise InputError("--gain-margin is in dB, from 0 to 20, and --phase-margin in degrees, from 0 to 90")
    require_margins_exist(scenario)
    check_course(scenario, build_course(scenario), choose_mode(scenario, RunMode.DIRECT))
    search = Search(scenario, wanted, reachable_poses(scenario), plant_cases(scenario.vehicle)[CORNERS])
    if table.law is None:
        search = search._replace(knobs=_knobs_of_a_plug_in(search, options))
        found = _descended(search, generations, progress)
    else:
        search = search._replace(knobs=OF_A_LAW)
        found = _evolved(search, generations, progress)
    keys = {"gains", "derivatives", *default_observers(None)} if search.turns_our_loops else set()
    keys |= {"options"} if found.controller.options else set()
    return Tuned(found, search.trial(scenario), search.trial(found), keys, search.can_be_relieved(found))


def _evolved(search: Search, generations: int, progress: Callable[[int], object]) -> Scenario:
    """By differential evolution, which a compiled law's quick flights afford."""
    wanted, done = search.wanted, itertools.count(1)

    def cost(factors: Sequence[float]) -> float:
        candidate = turned(search.scenario, search.knobs, factors)
        gain, phase = search.margins(candidate).min(axis=0)
        if lacking := max(wanted.gain - gain, 0.0) * 5.0 + max(wanted.phase - phase, 0.0):
            return float(2.0 * _LACKS_MARGIN + lacking)
        if not bears_delay(flown_loop(candidate), search.poses, search.cases, search.delay):
            return _LACKS_MARGIN + factors[0] + factors[2] + factors[4]  # leads toward gentler gains
        return _flown_cost(candidate, SEARCH_SEEDS)

    def count(*_: Any, **__: Any) -> None:
        progress(next(done))

    evolve: Any = differential_evolution
    best = evolve(
        cost,
        [knob.bounds for knob in search.knobs],
        x0=[knob.start for knob in search.knobs],
        popsize=_MEMBERS_PER_DIMENSION,
        maxiter=generations,
        polish=False,
        tol=0.0,
        rng=np.random.default_rng(search.scenario.seed),
        callback=count,
    )
    return turned(search.scenario, search.knobs, best.x)


class _Candidate(NamedTuple):
    scenario: Scenario
    room: tuple[float, float, float]
    """What is to spare of the gain, the phase and the delay, on like scales. Below zero it lacks."""
    cost: float


def _descended(search: Search, generations: int, progress: Callable[[int], object]) -> Scenario:
    """From the user's values along the margins, by COBYQA. Evolution takes too many flights in Python."""
    knobs, wanted = search.knobs, search.wanted
    low, high = np.transpose([knob.bounds for knob in knobs])
    per_generation = _STEPS_PER_DIMENSION * len(knobs)
    tried: dict[tuple[float, ...], _Candidate] = {}

    def judged(shares: NDArray[np.float64]) -> _Candidate:
        if (key := tuple(shares)) not in tried:
            scenario = turned(search.scenario, knobs, low + (high - low) * np.clip(shares, 0.0, 1.0))
            gain = phase = phase_when_late = 0.0
            with suppress(InputError):  # a plug-in may refuse some values
                gain, phase = search.margins(scenario).min(axis=0).clip(max=90.0)
                phase_when_late = search.margins(scenario, search.delay)[:, 1].min().clip(max=90.0)
            room = (gain - wanted.gain) / 3.0, (phase - wanted.phase) / 10.0, (phase_when_late - 0.5) / 10.0
            cost = _flown_cost(scenario, SEARCH_SEEDS[:1]) if phase > 0.0 else _UNFLOWN
            tried[key] = _Candidate(scenario, room, cost)
            progress(min(int(len(tried) / per_generation), generations))
        return tried[key]

    given = (np.array([knob.start for knob in knobs]) - low) / (high - low)
    others = np.random.default_rng(search.scenario.seed).random((_MOST_STARTS, len(knobs)))
    start = next((shares for shares in (given, *others) if judged(shares).cost < _UNFLOWN), None)

    def descend(start: NDArray[np.float64], spare: float, first_step: float) -> Any:
        ceiling = judged(start).cost + 1.0  # a cliff would spoil the method's quadratic model
        solve: Any = minimize
        return solve(
            lambda shares: min(judged(shares).cost, ceiling),
            start,
            method="COBYQA",
            bounds=[(0.0, 1.0)] * len(knobs),
            constraints=NonlinearConstraint(lambda shares: judged(shares).room, spare, np.inf),
            options={
                "maxfev": 2 * len(knobs) + 1 + math.ceil(per_generation * generations),
                "initial_tr_radius": first_step,
                "final_tr_radius": _LAST_STEP,
            },
        ).x

    if start is not None:
        end = descend(start, _SPARES[0], _FIRST_STEP)
        if min(judged(end).room) < 0.0:
            descend(end, _SPARES[1], _FIRST_STEP / 2.0)
    ranked = sorted(tried.values(), key=lambda one: (one.cost == _UNFLOWN, -min(*one.room, 0.0), one.cost))
    sound = (one for one in ranked if min(one.room) >= 0.0 and search.can_be_relieved(one.scenario))
    return next(sound, ranked[0]).scenario


def _flown_cost(scenario: Scenario, seeds: Sequence[int]) -> float:
    errors, shake, _ = _fly(scenario, seeds)
    return min(math.log(statistics.mean(errors) + _ERROR_PER_SHAKE * shake + 1e-6), _UNFLOWN)


def _knobs_of_a_plug_in(search: Search, chosen: Sequence[str]) -> Sequence[Knob]:
    """Its options, and the loops that we close for it, as far as a trial shows that they do anything."""
    scenario = search.scenario
    options = options_of(scenario.controller, chosen)
    as_given = search.effects(scenario)

    def has_effect(knob: Knob, compared_with: Sequence[float]) -> bool:
        low, high = knob.bounds
        step = _TRIAL_STEP * (high - low)
        nearby = knob.start - step if knob.start - step >= low else knob.start + step
        there = search.effects(turned(scenario, [knob], [nearby]))
        return not np.allclose(compared_with, there, rtol=_NO_EFFECT, atol=0.0)

    def searchable(option: Option) -> Option | None:
        try:
            if has_effect(option, as_given) or chosen:
                return option
            why = "it changes neither this flight nor the margins"
        except InputError as error:
            if not option.is_whole:  # a count, such as a horizon, refuses a fraction
                return searchable(option._replace(is_whole=True))
            why = str(error)
        _log.warning("leaving %s as it is: %s", option.name, why)
        return None

    knobs: list[Knob] = list(filter(None, map(searchable, options)))
    on_our_defaults = search.effects(turned(scenario, [OBSERVERS], [OBSERVERS.start]))
    knobs += [knob for knob in INNER_LOOPS if has_effect(knob, on_our_defaults)]
    if not knobs:
        raise InputError(
            f"{scenario.controller.name} has no numeric option to tune, and uses no loop of ours"
        )
    _log.info("searching %s", ", ".join(knob.name for knob in knobs))
    return knobs


def _fly(scenario: Scenario, seeds: Sequence[int]) -> tuple[list[float], float, str | None]:
    """The error for each seed, the worst shake, and why any flight did not reach its end."""
    direct = scenario.direct.model_copy(update={"sensing": "px4"})
    flights = fly_all_direct([scenario.model_copy(update={"seed": seed, "direct": direct}) for seed in seeds])
    whole = (Outcome.COMPLETED, Outcome.LIMITS_MISSED)
    errors = [figures["rms_error_m"] if outcome in whole else math.inf for outcome, _, figures in flights]
    failure = next((reason for outcome, reason, _ in flights if outcome not in whole), None)
    return errors, max(figures["shake_rad_s"] or 0.0 for *_, figures in flights), failure
