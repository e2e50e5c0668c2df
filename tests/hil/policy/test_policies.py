import json
import math

import numpy as np
import pytest

from hil import InputError, load_scenario
from hil.gym import policy_metadata
from hil.policy.onnx_file import load_policy
from hil.runner.margins import flown_loop
from hil.safety.poses import LEVEL
from hil.stability.survey import plant_cases, survey
from tests.support.commands import hil, summary_of
from tests.support.policies import BIAS, WEIGHTS, save_policy

BRIEF = ("--set", "duration=8", "--set", "limits.rms_error=0.2", "--no-report")


@pytest.mark.slow
def test_a_policy_flies_the_stand_in_from_its_scenarios_folder(tmp_path):
    save_policy(tmp_path / "my policy.onnx", metadata=policy_metadata(50.0))
    (tmp_path / "s.toml").write_text('extends = "circle"\n[controller]\nname = "my policy.onnx"\n')
    assert hil("run", tmp_path / "s.toml", *BRIEF, "--out", tmp_path / "run").returncode == 0
    summary = summary_of(tmp_path / "run")
    assert summary["landed"]
    assert summary["shake_rad_s"] < 0.2


@pytest.mark.slow
def test_ga_takes_over_from_a_policy_that_flies_away(tmp_path):
    path = save_policy(tmp_path / "p.onnx", 0.0 * WEIGHTS, np.array([0.0, 0.3, 0.0, 0.0, 0.0]))
    done = hil("run", "circle", "--controller", path, *BRIEF, "--set", "height=20", "--out", tmp_path / "run")
    summary = summary_of(tmp_path / "run")
    assert (done.returncode, summary["outcome"], summary["landed"]) == (1, "aborted", True)


def test_its_margins_tell_the_gain_at_which_it_goes_unstable(tmp_path):
    def margins(factor):
        path = save_policy(tmp_path / f"{factor}.onnx", WEIGHTS * (factor, 1, 1, 1, 1), BIAS * factor)
        scenario = load_scenario("hover", [("controller.name", str(path))])
        return survey(flown_loop(scenario), [LEVEL], plant_cases(scenario.vehicle)[:1])[0]

    usual = margins(1.0)
    limit = 10.0 ** (usual.margins["thrust"].gain_up / 20.0)
    assert usual.response.is_stable
    assert 2.0 < limit < math.inf
    assert (margins(0.9 * limit).response.is_stable, margins(1.1 * limit).response.is_stable) == (True, False)


@pytest.mark.slow
def test_a_campaign_does_not_resume_with_another_policy_of_the_same_name(tmp_path):
    (tmp_path / "c.toml").write_text('scenario = "hover"\n[set]\nduration = 2\ncontroller.name = "p.onnx"\n')
    for factor in (1.0, 0.9):
        save_policy(tmp_path / "p.onnx", WEIGHTS * factor, BIAS * factor)
        assert hil("sweep", "c.toml", "--workers", 1, cwd=tmp_path).returncode == 0
    results = [json.loads(path.read_text().splitlines()[1]) for path in tmp_path.glob("runs/*/results.jsonl")]
    assert len({result["rms_error_m"] for result in results}) == 2


@pytest.mark.parametrize(
    ("made", "cause"),
    [
        ({"weights": WEIGHTS[1:]}, "does not take an observation of 37 numbers"),
        ({"weights": WEIGHTS[:, :4], "bias": BIAS[:4]}, "first output has 4 numbers"),
        ({"metadata": {"ga_hil.rate": "fast"}}, "must be from 5 to 1000"),
        ({"metadata": {"ga_hil.signals_version": "2"}}, "upgrade"),
        ({"metadata": policy_metadata(100.0)}, "trained at 100 Hz, but controller.rate is 50"),
    ],
)
def test_a_network_that_does_not_fit_is_refused(made, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_policy(str(save_policy(tmp_path / "p.onnx", **made))).rate(50.0)


@pytest.mark.parametrize(("content", "cause"), [(None, "cannot read the policy"), (b"text", "no ONNX model")])
def test_a_file_that_is_no_network_is_refused_before_the_flight(content, cause, tmp_path):
    if content:
        (tmp_path / "p.onnx").write_bytes(content)
    done = hil("run", "hover", "--controller", "p.onnx", cwd=tmp_path)
    assert (done.returncode, cause in done.stderr) == (2, True)


def test_an_action_that_is_not_finite_is_never_flown(tmp_path):
    policy = load_policy(str(save_policy(tmp_path / "p.onnx", bias=BIAS + np.inf)))
    with pytest.raises(ValueError, match="not finite"):
        policy([0.0] * len(WEIGHTS))
