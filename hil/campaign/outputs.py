"""A finished campaign's table, JUnit file, summary and report."""

import csv
import itertools
import json
import math
import shlex
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tomli_w

from hil.campaign import analysis
from hil.campaign.flights import FIGURES, Result
from hil.campaign.model import Campaign
from hil.campaign.store import FORMAT_VERSION
from hil.errors import InputError
from hil.telemetry.report.page import packed, write_page
from hil.telemetry.spreadsheets import as_text

_WORST_SHOWN, _MOST_POINTS, _MOST_MAPS = 10, 5000, 3
_MODE_FLAGS = {"direct": ["--direct"], "sitl": ["--sitl"], "stand-in": []}


def as_setting(value: Any) -> str:
    """A value as `--set` reads it back."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_setting(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_setting, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def command_for(result: Result, campaign: Campaign, folder: Path) -> str:
    settings = [
        word for key, value in result["settings"].items() for word in ("--set", f"{key}={as_setting(value)}")
    ]
    scenario = str((folder / "scenario.toml").absolute())
    return shlex.join(
        [
            "python",
            "-m",
            "hil.run",
            scenario,
            *_MODE_FLAGS[campaign.mode],
            "--seed",
            str(result["seed"]),
            *settings,
        ]
    )


def write_outputs(name: str, campaign: Campaign, results: Sequence[Result], folder: Path) -> dict[str, Any]:
    """Write a campaign's files, and return its summary."""
    rate, low, high = analysis.pass_rate(results)
    errors = [error for error in map(analysis.error_of, results) if math.isfinite(error)]
    summary = {
        "format_version": FORMAT_VERSION,
        "campaign": name,
        "mode": campaign.mode,
        "flights": len(results),
        "outcomes": dict(Counter(result["outcome"] for result in results).most_common()),
        "pass_rate": rate,
        "pass_rate_interval": [low, high],
        "min_pass_rate": campaign.min_pass_rate,
        "passed": rate >= campaign.min_pass_rate,
        "median_rms_error_m": float(np.median(errors)) if errors else None,
        "p95_rms_error_m": float(np.percentile(errors, 95)) if errors else None,
        "worst_shake_rad_s": max(
            filter(None, (result.get("shake_rad_s") for result in results)), default=None
        ),
        "sensitivities": [found._asdict() for found in analysis.sensitivities(results, campaign.factors)],
    }
    try:
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        _write_table(campaign, results, folder / "results.csv")
        _write_junit(name, campaign, results, folder, summary)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    write_page(
        folder / "report.html",
        name,
        [Path(__file__).with_name("campaign.js")],
        _page_data(campaign, results, folder, summary),
    )
    return summary


def _write_table(campaign: Campaign, results: Sequence[Result], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["case", "seed", *map(as_text, campaign.factors), "outcome", *FIGURES, "reason"])
        for result in results:
            values = [result["settings"][key] for key in campaign.factors]
            cells = [
                result["case"],
                result["seed"],
                *values,
                *(result.get(key) for key in ("outcome", *FIGURES, "reason")),
            ]
            writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in cells])


def _write_junit(
    name: str, campaign: Campaign, results: Sequence[Result], folder: Path, summary: dict[str, Any]
) -> None:
    """A test for the pass rate and one for each flight. Failures that the rate allows count as skipped."""

    def printable(text: str) -> str:
        return "".join(letter if letter.isprintable() else " " for letter in text)

    suite = ElementTree.Element("testsuite", name=printable(name))
    gate = ElementTree.SubElement(suite, "testcase", classname=printable(name), name="pass rate")
    if not summary["passed"]:
        ElementTree.SubElement(
            gate, "failure", message=f"{summary['pass_rate']:.2%} is below {campaign.min_pass_rate:.2%}"
        )
    for result in results:
        case = ElementTree.SubElement(
            suite, "testcase", classname=printable(name), name=f"case {result['case']}"
        )
        if not analysis.passed(result):
            message = printable(f"{result['outcome']}: {result['reason']}")
            note = ElementTree.SubElement(
                case, "skipped" if summary["passed"] else "failure", message=message
            )
            note.text = printable(command_for(result, campaign, folder))
    counts = {"tests": "testcase", "failures": "failure", "skipped": "skipped", "errors": "error"}
    suite.attrib |= {attribute: str(len(suite.findall(f".//{tag}"))) for attribute, tag in counts.items()}
    ElementTree.ElementTree(suite).write(folder / "junit.xml", encoding="utf-8", xml_declaration=True)


def _page_data(
    campaign: Campaign, results: Sequence[Result], folder: Path, summary: dict[str, Any]
) -> dict[str, Any]:
    worst = analysis.worst(results, _WORST_SHOWN)
    # A seeded subset, since every n-th case could miss whole rows of a grid.
    shown = [
        results[index] for index in np.sort(np.random.default_rng(0).permutation(len(results))[:_MOST_POINTS])
    ]
    columns = {key: [result["settings"][key] for result in shown] for key in campaign.factors}
    numeric = [key for key in columns if analysis.is_numeric(columns[key])]
    ranked = [found["key"] for found in summary["sensitivities"] if found["key"] in numeric]
    gains = [key for key in ranked if key.startswith("controller.")]
    return {
        **summary,
        "description": campaign.description,
        "histograms": {
            key: _histogram(results, key) for key in ("rms_error_m", "max_error_m", "shake_rad_s")
        },
        "errors": packed([analysis.error_of(result) for result in shown]),
        "passes": [analysis.passed(result) for result in shown],
        "factors": {
            key: values if key in numeric else list(map(as_setting, values))
            for key, values in columns.items()
        },
        "logarithmic": [key for key, drawn in campaign.random.items() if drawn.log_uniform],
        "maps": list(
            itertools.combinations(
                gains if len(gains) > 1 else [*gains, *(key for key in ranked if key not in gains)][:2], 2
            )
        )[:_MOST_MAPS],
        "worst": [{**result, "command": command_for(result, campaign, folder)} for result in worst],
    }


def _histogram(results: Sequence[Result], key: str) -> dict[str, list[float]] | None:
    values = np.array(
        [result[key] for result in results if math.isfinite(analysis.error_of(result)) and result.get(key)]
    )
    if not len(values):
        return None
    counts, edges = np.histogram(np.log10(values), bins=40)
    return {"counts": counts.tolist(), "edges": (10.0**edges).tolist()}
