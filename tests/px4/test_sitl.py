"""The bridge in lockstep with a real PX4."""

import itertools
import json
import math
import os
import signal
import time

import numpy as np
import pytest

from hil.px4.modes import Mode
from hil.runner import px4_process
from tests.support.checks import assert_smooth_hand_overs
from tests.support.commands import (
    Log,
    background,
    children,
    hil,
    settings,
    summary_of,
    wait_for,
    wait_for_text,
)
from tests.support.tutorial import follow_tutorial

MISMATCH = ["truth.mass_scale=1.15", "truth.drag_scale=1.3", "truth.centre_of_gravity=[0.00707,0.00707,0]"]


def fly(folder, *arguments):
    done = hil("run", *arguments, "--sitl", "--no-report", "--out", folder)
    summary = summary_of(folder)
    assert (done.returncode, summary["autopilot"], summary["landed"]) == (0, "px4", True), done.stdout
    return summary


def test_rose_with_smooth_hand_overs_and_px4s_own_log(tmp_path, instance, visit):
    folder = tmp_path / "with a space"
    assert fly(folder, "--instance", instance, *settings("log.rate=250"))["rms_error_m"] < 0.04
    assert not px4_process.is_running(instance)
    log = Log(folder)
    assert_smooth_hand_overs(
        log.get("flight_phase", "phase"),
        log.get("actuator_motors", "control")[:, [0, 3, 4, 5]],
        log.get("tilt_status", "angle"),
    )

    # PX4's own record of the torque that its rate loop made from our setpoints.
    [own] = (folder / "px4" / "log").rglob("*.ulg")
    theirs = Log(own)
    for topic in {data.name for data in log.ulog.data_list} & {data.name for data in theirs.ulog.data_list}:
        assert (
            log.ulog.get_dataset(topic).data.keys() - {"windspeed_down"}
            <= theirs.ulog.get_dataset(topic).data.keys()
        ), topic
    moments = theirs.time("vehicle_torque_setpoint")
    moments = moments[(moments > log.entered("tracking")) & (moments < log.entered("lead out"))]
    made, asked = (
        theirs.get("vehicle_torque_setpoint", "xyz", moments),
        log.get("vehicle_torque_setpoint", "xyz", moments - 0.006),
    )
    assert min(np.corrcoef(made[:, axis], asked[:, axis])[0, 1] for axis in (0, 1)) > 0.6
    hil("report", own, "--out", tmp_path / "theirs.html")
    assert visit(tmp_path / "theirs.html").locator("#plot-position, #plot-attitude, #plot-path").count() == 3


@pytest.mark.parametrize(("changes", "limit"), [(MISMATCH, 0.07), (["link.command_delay=0.04"], 0.10)])
def test_rose_with_a_wrong_model_or_a_slow_link(tmp_path, changes, limit):
    assert fly(tmp_path / "run", *settings(*changes))["rms_error_m"] < limit


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        (["rose-rough"], 0.04),
        (["race"], 0.045),
        (["rose", "--plant", "mujoco"], 0.03),
        (["circle", *settings("vehicle=nano")], 0.06),
        *((settings(f"vehicle={name}"), 0.06) for name in ("many", "front-pair", "measured")),
    ],
)
def test_other_plants_and_vehicles(tmp_path, arguments, limit):
    if "mujoco" in arguments:
        pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    assert fly(tmp_path / "run", *arguments)["rms_error_m"] < limit


@pytest.mark.parametrize(
    "arguments", [["rose-reversed-servo"], ["rose-stuck-servo", *settings("faults.0.at=14")]]
)
def test_a_failed_servo_ends_in_a_gentle_landing(tmp_path, arguments):
    assert hil("run", *arguments, "--sitl", "--no-report", "--out", tmp_path).returncode == 1
    summary, truth = summary_of(tmp_path), Log(tmp_path).get("vehicle_local_position_groundtruth", "z vz")
    assert (summary["outcome"], summary["landed"], "servo" in summary["reason"]) == ("aborted", True, True)
    assert (summary["max_error_m"] < 1.0, truth[truth[:, 0] > -1.0, 1].max() < 2.0) == (True, True)


def test_flip_and_dash(tmp_path):
    assert fly(tmp_path / "flip", "flip")["height_lost_m"] > 1.0
    auto, fixed = (
        fly(tmp_path / "auto", "dash"),
        fly(tmp_path / "fixed", "dash", *settings("tilt.mode=fixed")),
    )
    assert auto["rms_pitch_deg"] < fixed["rms_pitch_deg"] / 4
    assert auto["rms_error_m"] < 1.5 * fixed["rms_error_m"]


@pytest.mark.parametrize(
    "origin",
    [(47.4, 8.5, 488), (-33.9, 151.2, 20), (61.2, -149.9, 1500)],
    ids=["Zurich", "Sydney", "Anchorage"],
)
def test_it_arms_and_hovers_anywhere(tmp_path, origin):
    place = [
        f"origin.{key}={value}"
        for key, value in zip(("latitude", "longitude", "altitude"), origin, strict=True)
    ]
    summary, log = fly(tmp_path, "hover", *settings(*place)), Log(tmp_path)
    print(origin, summary["rms_error_m"])
    assert summary["rms_error_m"] < 0.05
    assert abs(
        log.get("vehicle_local_position_groundtruth", "heading", log.entered("lead out"))
    ) < math.radians(3)


