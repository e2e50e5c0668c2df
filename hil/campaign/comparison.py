"""Flies several controllers on the same seeds."""

import json
import os
import re
import shlex
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from hil.campaign.cases import Case
from hil.campaign.flights import Job, Result, job_for, scenario_of
from hil.campaign.workers import Workers, fly_all, px4_build_for
from hil.errors import InputError
from hil.files import MEGABYTE, read_text, write_new
from hil.options import RunMode
from hil.runner.setup import check_course, choose_mode
from hil.scenario import Scenario
from hil.scenario.control import BUILT_IN, LAWS
from hil.scenario.plugin_files import files_read_by, plug_ins_of
from hil.scenario.plugins import imported_class, located, short_name
from hil.scenario.reference import build_course
from hil.scenario.toml_files import parse_setting
from hil.telemetry.progress import progress_bar
from hil.version import require_readable

MOST_SEEDS = 10_000
RESULTS = "comparison.json"
_FORMAT_VERSION = 1


class Comparison(NamedTuple):
    """The flights of several controllers."""

    scenario: str
    """Its name."""
    mode: RunMode
    results: dict[str, list[Result]]
    """For each controller, by the name that the user gave it, a flight for each seed."""
    folder: Path
    """It holds the flights' folders."""

    @property
    def seeds(self) -> list[int]:
        return [flight["seed"] for flight in next(iter(self.results.values()))]

    @property
    def caption(self) -> str:
        place = {"sitl": "real PX4", "direct": "no autopilot"}.get(self.mode, "the stand-in (not PX4)")
        count = len(self.seeds)
        over = f"Means over {count} seeds with their 95 % confidence intervals" if count > 1 else "One seed"
        return f"{self.scenario} on {place}, against the true state. {over}, of the flights that finished."


def parse_seeds(text: str) -> list[int]:
    """The seeds in a text such as `1-5` or `1,4,7`."""
    seeds: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,15})(?:-(\d{1,15}))?\s*", part)
        if not span or not 0 <= int(span[2] or span[1]) - int(span[1]) < MOST_SEEDS:
            raise InputError(
                f"--seeds: expected such as 1-5 or 1,4,7, and at most {MOST_SEEDS}; not {text!r}"
            )
        seeds += range(int(span[1]), int(span[2] or span[1]) + 1)
    return list(dict.fromkeys(seeds))


def default_controllers(scenario: Scenario, mode: RunMode) -> list[str]:
    fixed = " tilt.mode=fixed tilt.angle_deg=0" if scenario.tilt.mode == "auto" else ""
    fixed += " attitude.mode=free" if scenario.attitude.mode != "free" else ""
    own = scenario.controller.name
    controllers = [
        *([] if own in BUILT_IN else [shlex.join([own, f"label={short_name(own)}"])]),
        "ga",
        *([f"ga{fixed}"] if fixed else []),
        *(f"{name}{fixed}" for name in LAWS if name != "ga"),
    ]
    if mode.traits.has_autopilot:
        controllers += [f"px4{fixed}", f"px4-tuned{fixed}"]
        if scenario.tilt.angle_deg and not fixed:  # PX4 knows nothing of the tilt, so show its best too
            controllers += ["px4 tilt.angle_deg=0", "px4-tuned tilt.angle_deg=0"]
    return controllers


