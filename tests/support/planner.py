"""A planner as people write one for PX4, in plain pymavlink. As a program it streams a circle for ever."""

import math
import select
import socket
import sys
import time

from pymavlink.dialects.v20 import common as mavlink

POSITION_ONLY = 0b110111111000
VELOCITY_ONLY = 0b110111000111
ALL_BUT_THE_TURN_RATE = 0b100000000000


def circle(seconds, radius=3.0, frequency=0.8, height=5.0):
    """Position, velocity and acceleration on the shipped `circle`'s path, eased in from above the origin."""
    rise = 1.0 - math.exp(-((seconds / 2.0) ** 2))
    angle = frequency * (seconds - math.sqrt(math.pi) * math.erf(seconds / 2.0))
    rate, push = frequency * rise, frequency * (1.0 - rise) * seconds / 2.0
    cosine, sine = radius * math.cos(angle), radius * math.sin(angle)
    return (
        (cosine - radius, sine, -height),
        (-sine * rate, cosine * rate, 0.0),
        (-cosine * rate**2 - sine * push, -sine * rate**2 + cosine * push, 0.0),
    )


def target(
    position=(0, 0, 0), velocity=(0, 0, 0), acceleration=(0, 0, 0), mask=POSITION_ONLY, frame=1, yaw=0
):
    return mavlink.MAVLink_set_position_target_local_ned_message(
        0, 1, 1, frame, mask, *position, *velocity, *acceleration, yaw, 0
    )


def command(identifier, *arguments):
    return mavlink.MAVLink_command_long_message(1, 1, identifier, 0, *arguments, *[0] * (7 - len(arguments)))


class Planner:
    def __init__(self, port):
        self.udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.udp.bind(("127.0.0.1", 0))
        self.udp.settimeout(0.1)
        self.address = ("127.0.0.1", port)
        self._codec = mavlink.MAVLink(None, 245, 190)

    def send(self, message):
        self.udp.sendto(message.pack(self._codec), self.address)

    def wait_for(self, kind, condition=lambda message: True, seconds=120.0):
        """It calls meanwhile, since a vehicle that listens has to learn its address."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            try:
                messages = self._codec.parse_buffer(self.udp.recv(65536)) or []
            except TimeoutError:
                self.send(mavlink.MAVLink_heartbeat_message(6, 8, 0, 0, 0, 3))
                continue
            for message in messages:
                if message.get_type() == kind and condition(message):
                    return message
        raise AssertionError(f"no such {kind} has come")

    def ask(self, identifier, *arguments):
        while select.select([self.udp], [], [], 0.0)[0]:  # a full queue would have no room for the answer
            self.udp.recv(65536)
        self.send(command(identifier, *arguments))
        return self.wait_for("COMMAND_ACK", lambda ack: ack.command == identifier, 20.0).result

    def close(self):
        self.udp.close()


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


if __name__ == "__main__":
    planner = Planner(int(sys.argv[1]))
    planner.wait_for("HEARTBEAT")
    start = time.monotonic()
    for tick in range(50 * 120):
        time.sleep(max(start + tick / 50 - time.monotonic(), 0.0))
        planner.send(target(*circle(time.monotonic() - start), mask=ALL_BUT_THE_TURN_RATE))
