"""Poses: their axes, their simulation, their delay, and the feed against a NatNet server."""

import contextlib
import itertools
import math
import re
import signal
import socket
import threading
import time

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

from gacore import Bivector, State, Vector, from_euler, to_euler
from hil import AutopilotError, InputError
from hil.mocap.checks import delay_against_gyro
from hil.mocap.feed_handle import PoseFeedHandle
from hil.mocap.source import AxesChange, MocapSource, TimedPose, mocap_source
from hil.plant.mocap import SimulatedMocap
from hil.px4.events import Estimate
from hil.scenario.world import Sensors
from tests.support.commands import wait_for
from tests.support.lab import NatNetServer
from tests.support.links import free_port

SENSORS = Sensors(position="mocap", mocap_axes="ENU", mocap_body_axes="FLU")
DIRECTIONS = dict(zip("NEDSWU", [*np.eye(3), *-np.eye(3)], strict=True))


@pytest.mark.parametrize(
    ("axes", "body"), list(itertools.product(["NED", "ENU", "NWU", "NUE"], ["FRD", "FLU", "RFU", "FUR"]))
)
def test_any_axes_give_the_same_pose(axes, body):
    room = np.array([DIRECTIONS[letter] for letter in axes])
    frame = np.array([DIRECTIONS[letter] for letter in body.translate(str.maketrans("FRBL", "NESW"))])
    position, attitude = np.array([1.0, -2.0, -0.5]), Rotation.from_euler("xyz", [0.2, -0.4, 2.0])
    theirs = Rotation.from_matrix(room @ attitude.as_matrix() @ frame.T).as_quat(scalar_first=True)
    found = AxesChange(MocapSource("vicon", "", None, "", axes, body))(room @ position, theirs)
    assert [*found[0], *to_euler(found[1])] == pytest.approx([*position, 0.2, -0.4, 2.0])


def test_simulated_poses_have_their_rate_delay_noise_and_gaps():
    system = SimulatedMocap(Sensors(mocap_delay=0.018, mocap_dropouts=0.1), 1, 0.004)
    read = [(now, system.read(State(Vector(now, 0.0, 0.0)), False)) for now in np.arange(1, 25_001) * 0.004]
    behind = np.array([now - pose[0].x for now, pose in read[10:] if pose])
    assert len(behind) == pytest.approx(9000, rel=0.02)
    assert (behind.mean(), behind.std()) == pytest.approx((0.018, 0.0005), rel=0.03)


@pytest.mark.parametrize("delay", [0.0, 0.023, 0.12])
def test_the_delay_is_found_despite_jitter_and_a_turned_body_is_not_explained(delay):
    random = np.random.default_rng(1)

    def angles(time):
        return np.sin(np.array([4.0, 5.0, 2.0]) * time) * 0.3

    def rate(time):
        before, after = (Rotation.from_euler("xyz", angles(time + shift)) for shift in (-1e-4, 1e-4))
        return Bivector(*(before.inv() * after).as_rotvec() / 2e-4)

    estimates = [Estimate(time, State(rate=rate(time)), 0) for time in np.arange(0, 6, 0.01)]
    poses = [
        TimedPose(time + delay + random.uniform(-0.002, 0.002), None, from_euler(*angles(time)))
        for time in np.arange(0, 6, 0.01)
    ]
    found, unexplained = delay_against_gyro(poses, estimates)
    assert (found, unexplained < 0.1) == (pytest.approx(delay, abs=0.002), True)
    turned = [pose._replace(attitude=pose.attitude * from_euler(0, 0, math.pi / 2)) for pose in poses]
    assert delay_against_gyro(turned, estimates)[1] > 0.5


@pytest.mark.parametrize(
    ("url", "sensors", "message"),
    [
        ("udp://:1510", SENSORS, "one of optitrack"),
        ("vicon://host:99999", SENSORS, "expected SYSTEM"),
        ("vicon://host", Sensors(), "sensors.position"),
        ("vicon://host", Sensors(position="mocap", mocap_axes="ENU"), "mocap_body_axes=FLU"),
    ],
)
def test_nothing_is_guessed(url, sensors, message):
    with pytest.raises(InputError, match=message):
        mocap_source(url, "quad", sensors)


@pytest.fixture
def link(stack):
    """The runner's socket and the autopilot's."""
    pytest.importorskip("motioncapture", reason="no motion capture: install the extra `motioncapture`")
    ends = [stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)) for _ in range(2)]
    for end in ends:
        end.bind(("127.0.0.1", 0))
    ends[0].setblocking(False)
    ends[1].settimeout(0.5)
    return ends


@pytest.fixture
def server(stack):
    server, stopping = stack.enter_context(contextlib.closing(NatNetServer())), threading.Event()
    server.frozen = False

    def stream():
        for frame in range(6000):
            if stopping.wait(0.01):
                return
            server.show(
                Vector(1.0, 2.0, -0.5 + (0 if server.frozen else frame % 7 * 1e-4)), from_euler(0.1, 0.2, 1.5)
            )

    thread = threading.Thread(target=stream)
    thread.start()
    stack.callback(thread.join)
    stack.callback(stopping.set)
    return server


def poses_heard(autopilot, most=5):
    heard = []
    with contextlib.suppress(TimeoutError):
        while len(heard) < most:
            heard += mavlink.MAVLink(None).parse_buffer(autopilot.recv(1024))
    return heard


def test_the_feed_passes_poses_on_until_the_vehicle_is_disarmed_but_no_frozen_ones(link, server):
    ours, autopilot = link
    feed = PoseFeedHandle(mocap_source(server.url, "quad", SENSORS), ours.fileno())
    feed.direct(1, autopilot.getsockname(), armed=True)
    closing = threading.Thread(target=feed.close)  # the runner is done, and the vehicle flies on
    try:
        pose = poses_heard(autopilot)[-1]
        assert [pose.x, pose.y, pose.z, pose.roll, pose.pitch, pose.yaw] == pytest.approx(
            [1, 2, -0.5, 0.1, 0.2, 1.5], abs=1e-3
        )
        assert to_euler(feed.poses(0.0)[0].attitude) == pytest.approx([0.1, 0.2, 1.5], abs=1e-5)
        closing.start()
        server.frozen = True
        assert len(poses_heard(autopilot, 500)) < 500
        server.frozen = False
        assert (len(poses_heard(autopilot)), closing.is_alive()) == (5, True)
    finally:
        disarmed = mavlink.MAVLink_heartbeat_message(2, 12, 0, 0, 3, 3).pack(mavlink.MAVLink(None, 1, 1))
        for _ in range(200):
            if closing.is_alive():
                autopilot.sendto(disarmed, ours.getsockname())
                time.sleep(0.1)
    assert not closing.is_alive()


@pytest.mark.slow
def test_a_wrong_name_and_a_silent_system_are_named(link, server):
    with pytest.raises(AutopilotError, match="not track a rigid body 'drone'; it tracks 'quad'"):
        PoseFeedHandle(mocap_source(server.url, "drone", SENSORS), link[0].fileno())
    with pytest.raises(AutopilotError, match="does not answer"):
        PoseFeedHandle(mocap_source(f"optitrack://:{free_port()}", "quad", SENSORS), link[0].fileno())


def test_a_feed_that_crashes_is_reported_as_such(link, server):
    with contextlib.closing(
        PoseFeedHandle(mocap_source(server.url, "quad", SENSORS), link[0].fileno())
    ) as feed:
        assert feed.crash() is None
        feed._child.send_signal(signal.SIGSEGV)
        assert re.search(r"has crashed \(SIGSEGV\).*NatNet 4.2", wait_for(feed.crash, 10.0))
