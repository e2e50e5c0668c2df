"""Streams the shipped circle from when the vehicle is ready: dds_circle.py motion|position RATE SECONDS"""

import sys
import time

from tests.support.offboard.dds_client import DdsClient
from tests.support.planner import circle

if __name__ == "__main__":
    parts, rate, seconds = {"motion": 3, "position": 1}[sys.argv[1]], float(sys.argv[2]), float(sys.argv[3])
    px4, give_up_at = DdsClient(), time.monotonic() + 200
    while not px4.is_ready and time.monotonic() < give_up_at:
        time.sleep(0.1)
        px4.listen()
    px4.readers.clear()
    px4.publish("offboard_control_mode", position=True)
    time.sleep(0.1)
    start = time.monotonic()
    for tick in range(round(rate * seconds)):
        time.sleep(max(start + tick / rate - time.monotonic(), 0.0))
        px4.go(*circle(time.monotonic() - start)[:parts])
