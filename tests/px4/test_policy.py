"""A policy flies a real PX4 as it flies the environment."""

import gymnasium
import numpy as np

from hil import load_scenario
from tests.support.commands import hil, settings, summary_of
from tests.support.policies import act, save_policy


def test_a_policys_error_on_px4_is_that_of_the_environment(build, tmp_path):
    scenario = load_scenario("circle", [("truth.rough", True)])
    worlds = gymnasium.make_vec("hil.gym:ga_hil/Track-v0", 16, scenario=scenario)
    observations = worlds.reset(seed=1)[0]
    errors = []
    for _ in range(1000):
        observations, _, _, _, info = worlds.step(act(observations))
        errors.append(np.linalg.norm(info["position_error"], axis=1))
    in_training = np.sqrt(np.mean(np.square(errors[200:])))

    policy = save_policy(tmp_path / "pid.onnx")
    rough = settings("truth.rough=true", "limits.rms_error=0.3")
    done = hil(
        "run", "circle", "--sitl", "--px4", build, "--controller", policy, *rough, "--out", tmp_path / "run"
    )
    summary = summary_of(tmp_path / "run")
    print(in_training, summary)
    assert (done.returncode, summary["landed"]) == (0, True)
    assert 0.7 < summary["rms_error_m"] / in_training < 1.4
    assert summary["shake_rad_s"] < 0.2


def test_a_policy_flies_in_hitl(board, tmp_path):
    policy = save_policy(tmp_path / "pid.onnx")
    flight = ["circle", "--hitl", board().ends[1], "--controller", policy, *settings("limits.rms_error=0.3")]
    done = hil("run", *flight, "--no-report", "--out", tmp_path / "run")
    print(done.stdout)
    assert (done.returncode, summary_of(tmp_path / "run")["landed"]) == (0, True)
