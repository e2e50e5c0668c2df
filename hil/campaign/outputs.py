"""A finished campaign's table, JUnit file, summary and report."""

import csv
import itertools
import json
import math
import shlex
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tomli_w

from hil.campaign import analysis
from hil.campaign.flights import FIGURES, LOST, REFUSED, Result
from hil.campaign.model import Campaign
from hil.campaign.origin import this_release
from hil.campaign.store import CASE_BASE, FORMAT_VERSION
from hil.errors import InputError
from hil.files import whole_file
from hil.scenario.plugin_files import digest_of
from hil.telemetry.report.page import packed, write_page
from hil.telemetry.spreadsheets import as_text

_EARLIER = "earlier"
"""The release of a row that names none."""
_WORST_SHOWN, _WORST_DRAWN, _MOST_POINTS, _MOST_MAPS = 10, 100, 5000, 3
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
    scenario = str((folder / CASE_BASE).absolute())
    return shlex.join(
        [
            sys.executable,  # so that no environment need be active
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
    if not (flights := analysis.flown(results)):
        raise InputError(f"{name}: every case is refused. The first: {results[0]['reason']}")
    rate, low, high = analysis.pass_rate(flights)
    releases = Counter(map(_release_of, flights))
    errors = [error for error in map(analysis.error_of, results) if math.isfinite(error)]
    summary = {
        "format_version": FORMAT_VERSION,
        "campaign": name,
        "mode": campaign.mode,
        "flights": len(results),
        "flown": len(flights),
        "releases": dict(releases),
        "warnings": list(_warnings(results, releases)),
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
    with whole_file(folder / "summary.json", replace=True) as file:
        file.write(json.dumps(summary, indent=2) + "\n")
    _write_table(campaign, results, folder / "results.csv")
    _write_junit(name, campaign, results, folder, summary)
    write_page(
        folder / "report.html",
        name,
        [Path(__file__).with_name("campaign.js")],
        _page_data(campaign, results, folder, summary),
    )
    return summary


def _release_of(result: Result) -> str:
    if "origin" in result:
        return str(result["origin"]["release"])
    return this_release() if result["outcome"] in (REFUSED, LOST) else _EARLIER


def _warnings(results: Sequence[Result], releases: Counter[str]) -> Iterator[str]:
    """What the pass rate leaves out or mixes."""
    if refused := [result for result in results if result["outcome"] == REFUSED]:
        yield (
            f"{len(refused)} of {len(results)} cases were refused, and are left out of the pass rate. "
            f"The first is case {refused[0]['case']}: {refused[0]['reason']}"
        )
    for release, count in releases.items():
        if release != this_release():
            other = "an earlier release" if release == _EARLIER else f"release {release}"
            yield (
                f"{'mixed results: ' if len(releases) > 1 else ''}{count} of {releases.total()} flights were "
                f"flown by {other}, whose model may differ from the one that their commands fly now. "
                "results.csv says which; another --out flies them all afresh"
            )
    files = {file for result in results if "origin" in result for file in result["origin"]["files"].items()}
    for path in sorted({path for path, digest in files if digest_of(path) != digest}):
        yield f"{path} changed during the campaign; the same command flies its cases again"


def _write_table(campaign: Campaign, results: Sequence[Result], path: Path) -> None:
    with whole_file(path, replace=True) as file:
        writer = csv.writer(file)
        writer.writerow(
            ["case", "seed", *map(as_text, campaign.factors), "outcome", *FIGURES, "reason", "release"]
        )
        for result in results:
            values = [result["settings"][key] for key in campaign.factors]
            cells = [
                result["case"],
                result["seed"],
                *values,
                *(result.get(key) for key in ("outcome", *FIGURES, "reason")),
                _release_of(result),
            ]
            writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in cells])


def _write_junit(
    name: str, campaign: Campaign, results: Sequence[Result], folder: Path, summary: dict[str, Any]
) -> None:
    """A test for the pass rate and one for each case.

    Refused cases, and failures that the rate allows, count as skipped.
    """

    def printable(text: str) -> str:
        return "".join(letter if letter.isprintable() else " " for letter in text)

    suite = ElementTree.Element("testsuite", name=printable(name))
    gate = ElementTree.SubElement(suite, "testcase", classname=printable(name), name="pass rate")
    if not summary["passed"]:
        ElementTree.SubElement(
            gate, "failure", message=f"{summary['pass_rate']:.2%} is below {campaign.min_pass_rate:.2%}"
        )
    if summary["warnings"]:
        ElementTree.SubElement(gate, "system-out").text = "\n".join(map(printable, summary["warnings"]))
    for result in results:
        case = ElementTree.SubElement(
            suite, "testcase", classname=printable(name), name=f"case {result['case']}"
        )
        if not analysis.passed(result):
            message = printable(f"{result['outcome']}: {result['reason']}")
            is_skipped = summary["passed"] or result["outcome"] == REFUSED
            note = ElementTree.SubElement(case, "skipped" if is_skipped else "failure", message=message)
            note.text = printable(command_for(result, campaign, folder))
    counts = {"tests": "testcase", "failures": "failure", "skipped": "skipped", "errors": "error"}
    suite.attrib |= {attribute: str(len(suite.findall(f".//{tag}"))) for attribute, tag in counts.items()}
    with whole_file(folder / "junit.xml", binary=True, replace=True) as file:
        ElementTree.ElementTree(suite).write(file, encoding="utf-8", xml_declaration=True)


def _page_data(
    campaign: Campaign, results: Sequence[Result], folder: Path, summary: dict[str, Any]
) -> dict[str, Any]:
    worst = analysis.worst(results, _WORST_SHOWN)
    # A seeded subset, since every n-th case could miss whole rows of a grid. The worst are always in it.
    flights, kept = (
        analysis.flown(results),
        {result["case"] for result in analysis.worst(results, _WORST_DRAWN)},
    )
    order = np.random.default_rng(0).permutation(len(flights)).tolist()
    order.sort(key=lambda index: flights[index]["case"] not in kept)
    shown = [flights[index] for index in sorted(order[:_MOST_POINTS])]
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
        "endings": [result["outcome"] for result in shown],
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
        "worst": [
            {
                **result,
                "origin": None,
                "is_earlier": _release_of(result) == _EARLIER,
                "command": command_for(result, campaign, folder),
            }
            for result in worst
        ],
    }


def _histogram(results: Sequence[Result], key: str) -> dict[str, list[float]] | None:
    values = np.array(
        [result[key] for result in results if math.isfinite(analysis.error_of(result)) and result.get(key)]
    )
    if not len(values):
        return None
    counts, edges = np.histogram(np.log10(values), bins=40)
    return {"counts": counts.tolist(), "edges": (10.0**edges).tolist()}
