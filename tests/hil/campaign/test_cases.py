"""A case is the flight that it names, and its printed command flies that."""

import os
import shutil
import tomllib
from xml.etree import ElementTree

import pytest
import tomli_w

from hil.campaign import analysis, flights, sweep, workers
from hil.campaign.cases import cases
from hil.campaign.flights import MismatchError, result, scenario_of
from hil.campaign.model import load_campaign
from hil.campaign.sweep import run_campaign
from hil.cli.common import scenario_from
from hil.errors import InputError
from hil.files import VEHICLES
from hil.scenario import load_scenario
from hil.sim import direct_batch
from tests.support.campaigns import (
    CAMPAIGNS,
    command_of,
    flown_by_its_command,
    stored_rows,
    verdict_of,
)
from tests.support.commands import hil, summary_of

LAWS = CAMPAIGNS / "laws.toml"
SLOW = pytest.mark.skipif(
    "ALL_LAWS_IN_LANES" not in os.environ, reason="over a minute of compiling: set ALL_LAWS_IN_LANES=1"
)


@pytest.mark.slow
def test_for_every_law_a_row_is_the_flight_of_its_command(in_process, tmp_path):
    run_campaign(str(LAWS), out=tmp_path)
    rows = stored_rows(tmp_path)
    assert len({row["rms_error_m"] for row in rows}) == 6
    for row in rows[1::2]:
        assert flown_by_its_command(row, tmp_path) == verdict_of(row)


