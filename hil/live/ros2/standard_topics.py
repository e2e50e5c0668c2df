"""ROS 2's own messages, in ENU and FLU: a pose to fly, and the vehicle for RViz."""

import math
from collections import deque
from dataclasses import astuple
from typing import Any

from cyclonedds.idl import types

from gacore import State, from_quaternion, to_euler, to_quaternion
from gacore.control.enu import swap_attitude, swap_body, swap_world
from hil.live.ros2.dds import RELIABLE, Participant, message_type
from hil.setpoints import LiveSetpoint

_WORLD = "map"
_SAME_AS_THE_WORLD = ("", _WORLD, "odom", "world")
_PATH_PERIOD = 1.0
"""Seconds."""
_PATH_STEP = 0.1
"""m between its poses."""
_PATH_POSES = 500


def _geometry(name: str, **fields: Any) -> Any:
    return message_type(f"geometry_msgs/msg/{name}", fields)


_XYZ = dict.fromkeys("xyz", types.float64)
_COVARIANCE = types.array[types.float64, 36]
_Time = message_type("builtin_interfaces/msg/Time", {"sec": types.int32, "nanosec": types.uint32})
_Clock = message_type("rosgraph_msgs/msg/Clock", {"clock": _Time})
_Header = message_type("std_msgs/msg/Header", {"stamp": _Time, "frame_id": str})
_Point = _geometry("Point", **_XYZ)
_Vector3 = _geometry("Vector3", **_XYZ)
_Quaternion = _geometry("Quaternion", **_XYZ, w=types.float64)
_Pose = _geometry("Pose", position=_Point, orientation=_Quaternion)
PoseStamped = _geometry("PoseStamped", header=_Header, pose=_Pose)
_Twist = _geometry("Twist", linear=_Vector3, angular=_Vector3)
_UncertainPose = _geometry("PoseWithCovariance", pose=_Pose, covariance=_COVARIANCE)
_UncertainTwist = _geometry("TwistWithCovariance", twist=_Twist, covariance=_COVARIANCE)
_Transform = _geometry("Transform", translation=_Vector3, rotation=_Quaternion)
_TransformStamped = _geometry("TransformStamped", header=_Header, child_frame_id=str, transform=_Transform)
_Transforms = message_type("tf2_msgs/msg/TFMessage", {"transforms": types.sequence[_TransformStamped]})
_Path = message_type("nav_msgs/msg/Path", {"header": _Header, "poses": types.sequence[PoseStamped]})
_Odometry = message_type(
    "nav_msgs/msg/Odometry",
    {"header": _Header, "child_frame_id": str, "pose": _UncertainPose, "twist": _UncertainTwist},
)
_NOT_KNOWN = [0.0] * 36


def read_pose(sample: Any) -> LiveSetpoint:
    """Raises `ValueError` for what is no pose in our frame."""
    if sample.header.frame_id.lstrip("/") not in _SAME_AS_THE_WORLD:
        raise ValueError(f"its frame is {sample.header.frame_id[:40]!a}, and not {_WORLD!r}")
    point = astuple(sample.pose.position)
    x, y, z, w = orientation = astuple(sample.pose.orientation)
    if not all(map(math.isfinite, (*point, *orientation))):
        raise ValueError("it is not finite")
    position = swap_world(point).tolist()
    if not any(orientation):  # as some languages leave it
        return LiveSetpoint(position)
    if not 0.1 < math.hypot(*orientation) < 10.0:
        raise ValueError("its quaternion is not of unit length")
    roll, pitch, heading = to_euler(from_quaternion(tuple(swap_attitude((w, x, y, z)).tolist())))
    return LiveSetpoint(position, heading=heading, roll=roll, pitch=pitch)


class RvizTopics:
    """Publishes the odometry, the path, /tf and /clock, each only while someone reads it."""

    def __init__(self, participant: Participant, namespace: str, has_clock: bool) -> None:
        self._odometry = participant.writer(f"{namespace}/odom", _Odometry, RELIABLE)
        self._path = participant.writer(f"{namespace}/path", _Path, RELIABLE)
        self._transforms = participant.writer("/tf", _Transforms, RELIABLE)
        self._clock = participant.writer("/clock", _Clock, RELIABLE) if has_clock else None
        self._body = f"{namespace}/base_link".lstrip("/")
        self._poses: deque[Any] = deque(maxlen=_PATH_POSES)
        self._last_point = [math.inf] * 3
        self._path_at = -math.inf

    def publish(self, time: float, state: State) -> None:
        stamp = _Time(*divmod(round(time * 1e9), 10**9))
        header = _Header(stamp, _WORLD)
        w, x, y, z = swap_attitude(to_quaternion(state.attitude)).tolist()
        point = swap_world(state.position).tolist()
        pose = _Pose(_Point(*point), _Quaternion(x, y, z, w))
        if self._clock and self._clock.is_read:
            self._clock.write(_Clock(stamp))
        if self._transforms.is_read:
            transform = _Transform(_Vector3(*point), pose.orientation)
            self._transforms.write(_Transforms([_TransformStamped(header, self._body, transform)]))
        if self._odometry.is_read:
            # ROS has the twist in the body's axes.
            motion = swap_body([(~state.attitude).rotate(state.velocity), state.rate]).tolist()
            twist = _UncertainTwist(_Twist(*(_Vector3(*part) for part in motion)), _NOT_KNOWN)
            self._odometry.write(_Odometry(header, self._body, _UncertainPose(pose, _NOT_KNOWN), twist))
        if math.dist(self._last_point, point) >= _PATH_STEP:
            self._last_point = point
            self._poses.append(PoseStamped(header, pose))
        if time >= self._path_at + _PATH_PERIOD and self._path.is_read:
            self._path_at = time
            self._path.write(_Path(header, list(self._poses)))
