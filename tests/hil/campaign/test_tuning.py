"""A plug-in's options, searched and swept."""

import csv
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from hil.campaign.knobs import options_of, turned
from hil.campaign.tuning import WantedMargins, tune
from hil.errors import InputError
from tests.support.bench import scenario
from tests.support.commands import hil, settings, summary_of

PD = """
import numpy as np

import gacore


class Pd:
    def __init__(self, airframe, kp=1, kd=1.5, unused=3.0, steps=2):
        self.body, self.kp, self.kd = airframe.body, kp, kd
        self.kd += sum(0.1 for _ in range(steps))

    def control(self, now):
        target = now.target()
        feedback = self.kp * (target.position - now.position) + self.kd * (target.velocity - now.velocity)
        demand = (0.0, 0.0, self.body.gravity) - (target.acceleration + feedback)
        x, y, z = demand / np.linalg.norm(demand)
        quaternion = np.array([1.0 + z, -y, x, 0.0])
        thrust = self.body.mass * np.linalg.norm(demand)
        return gacore.AttitudeCommand(thrust, quaternion / np.linalg.norm(quaternion))
"""


def with_options(airframe, gain=2, axes=(1.0, -2.0), off=0.0, name="a", switch=True, ragged=(1, (2, 3))): ...


@pytest.fixture(scope="module")
def flown():
    return scenario(controller={"name": "mine:Law", "options": {"gain": 3, "more": 0.5}})


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.setattr("hil.campaign.knobs.imported_class", lambda _: with_options)


def test_the_numbers_among_the_defaults_and_the_scenarios_options_are_searched(flown):
    options = options_of(flown.controller, [])
    at_start = turned(flown, options, [option.start for option in options]).controller.options
    assert at_start == {"gain": 3.0, "axes": [1.0, -2.0], "more": 0.5}
    assert [option.at(option.bounds[1]) for option in options] == [30.0, [10.0, -20.0], 5.0]


@hypothesis_settings(max_examples=25)
@given(st.floats(-10.0, 10.0), st.floats(0.01, 10.0))
def test_a_range_is_searched_from_end_to_end(flown, low, width):
    [option] = options_of(flown.controller, [f"off={low}:{low + width}"])
    assert option.bounds[0] <= option.start <= option.bounds[1]
    np.testing.assert_allclose(
        list(map(option.at, option.bounds)), [low, low + width], rtol=1e-3, atol=1e-300
    )


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ("gian", "did you mean gain"),
        ("name", "no numeric option 'name'"),
        ("off", "give its range"),
        ("gain=3:1", "such as gain=1:8"),
        ("axes=1:2", "a single number"),
    ],
)
def test_an_option_that_cannot_be_searched_says_why(flown, chosen, message):
    with pytest.raises(InputError, match=message):
        options_of(flown.controller, [chosen])


@pytest.mark.parametrize(("name", "message"), [("mine.onnx", "train it again"), ("ga", "has none")])
def test_a_policy_and_a_built_in_law_have_no_options(name, message):
    with pytest.raises(InputError, match=message):
        tune(scenario(controller__name=name), WantedMargins(6.0, 35.0, 0.08), 1, print, ["kp"])


BRIEF = settings("duration=1.5", "wind.steady_ned=[0,5,0]", "vehicle.drag=0.03", "controller.rate=50")


@pytest.mark.slow
def test_soft_gains_are_tuned_into_a_scenario_that_flies_better_from_anywhere(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "pd.py").write_text(PD)
    words = ["sih-quad", "--scenario", "hover", "--controller", "lab/pd.py:Pd", *BRIEF, "--generations", 4]
    done = hil("tune", *words, "--delay-margin", 0.04, "--out", "lab/tuned.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "leaving unused as it is" in done.stderr
    options = tomllib.loads(done.stdout)["controller"]["options"]
    assert {name: type(value) for name, value in options.items()} == {"kp": float, "kd": float, "steps": int}

    moved = (tmp_path / "lab").rename(tmp_path / "moved")
    assert hil("", "margins", moved / "tuned.toml", "--out", tmp_path / "margins.html").returncode == 0
    soft = settings("controller.options.kp=1", "controller.options.kd=1.5")
    for name, keys in (("tuned", []), ("soft", soft)):
        hil("run", moved / "tuned.toml", "--direct", *keys, "--no-report", "--out", tmp_path / name)
    assert summary_of(tmp_path / "tuned")["rms_error_m"] < 0.7 * summary_of(tmp_path / "soft")["rms_error_m"]


@pytest.mark.slow
def test_a_campaign_sweeps_a_plug_ins_option(tmp_path):
    (tmp_path / "pd.py").write_text(PD)
    (tmp_path / "sweep.toml").write_text(
        'scenario = "circle"\nmin_pass_rate = 0.0\n[set]\nduration = 5\ncontroller.name = "pd.py:Pd"\n'
        "[grid]\ncontroller.options.kp = [1, 4]\n"
    )
    hil("sweep", tmp_path / "sweep.toml", "--workers", 1, "--out", tmp_path / "out")
    with (tmp_path / "out" / "results.csv").open() as file:
        errors = {row["controller.options.kp"]: float(row["rms_error_m"]) for row in csv.DictReader(file)}
    assert errors["4"] < 0.7 * errors["1"]