def test_each_firmware_flies_the_rose_and_indoors_with_the_tilt(any_build, tmp_path):
    for scenario, limit in (("rose", 0.03), ("indoor", 0.015)):
        summary, log = fly(tmp_path / scenario, scenario, "--px4", any_build), Log(tmp_path / scenario)
        asked, flown = np.abs(log.get("tilt_status", "command angle")).max(axis=0)
        assert (summary["rms_error_m"] < limit, flown) == (True, pytest.approx(asked, rel=0.02))
        assert asked > 0.25


def test_a_running_px4_is_used_and_left_running(start_px4, newest_route, instance, tmp_path):
    px4 = start_px4({})
    done = hil(
        "run",
        "hover",
        "--sitl",
        "--instance",
        instance,
        "--out",
        tmp_path / "run",
        env={"PX4_DIR": str(tmp_path)},
    )
    assert (done.returncode, px4.diagnosis(), (tmp_path / "run" / "px4").exists()) == (0, None, False), (
        done.stdout
    )
    assert ("started without its gimbal module" in done.stderr) == (newest_route == "gimbal")
    again = hil(
        "run", "hover", "--sitl", "--instance", instance, env={"PX4_DIR": str(tmp_path)}, cwd=tmp_path
    )
    assert (again.returncode, "restart it" in again.stderr) == (3, True)


def test_a_link_that_comes_back_does_not_return_the_vehicle(tmp_path):
    changes = settings("tilt.angle_deg=45", "faults.0.duration=0.6", "safety.max_state_age=1", "height=6")
    assert hil("run", "cut-link", "--sitl", *changes, "--no-report", "--out", tmp_path).returncode == 1
    summary, [own] = summary_of(tmp_path), (tmp_path / "px4" / "log").rglob("*.ulg")
    assert ("its failsafe took the vehicle" in summary["reason"], summary["landed"]) == (True, True)
    armed = Log(own).get("vehicle_status", "arming_state") == 2  # disarming ends the failsafe
    modes = [mode for mode, _ in itertools.groupby(Log(own).get("vehicle_status", "nav_state")[armed])]
    assert modes.count(Mode.OFFBOARD.nav_state) == 1


def test_a_runner_that_is_started_first_is_joined_by_px4(start_px4, instance, stack, tmp_path):
    output, no_build = tmp_path / "runner.txt", {"PX4_DIR": str(tmp_path)}
    runner = stack.enter_context(
        background(
            "run", "hover", "--sitl", "--instance", instance, output=output, env=no_build, cwd=tmp_path
        )
    )
    time.sleep(1.5)
    start_px4({})
    assert runner.wait(120) == 0, output.read_text()


def test_refused_arming_is_reported_with_px4s_reasons(tmp_path):
    done = hil("run", "hover", "--sitl", *settings("px4.parameters.SYS_HAS_NUM_DIST=1"), "--out", tmp_path)
    assert done.returncode == 3
    assert "Distance Sensor" in done.stdout


@pytest.fixture
def flying(stack, tmp_path, instance):
    output = tmp_path / "out"
    runner = stack.enter_context(
        background("run", "--sitl", "--instance", instance, "--out", tmp_path / "run", output=output)
    )
    wait_for_text(output, "tracking 40%", runner)
    [px4] = children(runner)
    return runner, px4


@pytest.mark.parametrize("paused", [0, 1], ids=["runner", "px4"])
def test_a_pause_of_five_seconds_changes_nothing(flying, tmp_path, paused):
    pid = (flying[0].pid, flying[1])[paused]
    os.kill(pid, signal.SIGSTOP)
    time.sleep(5.0)
    os.kill(pid, signal.SIGCONT)
    assert flying[0].wait(120) == 0
    assert summary_of(tmp_path / "run")["rms_error_m"] < 0.04


@pytest.mark.parametrize(
    ("number", "diagnosis"), [(signal.SIGKILL, "killed by SIGKILL"), (signal.SIGSTOP, "PX4 has been stopped")]
)
def test_a_dead_or_silent_px4_ends_the_run(flying, tmp_path, instance, number, diagnosis):
    os.kill(flying[1], number)
    assert flying[0].wait(60) == 3
    assert diagnosis in summary_of(tmp_path / "run")["reason"]
    assert not px4_process.is_running(instance)


def test_px4_does_not_outlive_a_killed_runner(flying, instance):
    assert px4_process.is_running(instance)
    flying[0].kill()
    wait_for(lambda: not px4_process.is_running(instance), 10)


def test_flights_side_by_side(tmp_path):
    hil(
        "compare",
        "hover",
        "--sitl",
        "--controller",
        "ga",
        "--controller",
        "px4",
        "--seeds",
        "1",
        "--workers",
        2,
        "--out",
        tmp_path,
    )
    results = json.loads((tmp_path / "comparison.json").read_text())["results"]
    assert [flights[0]["outcome"] for flights in results.values()] == ["completed"] * 2


def test_the_tutorial(tmp_path):
    flights = follow_tutorial(tmp_path, sitl=True)
    assert [(flight["autopilot"], flight["landed"]) for flight in flights] == [("px4", True)] * 3


def test_the_mpc_example_at_50_hz(tmp_path):
    mpc = ["--controller", "examples.mpc:LinearMpc", *settings("controller.rate=50")]
    errors = [
        fly(tmp_path / name, "circle", *words)["rms_error_m"] for name, words in (("mpc", mpc), ("ga", []))
    ]
    print(errors)
    assert errors[0] < 0.1
