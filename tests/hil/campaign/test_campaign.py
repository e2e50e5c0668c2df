import json
import shlex
import signal
import tomllib
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

from hil.campaign import analysis
from hil.campaign.cases import cases
from hil.campaign.model import load_campaign
from hil.errors import InputError
from hil.runner.margins import flown_loop
from hil.safety.poses import LEVEL
from hil.scenario import load_scenario
from hil.stability.survey import bears_delay, plant_cases, survey
from tests.support.campaigns import table
from tests.support.commands import BRISK, ROOT, background, hil, summary_of, wait_for

CAMPAIGN = """
description = "<b>bold</b>"
scenario = "circle"
samples = 8
sampling = "sobol"
min_pass_rate = 0.9
[set]
duration = 6
[grid]
"controller.gains.position_speed" = [0.3, 1.0, 8.0]
controller.gains.attitude_speed = [0.8, 1.2]
[random]
truth.mass_scale = { uniform = [0.9, 1.1] }
"wind.steady_ned.0" = { normal = [0, 2] }
description = { choice = ["=1+1", "it's"] }
"""


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    (folder / "study.toml").write_text(CAMPAIGN)
    return folder, hil("sweep", folder / "study.toml", "--workers", 2, "--out", folder / "my results")


@pytest.mark.slow
def test_a_campaign_gives_a_table_a_junit_file_and_a_gate(swept):
    folder, done = swept[0] / "my results", swept[1]
    rows, suite = table(folder), ElementTree.parse(folder / "junit.xml").getroot()
    failures = sum(row["outcome"] != "completed" for row in rows)
    assert (done.returncode, len(rows)) == (1, 48)
    assert 5 < failures < 40
    assert (suite.get("tests"), suite.get("failures")) == ("49", str(failures + 1))
    assert {row["description"] for row in rows} == {"'=1+1", "it's"}
    assert summary_of(folder)["sensitivities"][0]["key"] == "controller.gains.position_speed"


