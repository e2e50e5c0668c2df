"""Serial cables made of pseudo-terminals, and a pilot at a ground station."""

import contextlib
import math
import os
import select
import socket
import threading
import time
import tty
from collections import deque

from pymavlink.dialects.v20 import common as mavlink

from hil.px4.modes import Mode
from tests.support.commands import wait_for


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cable:
    """Two serial devices, `ends`, each of which reads what is written to the other."""

    def __init__(self, baud=math.inf):
        """With a `baud` rate, bytes arrive when a real line would have carried the last of them."""
        self._byte_time = 10.0 / baud
        self._pairs = [os.openpty(), os.openpty()]
        for master, slave in self._pairs:
            tty.setraw(slave)
            os.set_blocking(master, False)
        self.ends = [os.ttyname(slave) for _, slave in self._pairs]
        self.sent = [0, 0]
        """Bytes written at each end."""
        self.tap = lambda end, data: data
        """Sees what is written at an end, and returns what arrives at the other."""
        self._plugged = True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _carry(self):
        masters = [master for master, _ in self._pairs]
        on_the_way, free_at = (deque(), deque()), [0.0, 0.0]
        while self._plugged:
            due = min((queue[0][0] for queue in on_the_way if queue), default=math.inf)
            ready = select.select(masters, [], [], min(max(due - time.monotonic(), 0.0), 0.05))[0]
            for end, queue in enumerate(on_the_way):
                with contextlib.suppress(OSError):  # like a real line, it drops what nobody reads
                    if masters[end] in ready:
                        data = os.read(masters[end], 65536)
                        self.sent[end] += len(data)
                        free_at[end] = max(free_at[end], time.monotonic()) + len(data) * self._byte_time
                        queue.append((free_at[end], self.tap(end, data)))
                    while queue and queue[0][0] <= time.monotonic():
                        self.deliver(1 - end, queue.popleft()[1])

    def deliver(self, end, data):
        """Make these bytes arrive at an end."""
        os.write(self._pairs[end][0], data)

    def close(self):
        if self._plugged:
            self._plugged = False
            self._thread.join()
            for descriptor in (descriptor for pair in self._pairs for descriptor in pair):
                os.close(descriptor)


class Pilot:
    """Flies PX4 from its ground-station port with pymavlink alone, and notes where the vehicle is."""

    def __init__(self, port):
        self.mode, self.armed, self.system, self.latest, self.track = None, False, None, {}, []
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        self.stick = None
        """The roll stick, from -1000 to 1000. None for no transmitter."""
        self.yaw_stick = 0
        self._address, self._open = ("127.0.0.1", port), True
        self._mav = mavlink.MAVLink(self, 255, 190)
        self._mav.robust_parsing = True
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()
        wait_for(lambda: self.system, 60, "PX4's heartbeat")

    def write(self, frame):
        self._socket.sendto(frame, self._address)

    def _listen(self):
        beat = moved = 0.0
        while self._open:
            if time.monotonic() - beat > 0.2:
                beat = time.monotonic()
                self._mav.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
                self.command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HEARTBEAT)
            if self.stick is not None and time.monotonic() - moved > 0.02:
                moved = time.monotonic()
                self._mav.manual_control_send(self.system, 0, self.stick, 500, self.yaw_stick, 0)
            with contextlib.suppress(OSError):
                for message in self._mav.parse_buffer(self._socket.recv(65536)) or []:
                    self._note(message)

    def _note(self, message):
        if message.get_srcComponent() == 1:
            self.latest[message.get_type()] = message
            if message.get_type() == "HEARTBEAT":
                self.system, self.mode = message.get_srcSystem(), Mode.from_custom_mode(message.custom_mode)
                self.armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
            elif message.get_type() == "LOCAL_POSITION_NED":
                self.track.append((message.x, message.y, message.z))

    def command(self, command, *arguments):
        if self.system:
            self._mav.command_long_send(self.system, 1, command, 0, *arguments, *[0] * (7 - len(arguments)))

    def _insist(self, condition, command, *arguments):
        def attempt():
            self.command(command, *arguments)
            time.sleep(0.3)
            return condition()

        wait_for(attempt, 60, f"the effect of command {command} {arguments}")

    def switch(self, mode):
        self._insist(lambda: self.mode is mode, mavlink.MAV_CMD_DO_SET_MODE, 1, *mode.value)

    def take_off(self):
        self.switch(Mode.TAKEOFF)
        self._insist(lambda: self.armed, mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        wait_for(lambda: self.mode is Mode.HOLD, 60, "the end of the take-off")

    def speed(self):
        state = self.latest["LOCAL_POSITION_NED"]
        return (state.vx**2 + state.vy**2 + state.vz**2) ** 0.5

    def close(self):
        self._open = False
        self._thread.join()
        self._socket.close()
