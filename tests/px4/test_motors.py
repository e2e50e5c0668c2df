"""The motors themselves, over uXRCE-DDS."""

import contextlib
import math
import random
from pathlib import Path

import numpy as np
import pytest
from pyulog import ULog

from hil import RunMode, RunOptions, TorquePath, fly, load_scenario
from hil.policy.onnx_file import policy_metadata
from hil.px4.ports import Port
from hil.runner.margins import flown_loop
from hil.runner.motor_port import MotorPort
from hil.runner.px4_process import takes_motor_commands
from hil.safety.poses import LEVEL
from hil.stability.survey import plant_cases, survey
from tests.support.commands import Log, hil, summary_of
from tests.support.links import Cable
from tests.support.policies import on_the_motors, save_policy
from tests.support.vehicles import SIX_ARMS_180

PITCH_30 = str(Path(SIX_ARMS_180).with_name("pitch30.toml"))
NOSE_UP = {"vehicle": SIX_ARMS_180, "attitude__pitch_deg": 90.0}


@pytest.fixture
def with_motors(any_build):
    if not takes_motor_commands(any_build):
        pytest.skip("the motors need PX4 v1.15 or later, with uxrce_dds_client")
    return any_build


def on_motors(name, folder, build=None, speed=None, **changes):
    flown = load_scenario(name, [(key.replace("__", "."), value) for key, value in changes.items()])
    options = RunOptions(
        mode=RunMode.SITL, px4=build, speed=speed, torque_path=TorquePath.MOTORS, out=folder, report=False
    )
    summary = fly(flown, options)
    print(f"{name} {changes}: {summary.rms_error_m} m, shake {summary.shake_rad_s}; {summary.reason}")
    print(f"at most {summary.max_error_m} m; {summary.rms_attitude_error_deg} deg off")
    return summary


def height_lost(log, start, span=math.inf):
    """From `start` seconds into the tracking."""
    since = log.time("vehicle_local_position_groundtruth") - log.entered("tracking") - start
    down = log.get("vehicle_local_position_groundtruth", "z")[(since >= 0.0) & (since < span)]
    print(f"from {start} s it lost {down.max() - down[0]:.2f} m")
    return down.max() - down[0]


def px4s_log(folder, topic):
    [file] = folder.glob("px4/log/*/*.ulg")
    return ULog(str(file), [topic]).get_dataset(topic).data


def test_rose_rough_with_direct_actuator_in_px4s_own_log(with_motors, tmp_path):
    summaries = [on_motors("rose-rough", tmp_path / str(seed), with_motors, seed=seed) for seed in (1, 2, 3)]
    assert {(one.outcome, one.landed) for one in summaries} == {("completed", True)}
    assert np.mean([one.rms_error_m for one in summaries]) <= 0.025
    assert max(one.shake_rad_s for one in summaries) < 0.2
    assert px4s_log(tmp_path / "1", "offboard_control_mode")["direct_actuator"].all()


def test_a_point_is_held_in_full_pose(with_motors, tmp_path):
    summary = on_motors("pose", tmp_path, with_motors, truth__rough=True)
    assert (summary.outcome, summary.landed) == ("completed", True)
    assert summary.rms_error_m < 0.02
    assert summary.rms_attitude_error_deg < 1.5


def test_six_arms_hold_30_degrees_of_pitch(with_motors, tmp_path):
    summary = on_motors(PITCH_30, tmp_path, with_motors)
    assert (summary.outcome, summary.landed) == ("completed", True)
    assert summary.rms_error_m < 0.02
    assert summary.rms_attitude_error_deg < 1.0


def test_hinges_that_turn_right_round_hold_the_nose_straight_up(with_motors, tmp_path):
    summary = on_motors(PITCH_30, tmp_path, with_motors, **NOSE_UP)
    assert (summary.outcome, summary.landed) == ("completed", True)
    assert summary.rms_attitude_error_deg < 2.0
    assert summary.shake_rad_s < 0.05


def test_and_turn_the_vehicle_over(with_motors, tmp_path):
    summary = on_motors("pose", tmp_path, with_motors, vehicle=SIX_ARMS_180, truth__rough=True, duration=36.0)
    assert (summary.outcome, summary.landed) == ("completed", True)
    assert np.abs(Log(tmp_path).get("vehicle_attitude_groundtruth", "q")[:, 1]).max() > 0.999
    assert summary.rms_error_m < 0.05
    assert summary.shake_rad_s < 0.2


@pytest.mark.parametrize("fault", ["link_cut_xrce", "link_cut"])
def test_a_link_that_fails_with_the_nose_straight_up(fault, allocator, tmp_path):
    summary = on_motors(PITCH_30, tmp_path, height=6.0, faults=[{"kind": fault, "at": 5.0}], **NOSE_UP)
    assert summary.outcome != "crashed"
    assert height_lost(Log(tmp_path), 5.0, 3.0) < 3.0