@pytest.mark.slow
def test_its_report_draws_and_its_worst_case_flies_again(swept, visit, tmp_path):
    page = visit(swept[0] / "my results" / "report.html")
    assert "<b>bold</b>" in page.locator(".verdict").inner_text()
    assert page.locator("#plot-map-0, #plot-sensitivity, #plot-rms_error_m").count() == 3
    case, command = (
        int(page.locator("td").first.inner_text()),
        shlex.split(page.locator("code").first.inner_text()),
    )
    hil("run", *command[3:], "--out", tmp_path, "--no-report")
    again, row = summary_of(tmp_path), table(swept[0] / "my results")[case]
    assert (again["outcome"], again["reason"]) == (row["outcome"], row["reason"])


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers_and_a_torn_store_resumes(swept, tmp_path):
    folder, _ = swept
    lines = (folder / "my results" / "results.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "results.jsonl").write_text("".join(lines[:20]) + lines[20][:30])
    done = hil("sweep", folder / "study.toml", "--workers", 1, "--out", tmp_path)
    assert "resuming: 19 of 48" in done.stderr
    assert table(tmp_path) == table(folder / "my results")
    assert hil("sweep", "thousand", "--out", tmp_path).returncode == 2


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(swept, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        hil("sweep", swept[0] / "study.toml", "--scheduler", cluster.scheduler_address, "--out", tmp_path)
    assert table(tmp_path) == table(swept[0] / "my results")


@pytest.mark.slow
def test_ctrl_c_keeps_what_was_flown(tmp_path):
    (tmp_path / "long.toml").write_text('scenario = "hover"\nsamples = 100000\n')
    store = tmp_path / "out" / "results.jsonl"
    with background(
        "sweep", tmp_path / "long.toml", "--out", store.parent, output=tmp_path / "said"
    ) as sweep:
        wait_for(lambda: store.exists() and store.read_text().count("\n") > 10)
        sweep.send_signal(signal.SIGINT)
        assert sweep.wait(60) == 1
    assert "the same command resumes" in (tmp_path / "said").read_text()
    assert {json.loads(line)["outcome"] for line in store.read_text().splitlines()[1:]} == {"completed"}


@pytest.mark.slow
def test_a_flight_that_kills_its_worker_or_is_refused_loses_nothing_else(tmp_path):
    (tmp_path / "c.toml").write_text(
        'scenario = "hover"\nmin_pass_rate = 0.1\n[set]\nduration = 3\n'
        'controller.name = "tests.support.plugins:Failing"\n'
        '[grid]\n"vehicle.mass" = [1.5, 9]\n"controller.options.how" = ["fine", "dies", "raises", "fine"]\n'
    )
    done = hil("sweep", tmp_path / "c.toml", "--out", tmp_path / "out", cwd=ROOT)
    assert [row["outcome"] for row in table(tmp_path / "out")] == [
        "completed",
        "lost",
        "aborted",
        "completed",
        *["refused"] * 4,
    ]
    assert done.returncode == 0


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_draws_follow_their_distributions(tmp_path, sampling):
    (tmp_path / "c.toml").write_text(
        f'samples = 1024\nsampling = "{sampling}"\n[random]\nheight = {{ normal = [10, 2] }}\n'
        '"wind.scale" = { log_uniform = [0.1, 10] }\nduration = { uniform = [5, 9] }\n'
    )
    drawn = np.array(
        [list(case.settings.values()) for case in cases(*load_campaign(str(tmp_path / "c.toml")))]
    )
    for values, law in zip(
        drawn.T, (stats.norm(10, 2), stats.loguniform(0.1, 10), stats.uniform(5, 4)), strict=True
    ):
        assert stats.kstest(values, law.cdf).statistic < (0.002 if sampling == "sobol" else 0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[grid]\n"wind.scael" = [1]', "did you mean wind.scale"),
        ('[random]\n"wind.scale" = { unifrom = [0, 1] }', "did you mean uniform"),
        ('[random]\n"wind.scale" = { uniform = [2, 1] }', "lowest value must come first"),
        ('[grid]\n"wind.scale" = 2', "wind.scale: expected a valid list"),
        ("samples = 1000000\n[grid]\nheight = [3, 4]", "limit is 1000000"),
    ],
)
def test_a_mistake_in_a_campaign_is_named(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_campaign(str(tmp_path / "c.toml"))


def test_the_ranking_finds_a_u_shape_and_the_interval_is_the_exact_one():
    draws = np.random.default_rng(0).uniform(-1, 1, (500, 3))
    results = [
        {
            "outcome": "completed",
            "rms_error_m": 3 * u * u + s + 2,
            "settings": {"u": u, "slope": s, "idle": i},
        }
        for u, s, i in draws
    ]
    u, slope, idle = analysis.sensitivities(results, ["idle", "slope", "u"])
    assert (u.key, slope.key, abs(u.trend) < 0.1, slope.trend > 0.4, idle.share < 0.02) == (
        "u",
        "slope",
        True,
        True,
        True,
    )
    assert analysis.pass_rate(results) == (1.0, pytest.approx(0.025 ** (1 / 500)), 1.0)


@pytest.mark.slow
def test_compare_prints_one_table(tmp_path):
    done = hil("compare", "circle", "--direct", "--seeds", "1-2", "--out", tmp_path)
    table = [
        [cell.strip() for cell in line.split("|")] for line in done.stdout.splitlines() if line[:2] == "| "
    ]
    rows = {row[1]: row[table[0].index("RMS error (m)")].partition("±")[0] for row in table}
    assert {"Shake (rad/s)", "Motor activity", "Heading error (deg)"} <= set(table[0])
    assert float(rows["ga"]) < min(float(rows["paper"]), float(rows["se3"]))
    assert [
        flight["seed"] for flight in json.loads((tmp_path / "comparison.json").read_text())["results"]["se3"]
    ] == [1, 2]


@pytest.mark.slow
def test_px4s_own_controller_is_a_baseline_on_the_stand_in(tmp_path):
    controllers = ["--controller", "px4", "--controller", "px4-tuned"]
    hil("compare", "circle", *controllers, "--seeds", "1", "--set", "duration=8", *BRISK, "--out", tmp_path)
    stock, tuned = (
        flights[0]["rms_error_m"]
        for flights in json.loads((tmp_path / "comparison.json").read_text())["results"].values()
    )
    assert 0.005 < tuned < stock / 2


@pytest.mark.slow
def test_tune_finds_gains_that_keep_the_margins(tmp_path):
    wanted = "--delay-margin", 0.12, "--phase-margin", 39, "--generations", 2
    done = hil("tune", "sih-quad", *wanted, "--set", "duration=6", "--out", tmp_path / "tuned.toml")
    assert done.returncode == 0
    tuned, stock = load_scenario(tmp_path / "tuned.toml"), load_scenario("sih-circle")
    assert tomllib.loads(done.stdout)["controller"]["gains"]["position"] == list(
        tuned.controller.gains.position
    )
    cases = plant_cases(tuned.vehicle)

    def least_phase(flown):
        return min(
            one.phase for point in survey(flown_loop(flown), [LEVEL], cases) for one in point.margins.values()
        )

    assert least_phase(tuned) >= 39 > least_phase(stock)
    assert bears_delay(flown_loop(tuned), [LEVEL], cases, 0.12)
