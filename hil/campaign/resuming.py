"""Decides which stored rows of a campaign still hold, and sets aside the files of those that do not."""

import logging
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from hil.campaign.cases import Case, names_a_vehicle
from hil.campaign.flights import LOST, REFUSED, Job, Result, scenario_of
from hil.campaign.origin import RowOrigin, changed_files, files_named, origin_of
from hil.errors import InputError
from hil.files import unused_name
from hil.scenario import Scenario
from hil.scenario.plugin_files import plug_ins_of
from hil.telemetry.summary import Outcome

OUTPUTS = ("summary.json", "report.html", "results.csv", "junit.xml")
_WORTH_ANOTHER_TRY = (LOST, REFUSED, Outcome.AUTOPILOT_FAILED)

_log = logging.getLogger("hil")


def rows_that_hold(
    stored: dict[int, Result], cases: Iterable[Case], job: Job, had_lanes: bool
) -> dict[int, Result]:
    """The rows that need not be flown again. Why the others must is logged.

    `had_lanes` says that a release which recorded no origin would have flown this campaign in lanes.
    """
    assert job.folder is not None
    holding: dict[int, Result] = {}
    stale: dict[int, str] = {}
    base = scenario_of(job, Case(0, 0, {}))
    for case in cases if stored else ():
        row = stored.get(case.number)
        if row is None or row["outcome"] in _WORTH_ANOTHER_TRY:
            continue
        try:
            scenario = scenario_of(job, case)
        except InputError:
            stale[case.number] = "the case is no longer valid"
            continue
        if "origin" in row:
            why = _change(row["origin"], origin_of(scenario, job.px4))
        elif had_lanes and scenario.controller.law is not None:
            why = "an earlier release may have flown another law in lanes"
        else:
            why = _doubt(job, base, case, scenario)
        if why:
            stale[case.number] = why
        else:
            holding[case.number] = row | {"settings": case.settings}
    for why, count in Counter(stale.values()).most_common():
        _log.warning("flying %d again, since %s; the old rows stay in results.jsonl", count, why)
    if stale:
        _set_aside(job.folder, stale)
    return holding


def _change(then: RowOrigin, now: RowOrigin) -> str | None:
    if changed := changed_files(then):
        return f"{changed[0]} has changed"
    if then["release"] != now["release"]:
        return f"release {then['release']} flew them, and this is {now['release']}"
    if then["px4"] != now["px4"]:
        return "another build of PX4 flew them"
    if then["scenario"] != now["scenario"] or now["files"].keys() - then["files"].keys():
        return "their vehicle or scenario has changed"
    return None


def _doubt(job: Job, base: Scenario, case: Case, scenario: Scenario) -> str | None:
    """About a row without an origin. Its store's header vouches for the base and its files, and no more."""
    has_own_vehicle = any(names_a_vehicle(key, value) for key, value in case.settings.items())
    if plug_ins_of(scenario) or has_own_vehicle or files_named(scenario) != files_named(base):
        return "an earlier release did not record which files flew"
    # Those releases laid a case over the base with its defaults filled in, except another law's.
    resolved = base.model_dump(mode="json", exclude_none=True)
    if "controller.name" in case.settings:
        resolved["controller"] = job.base.get("controller", {})
    try:
        is_same = scenario_of(job._replace(base=resolved), case).model_dump() == scenario.model_dump()
    except InputError:
        is_same = False
    return None if is_same else "an earlier release flew them with the defaults of the base, not their own"


def _set_aside(folder: Path, numbers: Iterable[int]) -> None:
    """So that no verdict of stale rows stands in the folder, and none is lost."""
    names = (*OUTPUTS, *(f"flights/{number}" for number in numbers))
    aside = unused_name(folder, "superseded", "")
    try:
        for name in names:
            if (folder / name).exists():
                (aside / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).rename(aside / name)
    except OSError as error:
        raise InputError(f"cannot move the earlier results to {aside}: {error.strerror}") from None
