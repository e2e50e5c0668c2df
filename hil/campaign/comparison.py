"""Flies several controllers on the same seeds."""

import json
import re
import shlex
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from hil.campaign.analysis import passed
from hil.campaign.cases import Case
from hil.campaign.flights import Result, job_for, scenario_of
from hil.campaign.workers import Workers, fly_all, px4_build_for
from hil.errors import InputError
from hil.files import write_new
from hil.options import RunMode
from hil.runner.setup import check_course, choose_mode
from hil.scenario import Scenario
from hil.scenario.control import LAWS
from hil.scenario.reference import build_course
from hil.scenario.toml_files import parse_setting
from hil.telemetry.progress import progress_bar
from hil.telemetry.run_folder import make_folder, require_unused
from hil.telemetry.summary import Outcome

MOST_SEEDS = 10_000
_COLUMNS: dict[str, tuple[str, Callable[[list[float]], float], int]] = {
    "shake rad/s": ("shake_rad_s", max, 2),
    "motors": ("motor_activity", statistics.mean, 3),
    "saturated s": ("saturated_s", max, 1),
    "RMS m": ("rms_error_m", statistics.mean, 3),
    "worst RMS": ("rms_error_m", max, 3),
    "max m": ("max_error_m", max, 3),
    "estimator m": ("rms_estimator_error_m", statistics.mean, 3),
    "heading deg": ("rms_heading_error_deg", statistics.mean, 1),
    "pitch deg": ("rms_pitch_deg", statistics.mean, 1),
    "height lost m": ("height_lost_m", statistics.mean, 2),
}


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
    controllers = [
        "ga",
        *([f"ga{fixed}"] if fixed else []),
        *(f"{name}{fixed}" for name in LAWS if name != "ga"),
    ]
    if mode.traits.has_autopilot:
        controllers += [f"px4{fixed}", f"px4-tuned{fixed}"]
        if scenario.tilt.angle_deg and not fixed:  # PX4 knows nothing of the tilt, so show its best too
            controllers += ["px4 tilt.angle_deg=0", "px4-tuned tilt.angle_deg=0"]
    return controllers


def compare(
    scenario: Scenario,
    controllers: Sequence[str],
    seeds: Sequence[int],
    mode: RunMode,
    *,
    out: Path | None = None,
    px4: Path | None = None,
    workers: int | None = None,
) -> tuple[dict[str, list[Result]], Path]:
    """Fly each controller on each seed. Returns the results and their folder.

    Each of `controllers` is a controller's name, perhaps with `key=value` settings of its own after it.
    """
    controllers = list(dict.fromkeys(controllers))
    job = job_for(scenario, mode, px4_build_for(mode, px4))._replace(keep_passed=True)
    cases = [
        Case(row * len(seeds) + column, seed, _settings(controller_spec))
        for row, controller_spec in enumerate(controllers)
        for column, seed in enumerate(seeds)
    ]
    for case in cases[:: len(seeds)]:
        flown = scenario_of(job, case)
        check_course(flown, build_course(flown), choose_mode(flown, mode))
    require_unused(out, ("comparison.json", "flights"))
    folder, results = make_folder(out, "compare"), list[Result]()
    with closing(Workers(workers)) as pool, progress_bar("flights", len(cases)) as show:

        def keep(new: list[Result]) -> None:
            results.extend(new)
            show(len(results))

        fly_all(job._replace(folder=folder.absolute()), cases, pool, keep)
    results.sort(key=lambda result: result["case"])
    by_controller = {
        controller_spec: results[row * len(seeds) : (row + 1) * len(seeds)]
        for row, controller_spec in enumerate(controllers)
    }
    write_new(
        folder / "comparison.json",
        json.dumps({"format_version": 1, "mode": mode, "results": by_controller}, indent=1, default=str),
    )
    return by_controller, folder


def _settings(controller_spec: str) -> dict[str, Any]:
    try:
        name, *settings = shlex.split(controller_spec)
    except ValueError:
        raise InputError(
            f"--controller: expected a name and perhaps key=value settings, not {controller_spec!r}"
        ) from None
    return {"controller.name": name, **dict(map(parse_setting, settings))}


def as_table(results: dict[str, list[Result]]) -> str:
    """The results as a table.

    Markdown. Figures are over the flights that reached their end: one that broke off would look better.
    """
    rows = []
    for controller_spec, flights in results.items():
        whole = [flight for flight in flights if passed(flight) or flight["outcome"] == Outcome.LIMITS_MISSED]
        row = {"controller": controller_spec}
        for heading, (key, combine, digits) in _COLUMNS.items():
            values = [
                flight[key]
                for flight in whole
                if flight[key] or (flight[key] == 0.0 and key == "shake_rad_s")
            ]
            row[heading] = f"{combine(values):.{digits}f}" if values else ""
        outcomes = Counter(flight["outcome"] for flight in flights)
        rows.append(
            row | {"outcomes": ", ".join(f"{count} {name}" for name, count in outcomes.most_common())}
        )
    widths = {
        heading: max(len(heading), *(len(row[heading]) for row in rows))
        for heading in rows[0]
        if any(row[heading] for row in rows)
    }
    lines = [
        dict(zip(widths, widths, strict=True)),
        {heading: "-" * width for heading, width in widths.items()},
        *rows,
    ]
    return "\n".join(
        "| " + " | ".join(line[heading].ljust(width) for heading, width in widths.items()) + " |"
        for line in lines
    )
