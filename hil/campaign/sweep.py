"""Runs a campaign from its file to its report, taking up where an earlier run of it stopped."""

import hashlib
import itertools
import json
import logging
import re
from contextlib import closing
from copy import deepcopy
from pathlib import Path
from typing import Any

import tomli_w

from hil.campaign.cases import cases
from hil.campaign.earlier_defaults import readings
from hil.campaign.flights import Job, Result, job_for, scenario_of
from hil.campaign.model import Campaign, base_scenario, load_campaign
from hil.campaign.resuming import OUTPUTS, rows_that_hold
from hil.campaign.store import CASE_BASE, Store, is_store_of
from hil.campaign.workers import LEAST_IN_LANES, Cluster, Workers, fly_all, px4_build_for
from hil.errors import InputError
from hil.files import read_text, whole_file
from hil.options import RunMode
from hil.policy.onnx_file import load_policy
from hil.runner.setup import choose_mode
from hil.scenario import Scenario
from hil.scenario.fields import FORMAT_VERSION, in_first_version
from hil.scenario.loading import TRAJECTORY_COPY, save_scenario
from hil.scenario.paths.reading import MOST_BYTES, is_ulog
from hil.telemetry.progress import progress_bar
from hil.telemetry.run_folder import make_folder, require_unused

_log = logging.getLogger("hil")
_TRIED_FIRST = 50


def run_campaign(
    name: str,
    *,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    mode: RunMode | None = None,
    px4: Path | None = None,
) -> tuple[dict[str, Any], Path]:
    """The summary, and the folder."""
    campaign, beside = load_campaign(name)
    campaign = campaign.model_copy(update={"mode": str(mode)}) if mode else campaign
    stem = re.sub(r"[^\w.-]+", "-", Path(name).stem)
    scenario = base_scenario(campaign, beside, name)
    base, fingerprint, folder = _as_begun(campaign, scenario, out, stem)
    mode = RunMode(campaign.mode)
    job = job_for(base, mode, px4_build_for(mode, px4))._replace(folder=folder.absolute())
    _require_some_valid_case(name, job, campaign, beside)
    if not (folder / "results.jsonl").exists():
        require_unused(folder, ("scenario.toml", CASE_BASE, *OUTPUTS, "flights"))
    with (
        closing(Cluster(scheduler) if scheduler else Workers(workers)) as pool,
        closing(Store(make_folder(folder, stem), fingerprint)) as store,
    ):
        if not (folder / "scenario.toml").exists():
            save_scenario(base, folder)
        _save_case_base(job, base, folder)
        had_lanes = base is scenario and mode is RunMode.DIRECT and campaign.size >= LEAST_IN_LANES
        rows = rows_that_hold(store.results, cases(campaign, beside), job, had_lanes)
        if rows:
            _log.info("resuming: %d of %d flights are in %s", len(rows), campaign.size, folder)
        with progress_bar("flights", campaign.size) as show:

            def keep(results: list[Result]) -> None:
                store.add(results)
                rows.update((result["case"], result) for result in results)
                show(len(rows))

            try:
                fly_all(
                    job, (case for case in cases(campaign, beside) if case.number not in rows), pool, keep
                )
            except KeyboardInterrupt:
                _log.info("%d flights are kept in %s; the same command resumes", len(rows), folder)
                raise

    from hil.campaign.outputs import write_outputs

    results = [rows[number] for number in range(campaign.size)]
    return write_outputs(Path(name).stem, campaign, results, folder), folder


def _as_begun(
    campaign: Campaign, scenario: Scenario, out: Path | None, stem: str
) -> tuple[Scenario, str, Path]:
    """The base, its fingerprint and its folder: those of a store that some release has begun, or new ones."""
    choices = []
    for base, recorded in readings(scenario):
        fingerprint = _fingerprint(campaign, recorded)
        folder = out or Path("runs") / f"{stem}-{fingerprint[:8]}"
        choices.append((base, fingerprint, folder))
        if is_store_of(folder, fingerprint):
            return choices[-1]
    return choices[0]


def _save_case_base(job: Job, base: Scenario, folder: Path) -> None:
    """What the cases are laid over, with the copies of its files that `scenario.toml` names."""
    given = deepcopy(job.base)
    given["format_version"] = given["vehicle"]["format_version"] = FORMAT_VERSION
    if base.trajectory.kind == "csv":
        given["trajectory"]["file"] = TRAJECTORY_COPY
    if base.plant.model:
        given["plant"]["model"] = "model.xml"
    with whole_file(folder / CASE_BASE, replace=True) as file:
        file.write(tomli_w.dumps(given))


def _require_some_valid_case(name: str, job: Job, campaign: Campaign, beside: Path) -> None:
    """A sweep may well stray into refused values. If it starts with nothing else, the file is wrong."""
    stride, failure = max(campaign.size // _TRIED_FIRST, 1), None
    for case in itertools.islice(cases(campaign, beside), 0, None, stride):
        try:
            choose_mode(scenario_of(job, case), job.mode)
            return
        except InputError as error:
            failure = failure or error
    raise InputError(f"{name}: none of the cases tried is valid. The first: {failure}")


def _fingerprint(campaign: Campaign, base: Scenario) -> str:
    """A digest that tells one campaign from another. Each row records the rest of what made it."""
    file, points = Path(base.trajectory.file or ""), ""
    if base.trajectory.kind == "csv":
        points = (
            hashlib.sha256(file.read_bytes()).hexdigest() if is_ulog(file) else read_text(file, MOST_BYTES)
        )
    if base.controller.is_policy:  # one that is trained again keeps its file's name
        load_policy(base.controller.name)
        points += hashlib.sha256(Path(base.controller.name).read_bytes()).hexdigest()
    parts = [
        campaign.model_dump(exclude={"description", "min_pass_rate"}),
        {key: value for key, value in in_first_version(base).items() if key != "description"},
        points + (read_text(Path(base.plant.model)) if base.plant.model else ""),
    ]
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()
