"""`DdsClient`'s like in plain pymavlink."""

import math
import os
import time

os.environ["MAVLINK20"] = "1"
from pymavlink import mavutil

NOTHING = (math.nan,) * 3
_REPOSITION = 192


class MavlinkClient:
    def __init__(self, address):
        self._link = link = mavutil.mavlink_connection(address, source_system=245)
        link.wait_heartbeat()
        self.system, self.acks, self.newest, self._beat_at = link.target_system, [], link.messages, 0.0

    def listen(self):
        if time.monotonic() > self._beat_at + 1:
            self._beat_at = time.monotonic()
            self._link.mav.heartbeat_send(18, 8, 0, 0, 0)
        while message := self._link.recv_msg():
            self.acks += [(message.command, message.result)] if message.get_type() == "COMMAND_ACK" else []

    @property
    def is_ready(self):
        needed = {
            "LOCAL_POSITION_NED",
            "EXTENDED_SYS_STATE",
            "GPS_GLOBAL_ORIGIN",
            "HOME_POSITION",
            "SYS_STATUS",
        }
        return (
            needed <= self.newest.keys()
            and self.newest["SYS_STATUS"].onboard_control_sensors_health >> 28 & 1
        )

    @property
    def mode(self):
        name = self._link.flightmode
        return {"LOITER": "hold", "RTL": "return"}.get(name, name.lower())

    @property
    def is_armed(self):
        return bool(self._link.motors_armed())

    @property
    def is_landed(self):
        return self.newest["EXTENDED_SYS_STATE"].landed_state == 1

    @property
    def position(self):
        local = self.newest["LOCAL_POSITION_NED"]
        return local.x, local.y, local.z

    @property
    def origin(self):
        origin = self.newest["GPS_GLOBAL_ORIGIN"]
        return origin.latitude / 1e7, origin.longitude / 1e7, origin.altitude / 1e3

    def command(self, number, parameters, system):
        if number == _REPOSITION:  # a float is too coarse for a latitude
            place = [round(part * 1e7) for part in parameters[4:6]]
            self._link.mav.command_int_send(
                system, 1, 0, number, 0, 0, *parameters[:4], *place, parameters[6]
            )
        else:
            self._link.mav.command_long_send(system, 1, number, 0, *parameters)

    def go(self, position=NOTHING, velocity=NOTHING):
        mask = 0x9C7 if math.isnan(position[0]) else 0x9F8
        self._link.mav.set_position_target_local_ned_send(
            0, self.system, 1, 1, mask, *position, *velocity, *[0] * 5
        )

    def lean(self, quaternion, thrust):
        self._link.mav.set_attitude_target_send(0, self.system, 1, 7, quaternion, 0, 0, 0, thrust)

    def turn(self, rates, thrust):
        self._link.mav.set_attitude_target_send(0, self.system, 1, 128, [1, 0, 0, 0], *rates, thrust)
