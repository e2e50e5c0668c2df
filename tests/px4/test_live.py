"""Planners that were written for PX4 fly a real one through us."""

import subprocess
import sys
import time

import numpy as np
import pytest

from hil.px4.modes import Mode
from hil.px4.wire import mavlink
from tests.support.commands import ROOT, Log, background, settings, summary_of, wait_for, wait_for_text
from tests.support.own_network import in_own_network, needs_dds
from tests.support.planner import Planner, circle, free_port, target

ROUGH = settings("truth.rough=true")


@pytest.fixture
def fly(stack, tmp_path, awake_cores):
    def start(*arguments, reference=None):
        port, output = free_port(), tmp_path / "out"
        words = *arguments, "--reference", reference or f"udp://127.0.0.1:{port}", "--out", tmp_path / "run"
        return stack.enter_context(background("run", *words, output=output)), port, output

    return start


def true_path(log, time=None, fields="x y z"):
    topic = "vehicle_local_position_groundtruth"
    return np.column_stack([log.get(topic, field, time) for field in fields.split()])


def test_a_mavsdk_script_flies_a_square(fly, build, tmp_path):
    runner, port, _ = fly("--sitl", "--px4", build, *ROUGH)
    script = [sys.executable, ROOT / "examples" / "mavsdk_square.py", f"udpout://127.0.0.1:{port}"]
    assert "landed" in subprocess.run(script, capture_output=True, text=True, timeout=240, check=True).stdout
    status, summary = runner.wait(60), summary_of(tmp_path / "run")
    print(summary)
    assert (status, summary["landed"], summary["autopilot"]) == (0, True, "px4")
    path = true_path(Log(tmp_path / "run"))
    for corner in ((3, 0, -3), (3, 3, -3), (0, 3, -3)):
        assert np.linalg.norm(path - corner, axis=1).min() < 0.25


@pytest.mark.parametrize(
    ("sending", "most"),
    [
        ("mavlink", 0.05),
        *(pytest.param(way, 0.03, marks=needs_dds) for way in ("motion 50", "motion 500", "position 50")),
    ],
)
@in_own_network
def test_a_streamed_circle_is_tracked_and_its_killed_sender_leaves_a_hover(
    fly, build, stack, tmp_path, sending, most
):
    """Over ROS 2 the sender gives the whole motion or the position alone, at so many Hz."""
    flags = "circle", "--sitl", "--px4", build, *ROUGH, *settings("duration=100")
    runner, port, output = fly(*flags, reference=None if sending == "mavlink" else "ros2")
    program = (
        ["planner", str(port)] if sending == "mavlink" else ["offboard.dds_circle", *sending.split(), "120"]
    )
    sender = subprocess.Popen([sys.executable, "-m", f"tests.support.{program[0]}", *program[1:]], cwd=ROOT)
    stack.callback(sender.wait)
    stack.callback(sender.kill)
    wait_for_text(output, "phase: tracking", runner)
    time.sleep(20.0)
    sender.kill()
    status, summary, log = runner.wait(90), summary_of(tmp_path / "run"), Log(tmp_path / "run")
    heard = log.time("trajectory_setpoint")
    # Against the circle as the sender had it, so that the governor's own error and delay count.
    during = np.arange(4.0, heard[-1] - heard[0], 0.02)
    error = true_path(log, heard[0] + during) - [circle(moment)[0] for moment in during]
    rms = np.sqrt(np.mean(np.sum(error**2, axis=1)))
    killed, last = true_path(log, heard[-1] + np.array([0.0, 5.5]), "x y z vx vy vz")
    print(f"{rms:.3f} m RMS; it stopped {np.linalg.norm(last[:3] - killed[:3]):.1f} m on", summary)
    assert (status, rms < most) == (0, True)
    assert (np.linalg.norm(killed[3:]) > 2.2, np.linalg.norm(last[3:]) < 0.15) == (True, True)
    assert np.linalg.norm(true_path(log)[:, :2], axis=1).max() < 15.0


def test_in_flight_a_planner_moves_the_vehicle_and_the_pilot_lands_it(fly, vehicle, stack, tmp_path):
    flying = vehicle("live")
    runner, port, output = fly("--flight", flying.url, *settings("live.hover=1"))
    planner = Planner(port)
    stack.callback(planner.close)
    planner.wait_for("HEARTBEAT")
    assert planner.ask(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1) == mavlink.MAV_RESULT_TEMPORARILY_REJECTED
    assert not flying.pilot.armed
    flying.pilot.take_off()
    wait_for_text(output, "ready: switch to offboard", runner)
    flying.pilot.switch(Mode.OFFBOARD)
    wait_for_text(output, "ready: hovering", runner)
    place = round((47.397742 + 4 / 111_195) * 1e7), 85455940  # of our plant's origin, which only PX4 knows
    goal = mavlink.MAVLink_set_position_target_global_int_message(0, 1, 1, 6, 0xDF8, *place, 3, *[0] * 8)
    wait_for(lambda: planner.send(goal) or flying.pilot.track[-1][0] > 3.8, 30)
    assert planner.ask(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0, 21196) == mavlink.MAV_RESULT_DENIED
    assert planner.ask(mavlink.MAV_CMD_NAV_LAND) == mavlink.MAV_RESULT_ACCEPTED
    wait_for(lambda: planner.send(target((-9, 0, -9))) or runner.poll() is not None, 60)
    assert (runner.wait(), flying.pilot.mode, flying.pilot.armed) == (0, Mode.HOLD, True)
    north, _, down = flying.pilot.track[-1][:3]
    assert (3.5 < north < 4.5, 1.0 < -down < 2.0) == (True, True)