@pytest.mark.slow
@pytest.mark.parametrize("laws", [["ga"], pytest.param(["ga", "se3", "paper"], marks=SLOW)], ids=" ".join)
def test_and_so_it_is_in_lanes(laws, in_process, monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(workers, "LEAST_IN_LANES", 2)
    campaign = tomllib.loads(LAWS.read_text())
    campaign["grid"]["controller.name"] = laws
    (tmp_path / "c.toml").write_text(tomli_w.dumps(campaign))
    run_campaign(str(tmp_path / "c.toml"), out=tmp_path)
    for row in stored_rows(tmp_path)[1::2]:
        assert flown_by_its_command(row, tmp_path) == verdict_of(row)
    assert "one world at a time" not in caplog.text


@pytest.mark.slow
def test_a_campaign_stops_if_a_batch_flies_another_flight_than_hil_run(in_process, monkeypatch, tmp_path):
    fly_batch = direct_batch._fly_batch

    def with_twice_the_gains(batch, in_lanes):
        gains = [("controller.gains.position_speed", 2.0)]
        for flight in batch:
            flight._known = flights.checked_flight(load_scenario("circle", gains))._known
        fly_batch(batch, in_lanes)

    monkeypatch.setattr(direct_batch, "_fly_batch", with_twice_the_gains)
    monkeypatch.setattr(flights, "_confirmed", set())
    (tmp_path / "c.toml").write_text('scenario = "circle"\nsamples = 2')
    with pytest.raises(MismatchError, match=r"gives rms_error_m = .* in a batch and .* alone"):
        run_campaign(str(tmp_path / "c.toml"), out=tmp_path)
    assert not stored_rows(tmp_path)


@pytest.mark.slow
def test_a_case_so_unstable_that_rounding_shows_is_its_commands_flight_too(in_process, tmp_path):
    campaign, beside = load_campaign("sensitivity")
    grid = {key: [value] for key, value in list(cases(campaign, beside))[10].settings.items()}
    (tmp_path / "c.toml").write_text(tomli_w.dumps({"seed": 11, "set": campaign.set, "grid": grid}))
    run_campaign(str(tmp_path / "c.toml"), out=tmp_path / "out")
    [row] = stored_rows(tmp_path / "out")
    assert row["rms_error_m"] > 0.5
    assert flown_by_its_command(row, tmp_path / "out") == verdict_of(row)


@pytest.mark.parametrize(
    ("scenario", "fixed", "grid", "named"),
    [
        ("circle", {}, {"vehicle.rotors.lag": [0.08]}, None),
        ("circle", {}, {"vehicle": ["many"], "controller.name": ["se3"]}, None),
        ("circle", {"controller.gains.position": 9.0}, {"vehicle.rotors.lag": [0.08]}, None),
        ("circle", {}, {"controller.force_observer": [3.0]}, None),
        ("circle", {}, {"sensors.position": ["mocap"]}, None),
        ("low.toml", {}, {"sensors.position": ["gps"]}, None),
        ("path.toml", {}, {"trajectory.file": ["long.csv"]}, None),
        (
            "circle",
            {},
            {"vehicle.mass": [1.7], "vehicle": ["own.toml"]},
            ["vehicle=own.toml", "vehicle.mass=1.7"],
        ),
        (
            "circle",
            {"vehicle.mass": 1.7},
            {"vehicle": ["own.toml"]},
            ["vehicle=own.toml", "vehicle.mass=1.7"],
        ),
        ("circle", {}, {"controller.name": ["law.py:Law"], "trajectory.kind": ["law.py:Path"]}, None),
    ],
)
def test_a_case_and_its_command_have_the_scenario_of_hil_run(
    scenario, fixed, grid, named, tmp_path, monkeypatch
):
    shutil.copy(VEHICLES / "sih-quad.toml", tmp_path / "own.toml")
    for name, text in {
        "c.toml": tomli_w.dumps({"scenario": scenario, "set": fixed, "grid": grid}),
        "low.toml": "sensors.position = 'mocap'\nsafety.max_rate = 9",
        "path.toml": "trajectory = { kind = 'csv', file = 'short.csv', frame = 'NED' }",
        "short.csv": "t,x,y,z\n" + "".join(f"{t},{t / 9},0,0\n" for t in range(6)),
        "long.csv": "t,x,y,z\n" + "".join(f"{t},{t / 9},0,0\n" for t in range(12)),
        "law.py": "",
    }.items():
        (tmp_path / name).write_text(text)
    scenarios = []

    def resolve_only(job, left, _, keep):
        [case] = left
        scenarios.append(scenario_of(job, case))
        keep([result(case, "completed", None)])

    monkeypatch.setattr(sweep, "fly_all", resolve_only)
    run_campaign(str(tmp_path / "c.toml"), out=tmp_path / "out")
    file, *words = command_of(stored_rows(tmp_path / "out")[0], tmp_path / "out")
    scenarios.append(scenario_from(file, words[4::2]))

    monkeypatch.chdir(tmp_path)
    pairs = [*fixed.items(), *((key, value) for key, [value] in grid.items())]
    wanted = scenario_from(scenario, named or [f"{key}={value}" for key, value in pairs])
    assert [one.model_dump() for one in scenarios] == [wanted.model_dump()] * 2


@pytest.mark.slow
def test_refused_cases_are_no_flights_and_are_said(tmp_path):
    text = 'scenario = "hover"\n[set]\nduration = 3\n[grid]\n"vehicle.mass" = {}\n'
    (tmp_path / "some.toml").write_text(text.format([1.5, 9, -1]))
    done = hil("sweep", tmp_path / "some.toml", "--workers", 1, "--out", tmp_path / "some")
    summary = summary_of(tmp_path / "some")
    assert (done.returncode, summary["pass_rate"], summary["flown"]) == (0, 1.0, 1)
    assert summary["pass_rate_interval"] == pytest.approx([0.025, 1.0])
    assert "2 of 3 cases were refused" in done.stdout
    suite = ElementTree.parse(tmp_path / "some" / "junit.xml").getroot()
    assert (suite.get("failures"), suite.get("skipped")) == ("0", "2")


def test_a_campaign_without_a_flight_does_not_pass(in_process, tmp_path):
    (tmp_path / "c.toml").write_text('scenario = "hover"\nmin_pass_rate = 0\n[grid]\nheight = [500]\n')
    with pytest.raises(InputError, match="every case is refused"):
        run_campaign(str(tmp_path / "c.toml"), out=tmp_path / "out")


@pytest.mark.slow
def test_crashes_are_the_worst_cases(in_process, tmp_path):
    run_campaign(str(CAMPAIGNS / "crashes.toml"), out=tmp_path)
    worst = analysis.worst(stored_rows(tmp_path), 10)
    assert [row["outcome"] for row in worst] == ["crashed"] * 6 + ["aborted"] * 4
    assert worst[0]["touchdown_speed_m_s"] > worst[5]["touchdown_speed_m_s"] > 0.0
    for row in (worst[0], worst[-1]):
        assert flown_by_its_command(row, tmp_path) == verdict_of(row)
