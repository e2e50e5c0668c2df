"""A flight through each mode, with commands that PX4 grants and some that it does not.

commands.py udpin:127.0.0.1:PORT, or commands.py ros2 NAMESPACE SYSTEM
"""

import json
import math
import sys
import time

NAN = math.nan
HOVER = 0.5
"""The thrust of PX4's own simulated quadrotor."""


def until(is_met, seconds=90.0, stream=None):
    end = time.monotonic() + seconds
    while time.monotonic() < end and not is_met():
        if stream:
            stream()
        time.sleep(0.04)
        px4.listen()


def wait(seconds, stream=None):
    until(lambda: False, seconds, stream)


def ask(number, *parameters, stream=None, system=None):
    before = len(px4.acks)
    px4.command(number, [*parameters, *[NAN] * (7 - len(parameters))], system or px4.system)
    until(lambda: len(px4.acks) > before, 2.0, stream)


def tell(step, **more):
    seen = {"step": step, "acks": px4.acks, "mode": px4.mode, "armed": px4.is_armed, "landed": px4.is_landed}
    print(json.dumps(seen | {"at": px4.position} | more), flush=True)
    px4.acks.clear()


def reach(goal, stream=None):
    until(lambda: math.dist(px4.position, goal) < 0.4, 40.0, stream)
    wait(2.0, stream)


def reposition(changes_mode, north, east, down, stream=None):
    latitude, longitude, altitude = px4.origin
    place = latitude + north / 111_195, longitude + east / 111_195 / math.cos(math.radians(latitude))
    ask(192, -1, changes_mode, 0, NAN, *place, altitude - down, stream=stream)


def fly():
    until(lambda: px4.is_ready, 200.0)
    wait(2.0)
    px4.acks.clear()
    ask(22, NAN, NAN, NAN, NAN, NAN, NAN, px4.origin[2] + 5.0)
    ask(400, 1)
    until(lambda: px4.mode == "takeoff" and px4.is_armed and not px4.is_landed, 10.0)
    tell("taking off", at=None)
    until(lambda: px4.mode == "hold")
    reach((0, 0, -5))
    tell("taken off")

    ask(176, 1, 6)
    ask(176, 1, 5)
    ask(176, 1, 4, 4)
    ask(400, 0)
    ask(31010)
    ask(21, system=px4.system + 1)
    wait(4.0, lambda: px4.go((0, 0, 0)))
    tell("refused, and primed")

    reposition(0, 4, 3, -6)
    reach((4, 3, -6))
    tell("repositioned")

    def home():
        px4.go((1, -1, -5))

    wait(1.2, home)
    ask(176, 1, 6, stream=home)
    reposition(0, 9, 9, -9, home)
    reach((1, -1, -5), home)
    tell("offboard")

    for step, stream in (
        ("leaning", lambda: px4.lean((math.cos(0.05), 0, -math.sin(0.05), 0), HOVER)),
        ("rolling", lambda: px4.turn((0.1, 0, 0), HOVER)),
    ):
        start = px4.position
        until(lambda: math.dist(px4.position[:2], start[:2]) > 1.0, 20.0, stream)  # noqa: B023
        bearing = math.atan2(px4.position[1] - start[1], px4.position[0] - start[0])
        tell(step, at=None, bearing=round(bearing / (math.pi / 2)))
        reach((1, -1, -5), home)

    ask(176, 1, 4, 3, stream=home)
    wait(3.0, lambda: px4.go(velocity=(2, 0, 0)))
    wait(8.0)
    tell("holding")

    ask(20)
    until(lambda: px4.position[2] > -3.0)
    tell("returning", at=None)
    until(lambda: not px4.is_armed)
    wait(0.5)
    tell("returned")


if __name__ == "__main__":
    if sys.argv[1] == "ros2":
        from tests.support.offboard.dds_client import DdsClient

        px4 = DdsClient(sys.argv[2], int(sys.argv[3]))
    else:
        from tests.support.offboard.mavlink_client import MavlinkClient

        px4 = MavlinkClient(sys.argv[1])
    fly()
