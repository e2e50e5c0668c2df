"""Flies cases in a worker. Whatever one flight does, it comes back as a result."""

import math
import shutil
import uuid
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import nullcontext
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

from gacore.jit import no_collection
from hil.campaign.cases import Case
from hil.campaign.origin import origin_of
from hil.errors import HilError, InputError, WriteError
from hil.options import RunMode, RunOptions
from hil.runner.setup import as_flown, check_course, choose_mode, direct_setup
from hil.scenario import Scenario
from hil.scenario.loading import apply_settings
from hil.scenario.paths.reading import file_version
from hil.scenario.plugin_files import files_read_by, plug_ins_of
from hil.scenario.plugins import BrokenPlugInError, describe
from hil.scenario.reference import build_course
from hil.scenario.toml_files import Document
from hil.sim.direct import DirectFlight
from hil.sim.direct_batch import fly_alone, fly_together
from hil.telemetry.score import missed_limits
from hil.telemetry.summary import Outcome

REFUSED, LOST = "refused", "lost"
"""Outcomes besides a flight's own: `hil run` would refuse the case; its code broke, or killed its worker."""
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
    "touchdown_speed_m_s",
    "hunting_deg",
    "rms_attitude_error_deg",
)

Result = dict[str, Any]
_flyable: set[Hashable] = set()
_confirmed: set[Hashable] = set()
"""The machine code for batches that has given what `hil run` does, in this process."""


class MismatchError(HilError):
    """A batch gave other figures than the same flight alone, so none of its results can be trusted."""


class Job(NamedTuple):
    """What all flights of a campaign share."""

    base: dict[str, Any]
    """The scenario's keys without their defaults, which each case derives for itself as `hil run` would."""
    mode: RunMode
    folder: Path | None = None
    """For the flights' files."""
    px4: Path | None = None
    keep_passed: bool = False
    """Every flight leaves a run's folder. Otherwise only those do that fail through an autopilot."""
    in_lanes: bool = False
    """Whether there are enough direct flights to repay compiling for several at a time."""
    run: str = ""
    """Tells this run from any other that the same worker has flown for."""

    @property
    def is_batched(self) -> bool:
        """Whether its flights go side by side in machine code, without logs."""
        return not (self.mode.traits.has_autopilot or self.keep_passed)


class Flown(NamedTuple):
    """How a direct flight went."""

    outcome: Outcome
    reason: str | None
    figures: dict[str, Any]


def job_for(scenario: Scenario, mode: RunMode, px4: Path | None) -> Job:
    given = scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={"mode"})
    return Job(given, mode, px4=px4, run=uuid.uuid4().hex)


def scenario_of(job: Job, case: Case, sibling: Scenario | None = None) -> Scenario:
    """A `sibling` is the scenario of a case with the same keys. The tables that they leave alone are its."""
    data = dict(job.base)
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
    """A result for each case, in their order. One flight's surprise costs the others nothing.

    Raises `MismatchError`.
    """
    with no_collection() if job.in_lanes and job.is_batched else nullcontext():
        results: dict[int, Result] = {}
        by_plug_ins: dict[tuple[str, ...], list[tuple[Case, Scenario]]] = defaultdict(list)
        siblings: dict[tuple[str, ...], Scenario] = {}
        for case in batch:
            try:
                keys = tuple(case.settings)
                scenario = siblings[keys] = scenario_of(job, case, siblings.get(keys))
                by_plug_ins[plug_ins_of(scenario)].append((case, scenario))
            except Exception as error:
                results[case.number] = _failure(case, error)
        for plug_ins, group in by_plug_ins.items():
            results |= {row["case"]: row for row in _fly_with_origins(job, plug_ins, group)}
        return [results[case.number] for case in batch]