def test_a_policy_acts_on_the_motors_and_rings_where_its_margins_say(tmp_path):
    def with_gain(gain):
        weights = on_the_motors(load_scenario("circle").vehicle, gain)
        return str(save_policy(tmp_path / f"{gain}.onnx", *weights, policy_metadata(125.0)))

    summary = on_motors("circle", tmp_path / "run", controller__name=with_gain(1.0))
    assert (summary.outcome, summary.landed) == ("completed", True)
    assert summary.shake_rad_s < 0.2

    flown = load_scenario(
        "hover", [("controller.name", with_gain(1.0)), ("controller.torque_path", "motors")]
    )
    [point] = survey(flown_loop(flown), [LEVEL], plant_cases(flown.vehicle)[:1])
    limit = 10.0 ** (point.margins["roll"].gain_up / 20.0)
    for share in (0.9, 1.3):
        policy = with_gain(share * limit)
        summary = on_motors("hover", tmp_path / str(share), duration=6.0, height=3.0, controller__name=policy)
        assert (summary.outcome == "completed") == (share < 1.0)


@pytest.mark.parametrize(
    ("vehicle", "law"),
    [
        ("tricopter", "ga"),
        ("canted-hex", "ga"),
        ("omni-octo", "ga"),
        ("tiltquad", "se3"),
        ("tiltquad", "paper"),
    ],
)
def test_other_vehicles_and_laws(vehicle, law, tmp_path):
    summary = on_motors("circle", tmp_path, vehicle=vehicle, controller__name=law, truth__rough=law == "ga")
    assert (summary.outcome, summary.landed) == ("completed", True)
    assert summary.shake_rad_s < 0.2


@pytest.mark.parametrize("at", np.linspace(1.0, 24.0, 20).round(2).tolist())
def test_px4_recovers_from_a_cut_link(at, tmp_path):
    summary = on_motors("rose", tmp_path, faults=[{"kind": "link_cut", "at": at}])
    log = Log(tmp_path)
    tail = log.get("vehicle_angular_velocity_groundtruth", "xyz")[-25:]
    assert summary.outcome != "crashed"
    assert height_lost(log, at) < 2.0
    assert np.abs(tail[:, :2]).max() < 1.0
    # Hold turns the nose towards its point, at up to 60 degrees a second.
    assert tail[-1, 2] == pytest.approx(px4s_log(tmp_path, "vehicle_rates_setpoint")["yaw"][-1], abs=0.3)
    assert abs(log.get("tilt_status", "angle")[-1]) < math.radians(1.0)


def test_without_the_second_link_the_rate_loop_flies_on_and_lands(allocator, tmp_path):
    summary = on_motors("rose", tmp_path, faults=[{"kind": "link_cut_xrce", "at": 15.0}])
    assert (summary.outcome, summary.landed) == ("aborted", True)
    assert summary.reason.endswith("so PX4's rate loop flew on")
    assert not px4s_log(tmp_path, "vehicle_status")["failsafe"].any()
    assert np.linalg.norm(Log(tmp_path).errors()[1], axis=1).max() < 0.5


def test_px4_sets_its_topics_up_over_a_link_that_loses_and_repeats(with_motors, tmp_path, monkeypatch):
    chance, attach = random.Random(1), MotorPort.attach

    def unreliably(carry):
        def bad_line(data):
            is_set_up = data[1] == 0x01  # samples are never sent again, so their loss is another test's
            for _ in range(1 if is_set_up else chance.choices((0, 1, 2), (1, 8, 1))[0]):
                carry(data)

        return bad_line

    def attach_by_a_bad_line(motors, *arguments, **options):
        attach(motors, *arguments, **options)
        motors.port.on_data = unreliably(motors.port.on_data)
        motors.port.send = unreliably(lambda data: Port.send(motors.port, data))

    monkeypatch.setattr(MotorPort, "attach", attach_by_a_bad_line)
    # In real time, since PX4's client waits on the wall clock before it asks again.
    assert on_motors("hover", tmp_path, with_motors, 1.0, duration=2.0, height=2.5).outcome == "completed"


def test_rose_in_hitl_at_a_real_lines_speed(board, stack, tmp_path):
    second = stack.enter_context(contextlib.closing(Cable(baud=921_600)))
    first = board(xrce=second.ends[0])
    words = "--hitl", first.ends[1], "--torque-path", "motors", "--xrce", second.ends[1], "--no-report"
    done = hil("run", *words, "--out", tmp_path / "run")
    summary, log = summary_of(tmp_path / "run"), Log(tmp_path / "run")
    print(done.stdout, *(line for line in log.messages if "check: " in line and "link" in line), sep="\n")
    assert (done.returncode, summary["landed"]) == (0, True), done.stdout + done.stderr
    print(f"kB/s down and up: {np.array(second.sent) / log.time('flight_phase')[-1] / 1e3}")
    assert summary["rms_error_m"] < 0.03
