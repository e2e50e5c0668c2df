"""PX4's HITL code, without lockstep, at the far end of a serial line."""

import math

import numpy as np
import pytest

from tests.support.commands import Log, hil, summary_of


def fly_rose(cable, folder):
    done = hil("run", "--hitl", cable.ends[1], "--out", folder)
    assert done.returncode == 0, done.stdout + done.stderr
    summary, log = summary_of(folder), Log(folder)
    print(done.stdout)
    assert summary["rms_error_m"] < 0.10
    assert summary["landed"]
    assert abs(log.get("tilt_status", "angle").max() - math.pi / 4) < 0.03
    return summary, log


def test_rose_over_a_serial_line(board, tmp_path):
    cable = board()
    summary, log = fly_rose(cable, tmp_path / "run")
    assert {"jitter_p99", "latency_p99"} <= summary["timing_ms"].keys()
    ticks = log.time("vehicle_local_position_groundtruth") / 0.004
    assert np.abs(ticks - ticks.round()).max() < 1e-3, "the steps left the 250 Hz grid"
    print(f"kB/s down and up: {np.array(cable.sent) / ticks[-1] / 4}")


def test_old_firmware_is_sent_torque_itself(board, tmp_path):
    _, log = fly_rose(board(old=True), tmp_path / "run")
    assert "sending torque as SET_ACTUATOR_CONTROL_TARGET" in log.messages


def test_new_firmware_is_refused_that_message(board, tmp_path):
    done = hil(
        "run", "--hitl", board().ends[1], "--torque-path", "actuator-controls", "--out", tmp_path / "run"
    )
    assert (done.returncode, summary_of(tmp_path / "run")["landed"]) == (3, True)
    assert "only PX4 up to v1.13" in done.stdout


def test_firmware_without_outputs_is_refused_with_the_remedy(board, tmp_path):
    done = hil("run", "--hitl", board(outputs=False).ends[1], "--out", tmp_path / "run")
    assert done.returncode == 3
    assert "pwm_out_sim" in done.stdout


def test_a_px4_that_is_not_in_hitl_mode_is_refused_with_the_remedy(vehicle, tmp_path):
    done = hil("run", "--hitl", vehicle().add_serial_line(), "--out", tmp_path / "run")
    assert done.returncode == 3
    assert "SYS_HITL" in done.stdout


def test_a_board_is_flown_three_times_without_a_hand(board, tmp_path):
    cable = board()
    for run in range(3):
        folder = tmp_path / f"run-{run}"
        done = hil("run", "circle", "--hitl", cable.ends[1], "--no-report", "--out", folder)
        assert (done.returncode, summary_of(folder)["landed"]) == (0, True), done.stdout + done.stderr
        print(summary_of(folder)["rms_error_m"])
        assert (len(cable.boots), "estimate starts" in done.stdout + done.stderr) == (run + 2, False)


def test_indoors_over_a_serial_line(board, tmp_path):
    done = hil("run", "indoor", "--hitl", board(scenario="indoor").ends[1], "--out", tmp_path / "run")
    print(done.stdout)
    assert (done.returncode, summary_of(tmp_path / "run")["landed"]) == (0, True), done.stdout + done.stderr


def test_four_hinges_hold_a_pose_over_a_serial_line(allocator, board, tmp_path):
    done = hil("run", "pose", "--hitl", board(scenario="pose").ends[1], "--out", tmp_path / "run")
    print(done.stdout)
    assert "warning margins" not in done.stderr
    assert (done.returncode, summary_of(tmp_path / "run")["landed"]) == (0, True), done.stdout + done.stderr


@pytest.mark.parametrize(
    "words",
    [["--controller", "examples.mpc:LinearMpc", "--set", "controller.rate=50"], []],
    ids=["mpc", "ga"],
)
def test_the_mpc_example_on_the_wall_clock(board, tmp_path, words):
    done = hil("run", "circle", *words, "--hitl", board().ends[1], "--no-report", "--out", tmp_path / "run")
    print(done.stdout, summary_of(tmp_path / "run")["rms_estimated_error_m"])
    assert done.returncode == 0, done.stdout + done.stderr
