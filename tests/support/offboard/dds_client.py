"""A node as one is written for px4_msgs, on cyclonedds' own types and serialiser."""

import math
import time

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import Domain, DomainParticipant
from cyclonedds.idl import make_idl_struct, types
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

from hil.xrce.planner_layouts import FROM_PX4, TO_PX4

NOTHING = (math.nan,) * 3
_ON_LOOPBACK = """<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>
<AllowMulticast>false</AllowMulticast></General><Discovery><ParticipantIndex>auto</ParticipantIndex>
<SPDPInterval>2s</SPDPInterval><Peers AddLocalhost="true"/></Discovery>"""
_AS_PX4S_EXAMPLES = Qos(
    Policy.Reliability.BestEffort, Policy.Durability.TransientLocal, Policy.History.KeepLast(5)
)


def message_type(topic, fields):
    name = topic.title().replace("_", "")
    plain = {field.name: bool if field.type == "bool" else getattr(types, field.type) for field in fields}
    kinds = plain | {name: types.array[plain[name], length] for _, length, name in fields if length}
    kind = make_idl_struct(name, f"px4_msgs::msg::dds_::{name}_", kinds)
    kind.blank = {name: [0] * length if length else 0 for _, length, name in fields}
    return kind


class DdsClient:
    """It has the newest version of each topic. `newest` has the last sample of each that it reads."""

    def __init__(self, namespace="", system=1, domain=0):
        self._domain = Domain(domain, _ON_LOOPBACK)
        self.participant = DomainParticipant(domain)
        self.system, self.newest, self.acks, self._namespace = system, {}, [], namespace
        self.readers = {
            topic: DataReader(*self._topic("out", topic, FROM_PX4[topic][-1])) for topic in FROM_PX4
        }
        self.writers = {topic: DataWriter(*self._topic("in", topic, TO_PX4[topic][-1])) for topic in TO_PX4}

    def _topic(self, direction, topic, layout):
        name = f"rt{self._namespace}/fmu/{direction}/{topic}" + (
            f"_v{layout.version}" if layout.version else ""
        )
        return (
            self.participant,
            Topic(self.participant, name, message_type(topic, layout.fields)),
            _AS_PX4S_EXAMPLES,
        )

    def publish(self, topic, **fields):
        kind = self.writers[topic].data_type
        self.writers[topic].write(kind(**kind.blank | {"timestamp": time.time_ns() // 1000} | fields))

    def listen(self):
        for topic, reader in self.readers.items():
            for sample in reader.take(5):
                if sample.sample_info.valid_data:
                    self.newest[topic] = sample
                    self.acks += [(sample.command, sample.result)] if topic == "vehicle_command_ack" else []

    @property
    def is_ready(self):
        needed = {"vehicle_status", "vehicle_local_position", "vehicle_odometry", "vehicle_land_detected"}
        return needed | {"home_position"} <= self.newest.keys() and self._status.pre_flight_checks_pass

    @property
    def _status(self):
        return self.newest["vehicle_status"]

    @property
    def mode(self):
        return {4: "hold", 5: "return", 14: "offboard", 17: "takeoff", 18: "land"}.get(self._status.nav_state)

    @property
    def is_armed(self):
        return self._status.arming_state == 2

    @property
    def is_landed(self):
        return self.newest["vehicle_land_detected"].landed

    @property
    def position(self):
        local = self.newest["vehicle_local_position"]
        assert math.dist((local.x, local.y, local.z), self.newest["vehicle_odometry"].position) < 2.0
        return local.x, local.y, local.z

    @property
    def origin(self):
        local = self.newest["vehicle_local_position"]
        return local.ref_lat, local.ref_lon, local.ref_alt

    def command(self, number, parameters, system):
        named = {f"param{place}": value for place, value in enumerate(parameters, 1)}
        ids = {"target_system": system, "target_component": 1, "source_system": 1, "source_component": 1}
        self.publish("vehicle_command", command=number, from_external=True, **named, **ids)

    def go(self, position=NOTHING, velocity=NOTHING, acceleration=NOTHING):
        level = "velocity" if math.isnan(position[0]) else "position"
        self.publish("offboard_control_mode", **{level: True})
        self.publish("trajectory_setpoint", position=position, velocity=velocity, acceleration=acceleration)

    def lean(self, quaternion, thrust):
        self.publish("offboard_control_mode", attitude=True)
        self.publish("vehicle_attitude_setpoint", q_d=quaternion, thrust_body=(0, 0, -thrust))

    def turn(self, rates, thrust):
        self.publish("offboard_control_mode", body_rate=True)
        named = dict(zip(("roll", "pitch", "yaw"), rates, strict=True))
        self.publish("vehicle_rates_setpoint", thrust_body=(0, 0, -thrust), **named)
