"""Emergencies and the ends of a path, in lockstep with a real PX4."""

import numpy as np
import pytest

from hil.telemetry.phase import Phase
from tests.support.commands import ROOT, Log, hil, settings, summary_of

DATA = ROOT / "tests" / "data"
STRONG = f"vehicle={DATA / 'strong.toml'}"


def run(folder, scenario, *changes, status=0):
    done = hil("run", scenario, "--sitl", *settings(*changes), "--no-report", "--out", folder)
    assert done.returncode == status, done.stdout
    return summary_of(folder), Log(folder)


def truth_during(log, *phases):
    """North, east, down and the speed downward."""
    times = log.time("flight_phase")[np.isin(log.get("flight_phase", "phase"), phases)]
    return log.get("vehicle_local_position_groundtruth", "x y z vz", times)


def reach(truth):
    return np.linalg.norm(truth[:, :2] - truth[0, :2], axis=1).max()


def test_a_wild_first_command_costs_centimetres(tmp_path):
    wild = "controller.name=tests.support.plugins:WildOnce", "controller.options.step=1"
    _, errors = run(tmp_path, "hover", *wild)[1].errors()
    print(f"{np.abs(errors[:, 2]).max():.3f} m of height at most")
    assert np.abs(errors[:, 2]).max() < 0.1


@pytest.mark.parametrize(("name", "scale"), [("rest-start", 1.34), ("rest-polynomial", 1.0)])
def test_a_path_from_rest_to_rest_is_all_that_is_flown(tmp_path, name, scale):
    summary, log = run(tmp_path, DATA / "paths" / f"{name}.toml", f"trajectory.time_scale={scale}")
    before, after = (reach(truth_during(log, phase)) for phase in (Phase.LEAD_IN, Phase.LEAD_OUT))
    print(f"{before:.3f} m before, {after:.3f} m after, {summary['rms_error_m']:.3f} m RMS")
    assert max(before, after) < 0.15


def test_a_vehicle_that_hovers_below_the_stock_least_thrust_flies_and_lands(tmp_path):
    summary, log = run(tmp_path, "hover", STRONG)
    highest = -log.get("vehicle_local_position_groundtruth", "z").min()
    print(f"{highest:.2f} m at the highest, {summary['rms_error_m']:.3f} m RMS")
    assert (summary["landed"], summary["rms_error_m"] < 0.06, highest < 4.0) == (True, True, True)


def test_a_climb_that_px4_cannot_stop_ends_the_run(tmp_path):
    summary, log = run(tmp_path, "hover", STRONG, "px4.parameters.MPC_THR_MIN=0.12", status=3)
    assert "MPC_THR_MIN" in summary["reason"]
    assert -log.get("vehicle_local_position_groundtruth", "z").min() < 60.0


@pytest.mark.parametrize(("cut", "drift"), [(0.22, 0.3), (0.6, 2.0)], ids=["a gap", "a failsafe"])
def test_a_descent_on_a_stuck_servo_outlives_a_cut_link(tmp_path, cut, drift):
    faults = f'faults=[{{kind="stuck_servo",at=1.0}},{{kind="link_cut",at=10.0,duration={cut}}}]'
    summary, log = run(tmp_path, "hover", "tilt.angle_deg=45", "duration=3", "height=6", faults, status=1)
    began = next(one.timestamp / 1e6 for one in log.ulog.logged_messages if "begins: link_cut" in one.message)
    descent = truth_during(log, Phase.DESCENDING, Phase.GROUND_CONTACT, Phase.TOUCHED_DOWN)
    print(f"{reach(descent):.2f} m of drift, {descent[:, 3].max():.1f} m/s at most: {summary['reason']}")
    assert log.entered("descending") < began < log.entered("touched down") - 3.0
    assert (summary["outcome"], summary["landed"], reach(descent) < drift) == ("aborted", True, True)
    assert summary["reason"].endswith("we landed it")


def test_a_normal_ending_does_not_hand_over_a_stuck_servo(tmp_path):
    stuck = 'faults=[{kind="stuck_servo",at=1.0}]'
    summary, _ = run(tmp_path, "hover", "tilt.angle_deg=19", "duration=3", stuck, status=1)
    assert (summary["landed"], summary["reason"].endswith("we landed it")) == (True, True)
