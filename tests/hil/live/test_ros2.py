"""What a ROS 2 node meets. The standard messages are built from `rosbags`' definitions of them."""

import math
import os
import subprocess
import time
from functools import cache

import numpy as np
import pytest
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from hil import InputError
from hil.live.address import Ros2Address, planner_address
from hil.live.planner import PlannerLink
from hil.telemetry.feed import Feed
from tests.support.bench import Notes, hovering
from tests.support.commands import wait_for
from tests.support.own_network import in_own_network, needs_dds
from tests.support.virtual_flight import planner_setup

ENU_OF_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD_OF_FLU = np.diag([1, -1, -1])


@pytest.mark.parametrize(
    ("url", "address", "system"),
    [
        ("ros2", ("", ""), None),
        ("ros2/px4_2", ("", "/px4_2"), 3),
        ("ros2://eth0/swarm/one/", ("eth0", "/swarm/one"), None),
    ],
)
def test_an_address_names_an_interface_and_a_namespace(url, address, system):
    assert (planner_address(url), planner_address(url).system) == (Ros2Address(*address), system)


@pytest.mark.parametrize("url", ["ros2/2nd", "ros2:px4_1", 'ros2://a"/><b', "ros2/a b", "ros"])
def test_a_bad_address_is_refused(url):
    with pytest.raises(InputError, match=r"or ros2\["):
        planner_address(url)


@cache
def ros_type(name):
    from cyclonedds.idl import make_idl_struct, types

    def kind_of(node, details):
        if node == Nodetype.BASE:
            return str if details[0] == "string" else getattr(types, details[0])
        if node == Nodetype.NAME:
            return ros_type(details)
        element, length = details
        return (
            types.array[kind_of(*element), length]
            if node == Nodetype.ARRAY
            else types.sequence[kind_of(*element)]
        )

    fields = {field: kind_of(*kind) for field, kind in get_typestore(Stores.ROS2_JAZZY).fielddefs[name][1]}
    package, _, message = name.split("/")
    return make_idl_struct(message, f"{package}::msg::dds_::{message}_", fields)


def pose(position, quaternion, frame="map"):
    point, turn, whole = (ros_type(f"geometry_msgs/msg/{name}") for name in ("Point", "Quaternion", "Pose"))
    header = ros_type("std_msgs/msg/Header")(ros_type("builtin_interfaces/msg/Time")(0, 0), frame)
    return ros_type("geometry_msgs/msg/PoseStamped")(header, whole(point(*position), turn(*quaternion)))


def numbers(message):
    return list(vars(message).values())


class Talk:
    """The planner's process with a vehicle that hangs still, and a node."""

    def __init__(self, stack):
        from tests.support.offboard.dds_client import DdsClient

        self.notes, self.setpoint, self._began = Notes(), None, time.monotonic()
        self.link = PlannerLink("ros2/px4_1", planner_setup(), Feed(self.notes))
        stack.callback(self.link.close)
        self.node = DdsClient("/px4_1", system=2, domain=7)

    @property
    def time(self):
        return time.monotonic() - self._began

    def until(self, is_met, send=lambda: None):
        def step():
            self.setpoint = self.link(None) or self.setpoint
            self.link.sample(hovering(time=self.time, battery=0.75))
            send()
            self.node.listen()
            return is_met()

        return wait_for(step, 20)

    def has_said(self, text):
        return lambda: any(text in message for message in self.notes.messages)

    def endpoint(self, role, name, kind):
        from cyclonedds.topic import Topic

        kind = ros_type(kind) if isinstance(kind, str) else kind
        return role(self.node.participant, Topic(self.node.participant, f"rt{name}", kind))


def px4s_topics_carry_the_state_commands_and_setpoints(talk):
    node = talk.node
    talk.until(lambda: node.is_ready and "battery_status" in node.newest)
    assert (node.position, node.mode, node.newest["battery_status"].remaining) == ((100, 2, -3), "hold", 0.75)
    turned = Rotation.from_quat(node.newest["vehicle_odometry"].q, scalar_first=True)
    assert turned.as_euler("xyz") == pytest.approx([0.1, 0.2, -0.3], abs=1e-6)
    talk.until(lambda: node.acks, lambda: node.command(400, [1], 2))
    talk.until(
        talk.has_said("for system 1 is ignored"), lambda: (node.go((1, 2, -3)), node.command(21, [], 1))
    )
    assert talk.setpoint is None
    node.command(176, [1, 6], 2)
    talk.until(
        lambda: talk.setpoint and talk.setpoint.position, lambda: node.go((1, 2, -3), (0, 0, 0), (0, 0, 0))
    )
    assert (talk.setpoint[:3], node.acks[-1]) == (([1, 2, -3], None, None), (176, 0))
    talk.until(lambda: node.mode == "offboard", lambda: node.go((1, 2, -3)))
    talk.setpoint = None
    talk.until(lambda: talk.setpoint, lambda: node.publish("offboard_control_mode", position=True))
    assert talk.setpoint.position == [1, 2, -3]


