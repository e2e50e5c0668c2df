"""Searches for the calmest and most accurate gains that keep given stability margins."""

import logging
import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import differential_evolution

from hil.campaign.flights import fly_all_direct
from hil.campaign.knobs import INNER_LOOPS, OF_A_LAW, Bandwidth, Knob, boldness, options_of, turned
from hil.errors import InputError
from hil.options import RunMode
from hil.runner.margins import flown_loop, reachable_poses, require_margins_exist
from hil.runner.setup import check_course, choose_mode
from hil.scenario import Scenario
from hil.scenario.default_gains import default_observers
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
_MEMBERS_PER_DIMENSION, _LEAST_MEMBERS = 3, 12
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
    poses, cases = reachable_poses(scenario), plant_cases(scenario.vehicle)[CORNERS]
    done = 0

    def margins(candidate: Scenario) -> list[tuple[float, float]]:
        points = survey(flown_loop(candidate), poses, cases)
        return [(one.gain, one.phase) for point in points for one in point.margins.values()]

    def gain_and_phase(candidate: Scenario) -> tuple[float, float]:
        gains, phases = zip(*margins(candidate), strict=True)
        return min(gains), min(phases)

    def effects(candidate: Scenario) -> ArrayLike:
        return [*np.ravel(margins(candidate)), *_fly(candidate, SEARCH_SEEDS[:1])[0]]

    knobs = OF_A_LAW if table.law is not None else _knobs_of_a_plug_in(scenario, options, effects)
    turns_our_loops = any(isinstance(knob, Bandwidth) for knob in knobs)

    def can_be_relieved(candidate: Scenario) -> bool:
        """Whether `ga`, which takes over from a plug-in on the same gains, has the margins for a flight."""
        if table.law is not None or not turns_our_loops:
            return True
        loop = flown_loop(candidate)
        loop = loop._replace(controller=loop.controller.model_copy(update={"name": "ga", "rate": None}))
        return all(point.sufficiency >= 1.0 for point in survey(loop, poses, plant_cases(scenario.vehicle)))

    def cost(places: Sequence[float]) -> float:
        candidate = turned(scenario, knobs, places)
        try:
            gain, phase = gain_and_phase(candidate)
        except InputError:  # a plug-in may refuse some values
            return 10.0 * _LACKS_MARGIN
        if lacking := max(wanted.gain - gain, 0.0) * 5.0 + max(wanted.phase - phase, 0.0):
            return 2.0 * _LACKS_MARGIN + lacking
        # The link's margin is measured in steps, so ask for a little more than was stated.
        delay = math.ceil(wanted.delay / 0.004 - 1e-9) * 0.004
        if not (bears_delay(flown_loop(candidate), poses, cases, delay) and can_be_relieved(candidate)):
            return _LACKS_MARGIN + boldness(knobs, places)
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
        [knob.bounds for knob in knobs],
        x0=[knob.start for knob in knobs],
        popsize=max(_MEMBERS_PER_DIMENSION, math.ceil(_LEAST_MEMBERS / len(knobs))),
        maxiter=generations,
        polish=False,
        tol=0.0,
        rng=np.random.default_rng(scenario.seed),
        callback=count,
    )
    found = turned(scenario, knobs, best.x)
    keys = {"gains", "derivatives", *default_observers(None)} if turns_our_loops else set()
    keys |= {"options"} if found.controller.options else set()
    return Tuned(found, trial(scenario), trial(found), keys, can_be_relieved(found))


def _knobs_of_a_plug_in(
    scenario: Scenario, chosen: Sequence[str], effects: Callable[[Scenario], ArrayLike]
) -> Sequence[Knob]:
    """Its options, and the loops that we close for it, as far as a trial shows that they do anything."""
    effects(scenario)  # so that a plug-in which cannot be linearised is refused for its own reason

    def has_effect(knob: Knob) -> bool:
        low, high = knob.bounds
        nearby = knob.start + (high - low) * (-0.17 if knob.start > (3.0 * low + high) / 4.0 else 0.17)
        here, there = (effects(turned(scenario, [knob], [place])) for place in (knob.start, nearby))
        return not np.allclose(here, there, rtol=_NO_EFFECT, atol=0.0)

    knobs: list[Knob] = []
    for option in options_of(scenario.controller, chosen):
        why = "it changes neither this flight nor the margins"
        for form in (
            option,
            option._replace(is_whole=True),
        ):  # a count, such as a horizon, refuses a fraction
            try:
                knobs += [form] if has_effect(form) or chosen else []
                break
            except InputError as error:
                why = str(error)
        if option.name not in [knob.name for knob in knobs]:
            _log.warning("leaving %s as it is: %s", option.name, why)
    knobs += filter(has_effect, INNER_LOOPS)
    if not knobs:
        raise InputError(
            f"{scenario.controller.name} has no numeric option to tune, and uses no loop of ours"
        )
    _log.info("searching %s", ", ".join(knob.name for knob in knobs))
    return knobs


def _fly(scenario: Scenario, seeds: Sequence[int]) -> tuple[list[float], float]:
    """The error for each seed, and the worst shake."""
    direct = scenario.direct.model_copy(update={"sensing": "px4"})
    flights = fly_all_direct([scenario.model_copy(update={"seed": seed, "direct": direct}) for seed in seeds])
    whole = (Outcome.COMPLETED, Outcome.LIMITS_MISSED)
    errors = [figures["rms_error_m"] if outcome in whole else math.inf for outcome, _, figures in flights]
    return errors, max(figures["shake_rad_s"] or 0.0 for *_, figures in flights)
