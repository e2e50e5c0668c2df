"""Flies cases in a worker. Whatever one flight does, it comes back as a result."""

import shutil
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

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


def job_for(scenario: Scenario, mode: RunMode, px4: Path | None) -> Job:
    own = scenario.controller.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return Job(scenario.model_dump(mode="json", exclude_none=True), mode, px4=px4, own_controller=own)


def scenario_of(job: Job, case: Case) -> Scenario:
    own = (
        {"controller": job.own_controller}
        if job.own_controller is not None and "controller.name" in case.settings
        else {}
    )
    document = Document("the scenario", deepcopy(job.base | own))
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
    results = []
    for case in batch:
        try:
            results.append(_fly(job, case))
        except InputError as error:
            results.append(result(case, REFUSED, str(error)))
        except HilError as error:
            results.append(result(case, Outcome.AUTOPILOT_FAILED, str(error)))
        except Exception as error:  # one flight's surprise must not cost the others
            results.append(result(case, LOST, describe(error)))
    return results


def _fly(job: Job, case: Case) -> Result:
    scenario = scenario_of(job, case)
    if not job.mode.traits.has_autopilot:
        return result(case, *fly_direct(scenario))

    from hil.runner.flight import fly

    assert job.folder is not None
    folder = job.folder / "flights" / str(case.number)
    shutil.rmtree(folder, ignore_errors=True)  # ours, from a flight that was interrupted
    summary = fly(
        scenario, RunOptions(mode=job.mode, name=f"case-{case.number}", out=folder, px4=job.px4, report=False)
    )
    if summary.outcome is Outcome.COMPLETED and not job.keep_passed:
        shutil.rmtree(folder)
    return result(case, summary.outcome, summary.reason, vars(summary))


def fly_direct(scenario: Scenario) -> tuple[Outcome, str | None, dict[str, Any]]:
    """The outcome, reason and figures that `hil.run --direct` gives, without its files."""
    course, mode = build_course(scenario), choose_mode(scenario, RunMode.DIRECT)
    envelope = {"thrust_floor", "thrust_ceiling", "max_lean_deg"}
    checked = dict.fromkeys(
        ("vehicle", "trajectory", "heading", "attitude", "tilt", "safety", "duration", "height"), True
    )
    key = scenario.model_dump_json(
        include={**checked, "controller": envelope, "direct": {"actuators", "ground"}}
    )
    if key not in _flyable:  # checking takes as long as flying, and most cases share their course
        check_course(scenario, course, mode)
        if len(_flyable) > 100:
            _flyable.clear()
        _flyable.add(key)
    flight = DirectFlight(direct_setup(scenario), course)
    flight.fly_without_telemetry()
    (outcome, reason), figures = flight.ending(), flight.figures()
    if outcome is Outcome.COMPLETED and (reason := missed_limits(scenario.limits, figures)):
        outcome = Outcome.LIMITS_MISSED
    return outcome, reason, figures