def _fly_with_origins(job: Job, plug_ins: Sequence[str], group: list[tuple[Case, Scenario]]) -> list[Result]:
    origins = {case.number: origin_of(scenario, job.px4) for case, scenario in group}
    with files_read_by(plug_ins, job.run) as read:
        if job.is_batched:
            rows = _fly_as_a_batch(group, job.in_lanes)
        else:
            rows = [_fly_as_a_run(job, *one) for one in group]
    for row in rows:
        row["origin"] = origins[row["case"]]
        row["origin"]["files"] |= read
    return rows


def _fly_as_a_batch(group: list[tuple[Case, Scenario]], in_lanes: bool) -> list[Result]:
    refused: list[Result] = []
    ready: dict[DirectFlight, tuple[Case, Scenario]] = {}
    for case, scenario in group:
        try:
            ready[checked_flight(scenario)] = case, scenario
        except Exception as error:
            refused.append(_failure(case, error))
    try:
        for code, flight in fly_together(list(ready), in_lanes).items():
            if code not in _confirmed:
                _confirm(*ready[flight], flight)
                _confirmed.add(code)
        return refused + [result(case, *_judged(scenario, one)) for one, (case, scenario) in ready.items()]
    except MismatchError:
        raise
    except Exception as error:
        if len(ready) == 1:
            return refused + [_failure(case, error) for case, _ in ready.values()]
        # Flown apart, they show whose it was.
        return refused + [row for one in ready.values() for row in _fly_as_a_batch([one], in_lanes)]


def _confirm(case: Case, scenario: Scenario, batched: DirectFlight) -> None:
    """Fly the case again as `hil run` does, with neither lanes nor the batch's machine code."""
    again = checked_flight(scenario)
    fly_alone(again)
    first, second = (result(case, *_judged(scenario, flight)) for flight in (batched, again))
    for key in (*FIGURES, "outcome"):
        if not _agree(first[key], second[key]):
            raise MismatchError(
                f"case {case.number} gives {key} = {first[key]} in a batch and {second[key]} alone, so the "
                f"campaign stops without that batch's results. Please report this, with the campaign's file"
            )


def _agree(first: object, second: object) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-6, abs_tol=1e-9) or str(first) == str(second)  # NaN
    return first == second


def _failure(case: Case, error: Exception) -> Result:
    if isinstance(error, BrokenPlugInError | WriteError):  # no value's fault, so it must not pass
        return result(case, LOST, str(error))
    if isinstance(error, InputError):
        return result(case, REFUSED, str(error))
    if isinstance(error, HilError):
        return result(case, Outcome.AUTOPILOT_FAILED, str(error))
    return result(case, LOST, describe(error))


def flight_folder(campaign: Path, case: int) -> Path:
    return campaign / "flights" / str(case)


def _fly_as_a_run(job: Job, case: Case, scenario: Scenario) -> Result:
    from hil.runner.flight import fly

    assert job.folder is not None
    folder = flight_folder(job.folder, case.number)
    options = RunOptions(mode=job.mode, name=f"case-{case.number}", out=folder, px4=job.px4, report=False)
    try:
        shutil.rmtree(folder, ignore_errors=True)  # ours, from a flight that was interrupted
        summary = fly(scenario, options)
        if summary.outcome is Outcome.COMPLETED and not job.keep_passed:
            shutil.rmtree(folder)
        elif summary.write_errors:  # so that it is flown again once there is room
            raise WriteError(summary.write_errors[0])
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
    mode = choose_mode(scenario, RunMode.DIRECT)
    scenario = as_flown(scenario, mode)
    course = build_course(scenario)
    envelope = {"thrust_floor", "thrust_ceiling", "max_lean_deg", "free_hinges"}
    checked = dict.fromkeys(
        ("vehicle", "trajectory", "heading", "attitude", "tilt", "safety", "duration", "height"), True
    )
    tables = scenario.model_dump_json(
        include={**checked, "controller": envelope, "direct": {"actuators", "ground"}}
    )
    key = tables, scenario.trajectory.file and file_version(Path(scenario.trajectory.file))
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
