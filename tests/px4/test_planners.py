"""One suite of programs flies PX4 itself and then us, and must see the same.

Both have the same quadrotor: PX4 its own simulation of it, and we `sih-quad` on a PX4 of ours.
"""

import json
import math
import os
import shutil
import subprocess
import sys

import pytest

from hil.runner import px4_process
from hil.xrce.layouts import message_name, parse_layout
from hil.xrce.planner_layouts import FROM_PX4, TO_PX4
from tests.support.commands import ROOT, background, settings, summary_of
from tests.support.own_network import in_own_network, needs_dds
from tests.support.planner import free_port

STEPS = ["parameters", "takeoff", "goto", "mixed", "acceleration", "hold", "descend"]
LITTLE_DRAG = {"SIH_KDV": 0.1}
"""The stock drag would hold the step `acceleration` to 0.8 m/s."""
NEAR = 0.6
"""m. PX4's own simulation has an ordinary GPS, and a barometer."""


def run(*words, python=sys.executable):
    done = subprocess.run([python, *map(str, words)], capture_output=True, text=True, timeout=600, cwd=ROOT)
    print(done.stdout, done.stderr)
    assert done.returncode == 0
    return done.stdout.splitlines()


def assert_alike(on_px4, on_us):
    on_px4, on_us = ([json.loads(line) for line in lines if line[0] == "{"] for lines in (on_px4, on_us))
    for theirs, ours in zip(on_px4, on_us, strict=True):
        assert ours == theirs | {"at": theirs["at"] and pytest.approx(theirs["at"], abs=NEAR)}


@pytest.fixture
def on_px4(start_px4):
    def fly(*words, **options):
        px4 = start_px4(LITTLE_DRAG, airframe=px4_process.WITH_SIH, **options)
        try:
            return run(*words)
        finally:
            os.kill(px4.pid, 9)

    return fly


@pytest.fixture
def on_us(build, tmp_path):
    def fly(reference, *words, **options):
        flags = "--sitl", "--px4", build, "--reference", reference, "--out", tmp_path / "run", "--no-report"
        with background("run", *flags, *settings("vehicle=sih-quad"), output=tmp_path / "out") as runner:
            lines = run(*words, **options)
            assert runner.wait(120) == 0, (tmp_path / "out").read_text()
        assert summary_of(tmp_path / "run")["landed"]
        return lines

    return fly


@pytest.fixture
def both(on_px4, on_us, instance):
    """Runs a program that listens for its vehicle. `{}` stands for the port."""

    def fly(*words):
        port = free_port()
        theirs = on_px4(*(word.format(px4_process.OUR_PORT + instance) for word in words))
        return theirs, on_us(f"udpout://127.0.0.1:{port}", *(word.format(port) for word in words))

    return fly


def test_ordinary_steps_pass_on_both(both):
    """A step ends while the vehicle moves. PX4 stands on the ground during the first, and we hover."""
    theirs, ours = both("tests/data/planners/steps.py", "udpin:127.0.0.1:{}", *STEPS)
    for name, their, our in zip(STEPS, map(str.split, theirs), map(str.split, ours), strict=True):
        assert their[:2] == our[:2] == [name, "pass"]
        assert their[6] == our[6] or {their[6], our[6]} == {"TAKEOFF", "LOITER"}
        their_place, our_place = (list(map(float, one[3:6])) for one in (their, our))
        if name == "descend":  # PX4's estimate sinks on into the ground, by a metre or so
            their_place[2] = 0.0
        assert name == "parameters" or math.dist(their_place, our_place) < 1.0


def test_commands_over_mavlink_get_the_same_answers(both):
    assert_alike(*both("-m", "tests.support.offboard.commands", "udpin:127.0.0.1:{}"))


def test_mavsdks_kinds_of_target_fly_alike(both):
    assert_alike(*both("tests/support/offboard/mavsdk_kinds.py", "udpin://127.0.0.1:{}"))


@pytest.mark.skipif(not shutil.which("MicroXRCEAgent"), reason="no MicroXRCEAgent, eProsima's, on the PATH")
@needs_dds
@in_own_network
def test_a_dds_client_gets_the_same_answers_as_from_px4_behind_its_agent(on_px4, on_us, instance, stack):
    namespace, port = f"/px4_{instance}" if instance else "", free_port()
    client = "-m", "tests.support.offboard.commands", "ros2", namespace, instance + 1
    with subprocess.Popen(["MicroXRCEAgent", "udp4", "-p", str(port)]) as agent:
        try:
            theirs = on_px4(*client, xrce_port=port)
        finally:
            agent.kill()
    assert_alike(theirs, on_us(f"ros2{namespace}", *client))


@pytest.mark.skipif("ROS_PYTHON" not in os.environ, reason="no ROS_PYTHON, which has rclpy and px4_msgs")
@needs_dds
@in_own_network
def test_a_node_in_rclpy_flies_us(on_us):
    seen = json.loads(
        on_us("ros2", "tests/support/offboard/rclpy_node.py", python=os.environ["ROS_PYTHON"])[-1]
    )
    assert seen == {
        "ned": pytest.approx([2, -1, -4], abs=0.1),
        "enu": pytest.approx([-1, 2, 4], abs=0.1),
        "heading": pytest.approx(1, abs=0.1),
        "has_path": True,
        "has_clock": True,
        "acks": [[176, 0], [400, 0], [21, 0]],
        "modes": [4, 14, 18, 14],
    }


def test_each_version_of_each_topic_is_as_px4s_source_has_it(build):
    folder = build.parents[1] / "msg"
    if not (folder / "versioned" / "VehicleStatus.msg").exists():
        pytest.skip("the messages' versions need the source of PX4 v1.18")
    for topic, layouts in (FROM_PX4 | TO_PX4).items():
        files = [
            *folder.rglob(f"{message_name(topic)}.msg"),
            *folder.rglob(f"{message_name(topic)}V[0-9].msg"),
        ]
        theirs = {one.version: one.fields for one in (parse_layout(file.read_text()) for file in files)}
        assert {one.version: one.fields for one in layouts} == theirs, topic
