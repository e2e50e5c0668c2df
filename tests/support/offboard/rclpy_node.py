"""An ordinary node in rclpy. It flies to a point and lands.

It also reads what RViz would, and ends by printing what it has seen.
"""

import json
import math
import time

import rclpy
from nav_msgs.msg import Odometry, Path
from px4_msgs import msg
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

GOAL = [2.0, -1.0, -4.0]


class Offboard(Node):
    def __init__(self):
        super().__init__("offboard")
        self.newest, self.acks, self.modes, self.ticks, self.seen = {}, [], [], 0, {}
        self.signal = self.create_publisher(msg.OffboardControlMode, "/fmu/in/offboard_control_mode", 10)
        self.setpoint = self.create_publisher(msg.TrajectorySetpoint, "/fmu/in/trajectory_setpoint", 10)
        self.commands = self.create_publisher(msg.VehicleCommand, "/fmu/in/vehicle_command", 10)
        for kind, topic, qos in (
            (msg.VehicleStatus, "/fmu/out/vehicle_status_v4", qos_profile_sensor_data),
            (msg.VehicleLocalPosition, "/fmu/out/vehicle_local_position_v1", qos_profile_sensor_data),
            (msg.VehicleOdometry, "/fmu/out/vehicle_odometry", qos_profile_sensor_data),
            (msg.VehicleCommandAck, "/fmu/out/vehicle_command_ack_v1", qos_profile_sensor_data),
            (Odometry, "/odom", 10),
            (Path, "/path", 10),
            (Clock, "/clock", 10),
        ):
            self.create_subscription(kind, topic, self.take, qos)
        self.create_timer(0.1, self.tick)

    def take(self, message):
        self.newest[type(message)] = message
        if isinstance(message, msg.VehicleCommandAck):
            self.acks.append([message.command, message.result])
        if isinstance(message, msg.VehicleStatus) and self.modes[-1:] != [message.nav_state]:
            self.modes.append(message.nav_state)

    def command(self, number, first=0.0, second=0.0):
        ids = {"target_system": 1, "target_component": 1, "source_system": 1, "source_component": 1}
        self.commands.publish(msg.VehicleCommand(command=number, param1=first, param2=second, **ids))

    def tick(self):
        self.signal.publish(msg.OffboardControlMode(position=True))
        self.setpoint.publish(msg.TrajectorySetpoint(position=GOAL, yaw=1.0))
        if (local := self.newest.get(msg.VehicleLocalPosition)) is None:
            return
        self.ticks += 1
        if self.ticks == 15:
            self.command(msg.VehicleCommand.VEHICLE_CMD_DO_SET_MODE, 1.0, 6.0)
            self.command(msg.VehicleCommand.VEHICLE_CMD_COMPONENT_ARM_DISARM, 1.0)
        if not self.seen and math.dist((local.x, local.y, local.z), GOAL) < 0.05:
            point = self.newest[Odometry].pose.pose.position
            self.seen = {
                "ned": self.newest[msg.VehicleOdometry].position.tolist(),
                "enu": [point.x, point.y, point.z],
                "heading": local.heading,
                "has_path": len(self.newest[Path].poses) > 5,
                "has_clock": self.newest[Clock].clock.sec > 0,
            }
            self.command(msg.VehicleCommand.VEHICLE_CMD_NAV_LAND)

    @property
    def has_landed(self):
        return (
            self.seen
            and self.newest[msg.VehicleStatus].arming_state == msg.VehicleStatus.ARMING_STATE_DISARMED
        )


if __name__ == "__main__":
    rclpy.init()
    node, give_up_at = Offboard(), time.monotonic() + 240
    while not node.has_landed and time.monotonic() < give_up_at:
        rclpy.spin_once(node, timeout_sec=0.1)
    print(json.dumps(node.seen | {"acks": node.acks, "modes": node.modes}))
