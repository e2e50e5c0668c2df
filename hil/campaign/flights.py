"""Flies cases in a worker. Whatever one flight does, it comes back as a result."""

import shutil
from collections.abc import Sequence
from contextlib import nullcontext
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

from gacore.jit import no_collection
from hil.campaign.cases import Case
from hil.errors import HilError, InputError
from hil.options import RunMode, RunOptions
from hil.runner.setup import check_course, choose_mode, direct_setup
from hil.scenario import Scenario
from hil.scenario.loading import apply_settings
from hil.scenario.plugins import describe
from hil.scenario.reference import build_course
from hil.scenario.toml_files import Document
from hil.sim.direct import DirectFlight
from hil.sim.direct_batch import fly_together
from hil.telemetry.score import missed_limits
from hil.telemetry.summary import Outcome

REFUSED, LOST = "refused", "lost"
"""Outcomes besides a flight's own: the case is not a valid scenario; it killed the process that flew it."""
FIGURES = (
    "rms_error_m",
    "max_error_m",
    "rms_pitch_deg",
    "height_lost_m",
    "rms_estimator_error_m",
    "shake_rad_s",
    "motor_activity",
    "saturated_s",
    "rms_heading_error_deg",
)

Result = dict[str, Any]
_flyable: set[str] = set()


class Job(NamedTuple):
    """What all flights of a campaign share."""

    base: dict[str, Any]
    """The resolved scenario."""
    mode: RunMode
    folder: Path | None = None
    """For the files of flights through an autopilot."""
    px4: Path | None = None
    keep_passed: bool = False
    own_controller: dict[str, Any] | None = None
    """The `[controller]` table without its defaults, since a case with another law needs other ones."""
    in_lanes: bool = False
    """Whether there are enough direct flights to repay compiling for several at a time."""


class Flown(NamedTuple):
    """How a direct flight went."""

    outcome: Outcome
    reason: str | None
    figures: dict[str, Any]


def job_for(scenario: Scenario, mode: RunMode, px4: Path | None) -> Job:
    own = scenario.controller.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return Job(scenario.model_dump(mode="json", exclude_none=True), mode, px4=px4, own_controller=own)


def scenario_of(job: Job, case: Case, sibling: Scenario | None = None) -> Scenario:
    """A `sibling` is the scenario of a case with the same keys. The tables that they leave alone are its."""
    data = dict(job.base)
    if job.own_controller is not None and "controller.name" in case.settings:
        data["controller"] = job.own_controller
    touched = {key.partition(".")[0].lower() for key in case.settings}
    if touched & {"vehicle", "sensors"}:  # defaults of other tables follow these
        sibling = None
    for name, table in data.items():
        is_shared = sibling is not None and name not in touched and isinstance(table, dict)
        data[name] = getattr(sibling, name) if is_shared else deepcopy(table)
    document = Document("the scenario", data)
    apply_settings(document, [*deepcopy(case.settings).items(), ("seed", case.seed)], "the case")
    return document.validate(Scenario)


def result(case: Case, outcome: str, reason: str | None, measured: dict[str, Any] | None = None) -> Result:
    values = {name: (measured or {}).get(name) for name in FIGURES}
    return {
        "case": case.number,
        "seed": case.seed,
        "settings": case.settings,
        "outcome": str(outcome),
        "reason": reason,
        **values,
    }


def fly_cases(job: Job, batch: Sequence[Case]) -> list[Result]:
    """A result for each case, in their order. One flight's surprise costs the others nothing."""
    if job.mode.traits.has_autopilot:
        return [_fly_through_autopilot(job, case) for case in batch]
    with no_collection() if job.in_lanes else nullcontext():
        return _fly_as_a_batch(job, batch)


def _fly_as_a_batch(job: Job, batch: Sequence[Case]) -> list[Result]:
    results: dict[int, Result] = {}
    ready: dict[int, tuple[Scenario, DirectFlight]] = {}
    siblings: dict[tuple[str, ...], Scenario] = {}
    for index, case in enumerate(batch):
        try:
            keys = tuple(case.settings)
            scenario = siblings[keys] = scenario_of(job, case, siblings.get(keys))
            ready[index] = scenario, checked_flight(scenario)
        except Exception as error:
            results[index] = _failure(case, error)
    try:
        fly_together([flight for _, flight in ready.values()], job.in_lanes)
        results |= {index: result(batch[index], *_judged(*flown)) for index, flown in ready.items()}
    except Exception as error:
        for index in ready:  # flown apart, they show whose it was
            case = batch[index]
            results[index] = _fly_as_a_batch(job, [case])[0] if len(ready) > 1 else _failure(case, error)
    return [results[index] for index in range(len(batch))]


def _failure(case: Case, error: Exception) -> Result:
    if isinstance(error, InputError):
        return result(case, REFUSED, str(error))
    if isinstance(error, HilError):
        return result(case, Outcome.AUTOPILOT_FAILED, str(error))
    return result(case, LOST, describe(error))


def _fly_through_autopilot(job: Job, case: Case) -> Result:
    from hil.runner.flight import fly

    assert job.folder is not None
    folder = job.folder / "flights" / str(case.number)
    options = RunOptions(mode=job.mode, name=f"case-{case.number}", out=folder, px4=job.px4, report=False)
    try:
        shutil.rmtree(folder, ignore_errors=True)  # ours, from a flight that was interrupted
        summary = fly(scenario_of(job, case), options)
        if summary.outcome is Outcome.COMPLETED and not job.keep_passed:
            shutil.rmtree(folder)
    except Exception as error:
        return _failure(case, error)
    return result(case, summary.outcome, summary.reason, vars(summary))


def fly_direct(scenario: Scenario) -> Flown:
    """What `hil.run --direct` gives, without its files."""
    return fly_all_direct([scenario])[0]


def fly_all_direct(scenarios: Sequence[Scenario], in_lanes: bool = False) -> list[Flown]:
    """The same for several, as one batch."""
    flights = list(map(checked_flight, scenarios))
    fly_together(flights, in_lanes)
    return list(map(_judged, scenarios, flights))


def checked_flight(scenario: Scenario) -> DirectFlight:
    """Ready to fly. Raises `InputError` if direct mode or the vehicle cannot."""
    course = build_course(scenario)
    mode = choose_mode(scenario, RunMode.DIRECT)
    envelope = {"thrust_floor", "thrust_ceiling", "max_lean_deg"}
    checked = dict.fromkeys(
        ("vehicle", "trajectory", "heading", "attitude", "tilt", "safety", "duration", "height"), True
    )
    key = scenario.model_dump_json(
        include={**checked, "controller": envelope, "direct": {"actuators", "ground"}}
    )
    if key not in _flyable:  # checking takes longer than flying, and most cases share their course
        check_course(scenario, course, mode)
        if len(_flyable) > 100:
            _flyable.clear()
        _flyable.add(key)
    return DirectFlight(direct_setup(scenario), course)


def _judged(scenario: Scenario, flight: DirectFlight) -> Flown:
    outcome, reason = flight.ending()
    figures = flight.figures()
    if outcome is Outcome.COMPLETED and (reason := missed_limits(scenario.limits, figures)):
        outcome = Outcome.LIMITS_MISSED
    return Flown(outcome, reason, figures)