def a_pose_is_read_in_enu(talk):
    from cyclonedds.pub import DataWriter

    writer = talk.endpoint(DataWriter, "/px4_1/setpoint_pose", "geometry_msgs/msg/PoseStamped")
    asked = Rotation.from_euler("xyz", [0.2, 0.1, 0.4])
    talk.until(lambda: talk.setpoint.roll, lambda: writer.write(pose((1, 2, 3), asked.as_quat())))
    got = talk.setpoint
    assert got.position == [2, 1, -3]
    assert (got.roll, got.pitch, got.heading) == pytest.approx((0.2, -0.1, math.pi / 2 - 0.4))
    talk.until(
        talk.has_said("its frame is 'camera'"), lambda: writer.write(pose((1, 2, 3), (0, 0, 0, 1), "camera"))
    )


def rviz_gets_the_vehicle_in_enu(talk):
    from cyclonedds.sub import DataReader

    kinds = {"/px4_1/odom": "nav_msgs/msg/Odometry", "/px4_1/path": "nav_msgs/msg/Path"}
    kinds |= {"/tf": "tf2_msgs/msg/TFMessage", "/clock": "rosgraph_msgs/msg/Clock"}
    readers = [talk.endpoint(DataReader, *named) for named in kinds.items()]
    odometry, path, frames, clock = (talk.until(reader.take)[0] for reader in readers)
    [frame], in_ned = frames.transforms, Rotation.from_euler("xyz", [0.1, 0.2, -0.3]).as_matrix()
    for point in (odometry.pose.pose.position, path.poses[0].pose.position, frame.transform.translation):
        assert numbers(point) == [2, 100, 3]
    for quaternion in (odometry.pose.pose.orientation, frame.transform.rotation):
        assert np.allclose(
            Rotation.from_quat(numbers(quaternion)).as_matrix(), ENU_OF_NED @ in_ned @ FRD_OF_FLU
        )
    assert np.allclose(numbers(odometry.twist.twist.linear), FRD_OF_FLU @ in_ned.T @ [0.5, 0, 0])
    assert (frame.header.frame_id, frame.child_frame_id, clock.clock.sec < 100) == (
        "map",
        "px4_1/base_link",
        True,
    )


def wrong_types_are_named_and_not_flown(talk):
    from cyclonedds.pub import DataWriter

    from hil.xrce.layouts import parse_layout
    from tests.support.offboard.dds_client import message_type

    other = message_type("trajectory_setpoint", parse_layout("uint64 timestamp\nfloat64[20] x").fields)
    wrong = {
        "is published as 'geometry_msgs/msg/Point'": ("/px4_1/setpoint_pose", "geometry_msgs/msg/Point"),
        "is published in another form": ("/px4_1/fmu/in/trajectory_setpoint", other),
        "is published, but is not flown": ("/px4_1/fmu/in/actuator_motors", other),
    }
    for said, topic in wrong.items():
        _kept = talk.endpoint(DataWriter, *topic)
        talk.until(talk.has_said(said))
    talk.until(
        talk.has_said("motors are not a planner's"),
        lambda: talk.node.publish("offboard_control_mode", direct_actuator=True),
    )


@pytest.mark.slow
@needs_dds
@in_own_network
def test_a_node_talks_to_the_planners_process(stack, monkeypatch):
    """One story, since each network namespace costs seconds."""
    monkeypatch.setenv("ROS_DOMAIN_ID", "seven")
    with pytest.raises(InputError, match="ROS_DOMAIN_ID: expected a number"):
        PlannerLink("ros2", planner_setup(), Feed())
    monkeypatch.setenv("ROS_DOMAIN_ID", "7")
    with pytest.raises(InputError, match="DDS cannot start on eth9"):
        PlannerLink("ros2://eth9", planner_setup(), Feed())
    talk = Talk(stack)
    px4s_topics_carry_the_state_commands_and_setpoints(talk)
    talk.until(lambda: talk.time > 3)
    assert len(talk.notes.messages) == 1
    listening = subprocess.run(["ss", "-Huanp"], capture_output=True, text=True, check=True).stdout
    assert not [
        line for line in listening.splitlines() if " 0.0.0.0:9" in line and f"={os.getpid()}," not in line
    ]
    a_pose_is_read_in_enu(talk)
    rviz_gets_the_vehicle_in_enu(talk)
    wrong_types_are_named_and_not_flown(talk)
