"""Reads what a campaign leaves, and flies its cases again as a user would."""

import csv
import json
import shlex

from hil.campaign.flights import FIGURES
from hil.campaign.model import Campaign
from hil.campaign.outputs import command_for
from tests.support.commands import ROOT, hil, summary_of

CAMPAIGNS = ROOT / "tests" / "data" / "campaigns"


def table(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


def stored_rows(folder):
    return [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()[1:]]


def verdict_of(flight):
    """Without the estimator's error, since direct mode has no estimator."""
    return {key: flight[key] for key in ("outcome", "reason", *FIGURES) if key != "rms_estimator_error_m"}


def command_of(row, folder):
    """The arguments of `hil run` that the report prints for a row."""
    return shlex.split(command_for(row, Campaign(), folder))[3:]


def flown_by_its_command(row, folder):
    out = folder / f"again-{row['case']}"
    hil("run", *command_of(row, folder), "--no-report", "--out", out, cwd="/")
    return verdict_of(summary_of(out))