class Contest:
    """A comparison that has been checked, and is yet to be flown."""

    def __init__(
        self,
        scenario: Scenario,
        controllers: Sequence[str],
        seeds: Sequence[int],
        mode: RunMode,
        px4: Path | None = None,
    ) -> None:
        """Each of `controllers` is a name, perhaps with a `label=...` and `key=value` settings after it.

        Raises `InputError` if one cannot fly the scenario.
        """
        self._job = job_for(scenario, mode, px4_build_for(mode, px4))
        own = _take_own_settings(self._job, scenario)
        self._cases: dict[str, list[Case]] = {}
        self._wants_attitude: dict[str, bool] = {}
        for row, specification in enumerate(dict.fromkeys(controllers)):
            label, settings = _parsed(specification)
            if label in self._cases:
                raise InputError(f"--controller: two have the label {label!r}")
            if _place_of(settings["controller.name"]) == _place_of(scenario.controller.name):
                settings = own | settings
            cases = [Case(row * len(seeds) + column, seed, settings) for column, seed in enumerate(seeds)]
            flown = scenario_of(self._job, cases[0])
            check_course(flown, build_course(flown), choose_mode(flown, mode))
            with files_read_by(plug_ins_of(flown), self._job.run):  # which keeps rivals' modules apart
                for plug_in in plug_ins_of(flown):
                    imported_class(plug_in)
            self._cases[label], self._wants_attitude[label] = cases, flown.pushes_sideways

    def fly(self, name: str, folder: Path, workers: int | None = None) -> Comparison:
        """Fly each controller on each seed, and write the results. `name` is the scenario's."""
        job, rows = self._job._replace(folder=folder.absolute()), self._cases.values()
        # A direct flight is far quicker without a log, so there only the first seed leaves one.
        logged = None if job.mode.traits.has_autopilot else 1
        count, flown = sum(map(len, rows)), dict[int, Result]()
        with closing(Workers(workers)) as pool, progress_bar("flights", count) as show:

            def keep(new: list[Result]) -> None:
                flown.update((result["case"], result) for result in new)
                show(len(flown))

            fly_all(
                job._replace(keep_passed=True), [case for row in rows for case in row[:logged]], pool, keep
            )
            fly_all(job, [case for row in rows for case in row if case.number not in flown], pool, keep)
        results = {label: [flown[case.number] for case in cases] for label, cases in self._cases.items()}
        for label, flights in results.items():
            for flight in () if self._wants_attitude[label] else flights:
                flight["rms_attitude_error_deg"] = None
        stored = {"format_version": _FORMAT_VERSION, "scenario": name, "mode": job.mode, "results": results}
        write_new(folder / RESULTS, json.dumps(stored, indent=1, default=str))
        return Comparison(name, job.mode, results, folder)


def is_stored_in(folder: Path) -> bool:
    return os.path.isfile(folder / RESULTS)


def read_comparison(folder: Path) -> Comparison:
    """One that was flown earlier. Raises `InputError`."""
    path = folder / RESULTS
    try:
        stored = json.loads(read_text(path, 256 * MEGABYTE))
        require_readable(path, stored["format_version"], _FORMAT_VERSION)
        results = {label: list(flights) for label, flights in stored["results"].items()}
        needed = {"case", "seed", "outcome", "reason", "rms_error_m"}
        if not (
            results and all(row and all(needed <= one.keys() for one in row) for row in results.values())
        ):
            raise ValueError
        return Comparison(stored.get("scenario", folder.name), RunMode(stored["mode"]), results, folder)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged, or is no comparison's") from None


def _take_own_settings(job: Job, scenario: Scenario) -> dict[str, Any]:
    """The options and the rate of a scenario's plug-in, taken out of what its rivals get."""
    table = {} if scenario.controller.name in BUILT_IN else job.base["controller"]
    return {f"controller.{key}": table.pop(key) for key in ("options", "rate") if key in table}


def _place_of(controller: str) -> Path:
    return Path(located(controller, Path())).resolve()


def _parsed(specification: str) -> tuple[str, dict[str, Any]]:
    """The label, which is the whole text unless it names one, and the settings."""
    try:
        name, *words = shlex.split(specification)
    except ValueError:
        raise InputError(
            f"--controller: expected a name and perhaps key=value settings, not {specification!r}"
        ) from None
    labels = [word for word in words if word.lower().startswith("label=")]
    label = " ".join((labels[-1].partition("=")[2] if labels else specification).split())
    if not (label and label.isprintable()):
        raise InputError(f"--controller: the label must be some plain text, not {label!r}")
    return label, {
        "controller.name": name,
        **dict(parse_setting(word) for word in words if word not in labels),
    }
