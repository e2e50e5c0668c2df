"""What 720d02e wrote opens, flies again and resumes."""

import csv
import json
import shutil

import pytest

from hil.telemetry.mqtt import state_message
from hil.telemetry.phase import Phase
from hil.telemetry.report.ulog_reader import LogReader
from tests.support.bench import Bench, scenario
from tests.support.commands import ROOT, Log, hil, summary_of

STORED = ROOT / "tests" / "data" / "720d02e"


def keys_of(message):
    return {
        (group, key)
        for group, part in message.items()
        for key in (part if isinstance(part, dict) else [None])
    }


def test_a_run_folder_opens_and_flies_again_with_every_field_and_topic(tmp_path):
    stored = shutil.copytree(STORED / "run", tmp_path / "stored")
    assert hil("report", stored, "--csv", tmp_path / "csv").returncode == 0
    assert LogReader(stored / "flight.ulg").summary()["rms_error_m"] == summary_of(stored)["rms_error_m"]

    assert hil("run", stored / "scenario.toml", "--no-report", "--out", tmp_path / "again").returncode == 0
    before, again = summary_of(stored), summary_of(tmp_path / "again")
    assert before.keys() <= again.keys()
    assert again["rms_error_m"] == pytest.approx(before["rms_error_m"], abs=0.002)
    old, new = (
        {data.name: data.data.keys() for data in Log(run).ulog.data_list}
        for run in (stored, tmp_path / "again")
    )
    assert all(fields <= new[topic] for topic, fields in old.items())


def test_a_comparison_is_made_again_in_the_same_form(tmp_path):
    hil("compare", "circle", "--direct", "--seeds", "1-2", "--out", tmp_path)
    before, again = (
        json.loads((folder / "comparison.json").read_text()) for folder in (STORED / "comparison", tmp_path)
    )
    assert (again["format_version"], again["results"].keys()) == (1, before["results"].keys())
    for controller, flights in before["results"].items():
        for old, new in zip(flights, again["results"][controller], strict=True):
            assert old.keys() <= new.keys()
            assert new["rms_error_m"] <= old["rms_error_m"] * 1.001


def test_a_half_finished_campaign_resumes(tmp_path):
    folder = shutil.copytree(STORED / "campaign", tmp_path / "campaign")
    done = hil("sweep", STORED / "campaign.toml", "--out", folder, "--workers", 1)
    assert (done.returncode, "resuming: 3 of 6" in done.stderr) == (0, True), done.stderr
    whole = [json.loads(line) for line in (STORED / "campaign-results.jsonl").read_text().splitlines()[1:]]
    resumed = [float(row["rms_error_m"]) for row in csv.DictReader((folder / "results.csv").open())]
    assert resumed == pytest.approx([flight["rms_error_m"] for flight in whole], rel=1e-6)


def test_an_mqtt_state_has_every_released_key():
    sample = Bench(scenario()).run_to(Phase.TRACKING).run_for(0.1).notes.samples[-1]
    assert keys_of(json.loads((STORED / "mqtt-state.json").read_text())) <= keys_of(state_message(sample))
