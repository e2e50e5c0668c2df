"""What each release wrote opens, flies again and resumes, and what a newer one wrote is refused."""

import json
import re
import shutil
import struct
import tomllib

import pytest

from hil import InputError, load_scenario, load_vehicle
from hil.campaign.model import load_campaign
from hil.campaign.store import Store
from hil.ground.parameter_source import read_source
from hil.scenario.paths.flown import read_ulog
from hil.telemetry.mqtt import state_message
from hil.telemetry.phase import Phase
from hil.telemetry.report.ulog_reader import LogReader
from tests.support.bench import Bench, scenario
from tests.support.campaigns import flown_by_its_command, stored_rows, table, verdict_of
from tests.support.commands import ROOT, Log, hil, settings, summary_of

STORED = ROOT / "tests" / "data" / "720d02e"
RELEASES = pytest.mark.parametrize(
    "release", sorted(STORED.parent.glob("*/run")), ids=lambda run: run.parent.name
)


def keys_of(message):
    return {
        (group, key)
        for group, part in message.items()
        for key in (part if isinstance(part, dict) else [None])
    }


@pytest.mark.slow
@RELEASES
def test_a_run_folder_opens_and_flies_again_with_every_field_and_topic(release, tmp_path):
    stored = shutil.copytree(release, tmp_path / "stored")
    assert hil("report", stored, "--csv", tmp_path / "csv").returncode == 0
    assert LogReader(stored / "flight.ulg").summary()["rms_error_m"] == summary_of(stored)["rms_error_m"]

    # PX4's gains are derived, not stored. These were the tricopter's; others shift it in its noise.
    then = (
        ("px4.parameters.MC_YAWRATE_I=0.305", "px4.parameters.MC_YAW_P=2.8")
        if "b3b9072" in release.parts
        else ()
    )
    then += ("px4.parameters.MPC_TKO_RAMP_T=0.0",)  # so does the ramp, which those stand-ins lacked
    flight = stored / "scenario.toml", *settings(*then), "--no-report", "--out", tmp_path / "again"
    assert hil("run", *flight).returncode == 0
    before, again = summary_of(stored), summary_of(tmp_path / "again")
    assert before.keys() <= again.keys()
    assert again["rms_error_m"] == pytest.approx(before["rms_error_m"], abs=0.002)
    old, new = (
        {data.name: data.data.keys() for data in Log(run).ulog.data_list}
        for run in (stored, tmp_path / "again")
    )
    assert all(fields <= new[topic] for topic, fields in old.items())


@RELEASES
def test_a_stored_scenario_keeps_the_gains_that_it_names(release):
    named = tomllib.loads((release / "scenario.toml").read_text())["controller"]
    table = load_scenario(release / "scenario.toml").controller
    assert table.model_dump(mode="json", exclude_none=True, include=named.keys()) == named
    assert "vertical_share" in named or (table.derivatives, table.vertical_share) == (None, 1.0)


@pytest.mark.slow
def test_a_comparison_is_made_again_in_the_same_form(tmp_path):
    """With the gains that were the default then: today's keep margins, and the baselines' are gentler."""
    gains = "position=16", "velocity=7", "attitude=[200,200,6]", "rate=[24,24,4]"
    as_then = settings(*(f"controller.gains.{gain}" for gain in gains))
    hil("compare", "circle", "--direct", "--seeds", "1-2", *as_then, "--out", tmp_path)
    before, again = (
        json.loads((folder / "comparison.json").read_text()) for folder in (STORED / "comparison", tmp_path)
    )
    assert (again["format_version"], again["results"].keys()) == (1, before["results"].keys())
    for controller, flights in before["results"].items():
        for old, new in zip(flights, again["results"][controller], strict=True):
            assert old.keys() <= new.keys()
            assert new["outcome"] == old["outcome"]
            assert new["rms_error_m"] <= old["rms_error_m"] * 1.001


@pytest.mark.slow
@RELEASES
def test_a_half_finished_campaign_resumes(release, tmp_path):
    stored = release.parent
    folder = shutil.copytree(stored / "campaign", tmp_path / "campaign")
    done = hil("sweep", stored / "campaign.toml", "--out", folder, "--workers", 1)
    whole = [json.loads(line) for line in (stored / "campaign-results.jsonl").read_text().splitlines()[1:]]
    assert (done.returncode, f"resuming: {len(whole) // 2} of {len(whole)}" in done.stderr) == (0, True), (
        done.stderr
    )
    half, rows = len(whole) // 2, stored_rows(folder)
    assert rows[:half] == whole[:half]
    assert [(float(row["rms_error_m"]), row["release"] == "earlier") for row in table(folder)] == [
        (row["rms_error_m"], row["case"] < half) for row in rows
    ]
    assert f"mixed results: {half} of {len(whole)} flights were flown by an earlier release" in done.stdout
    # The rest is flown with that release's gains, on today's model.
    assert flown_by_its_command(rows[-1], folder) == verdict_of(rows[-1])
    named = tomllib.loads((folder / "scenario.toml").read_text())["controller"]
    flown = load_scenario(folder / f"again-{len(whole) - 1}" / "scenario.toml").controller
    assert flown.model_dump(mode="json", exclude_none=True, include=named.keys()) == named


def test_an_mqtt_state_has_every_released_key():
    sample = Bench(scenario()).run_to(Phase.TRACKING).run_for(0.1).notes.samples[-1]
    assert keys_of(json.loads((STORED / "mqtt-state.json").read_text())) <= keys_of(state_message(sample))


def test_a_vehicle_with_the_keys_of_version_2_opens():
    vehicle = load_vehicle(STORED.parent / "0.2.0" / "vehicle.toml")
    assert (len(vehicle.rotors.positions), sum(vehicle.rotors.tilting), vehicle.servo.pulse_rate) == (
        6,
        6,
        100,
    )


def test_a_vehicle_with_the_keys_of_version_3_opens():
    vehicle = load_vehicle(STORED.parent / "b3b9072" / "vehicle.toml")
    assert (vehicle.rotors.hinge, len(vehicle.servos())) == ((1, 2, 3, 4), 4)


@pytest.mark.slow
def test_a_stored_policy_flies_as_it_did(tmp_path):
    policy = STORED.parent / "b3b9072" / "policy.onnx"
    brief = settings("duration=8", "limits.rms_error=0.2")
    done = hil("run", "circle", "--direct", "--controller", policy, *brief, "--no-report", "--out", tmp_path)
    assert (done.returncode, summary_of(tmp_path)["rms_error_m"]) == (0, pytest.approx(0.0303, abs=0.002))


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("run/scenario.toml", load_scenario),
        ("vehicle.toml", load_vehicle),
        ("campaign.toml", lambda path: load_campaign(str(path))),
        ("campaign/results.jsonl", lambda path: Store(path.parent, "")),
        ("run/flight.ulg", LogReader),
        ("run/flight.ulg", read_ulog),
        ("run/flight.ulg", lambda path: read_source(str(path), 0, None)),
    ],
)
def test_a_file_from_a_newer_release_is_refused(name, read, tmp_path):
    data = (STORED.parent / "0.2.0" / name).read_bytes()
    data = data.replace(
        b"hil_format_version" + struct.pack("<I", 2), b"hil_format_version" + struct.pack("<I", 99)
    )
    path = tmp_path / name.rpartition("/")[2]
    path.write_bytes(
        data if name.endswith(".ulg") else re.sub(rb'(format_version"?:? =? ?)\d', rb"\g<1>99", data)
    )
    with pytest.raises(InputError, match=r"is 99.*from a newer release"):
        read(path)
