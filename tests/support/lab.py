"""A motion capture lab on loopback: a NatNet 3.0 server, and a hand that carries a vehicle about."""

import contextlib
import math
import socket
import struct
import threading

import numpy as np
from scipy.spatial.transform import Rotation

from gacore import STANDARD_GRAVITY, Bivector, State, Vector, from_euler, to_quaternion
from hil.plant.sensors import STEP
from tests.support.links import free_port

_CONNECT, _SERVER_INFO, _ASK_FOR_MODELS, _MODELS, _FRAME = 0, 1, 4, 5, 7
_NED_TO_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FLU_TO_FRD = Rotation.from_euler("x", math.pi)

AXES = ["sensors.mocap_axes=ENU", "sensors.mocap_body_axes=FLU"]


class NatNetServer:
    """OptiTrack's protocol, by unicast, with one rigid body. Its room is ENU and its body FLU."""

    def __init__(self, body="quad"):
        self._body, self._data_port, self._frames, self._open = body, free_port(), 0, True
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.1)
        self.url = f"optitrack://127.0.0.1:{self._socket.getsockname()[1]}"
        self._thread = threading.Thread(target=self._answer, daemon=True)
        self._thread.start()

    def _send(self, kind, payload, address):
        self._socket.sendto(struct.pack("<HH", kind, len(payload)) + payload, address)

    def _answer(self):
        while self._open:
            with contextlib.suppress(OSError):
                request, client = self._socket.recvfrom(1024)
                if request[0] == _CONNECT:
                    versions = bytes([3, 0, 0, 0]) * 2
                    info = struct.pack("<256s8sQH?4x", b"lab", versions, 10**6, self._data_port, False)
                    self._send(_SERVER_INFO, info, client)
                elif request[0] == _ASK_FOR_MODELS:
                    model = (
                        struct.pack("<i", 1)
                        + self._body.encode()
                        + b"\0"
                        + struct.pack("<ii3fi", 7, -1, 0, 0, 0, 0)
                    )
                    self._send(_MODELS, struct.pack("<i", 1) + model, client)

    def show(self, position, attitude):
        """Send a frame with this pose, which is NED and FRD."""
        turn = _NED_TO_ENU * Rotation.from_quat(to_quaternion(attitude), scalar_first=True) * _FLU_TO_FRD
        self._frames += 1
        body = struct.pack("<i8fh", 7, *_NED_TO_ENU.apply(tuple(position)), *turn.as_quat(), 0.0, 1)
        frame = struct.pack("<4i", self._frames, 0, 0, 1) + body + bytes(16 + 8 + 8 + 24 + 2)
        with contextlib.suppress(OSError):
            self._send(_FRAME, frame, ("127.0.0.1", self._data_port))

    def watch(self, vehicle):
        """Take a simulated vehicle's poses, which its autopilot then no longer gets from it."""
        read = vehicle.sensors.read

        def read_and_show(truth):
            readings = read(truth)
            if readings.pose:
                self.show(*readings.pose)
            return readings._replace(pose=None)

        vehicle.sensors.read = read_and_show

    def close(self):
        self._open = False
        self._thread.join()
        self._socket.close()


class Hand:
    """Takes a plant's place. From `pick_up` on it swings and rocks the vehicle."""

    def __init__(self, vehicle):
        self.truth, self.world, vehicle.plant = vehicle.plant.truth, vehicle.plant.world, self
        self._now, self._since = 0.0, math.inf

    def pick_up(self):
        self._since = self._now

    def _pose(self, time):
        held = max(time - self._since, 0.0)
        waves = np.sin(np.array([3.1, 3.7, 2.6, 4.3, 5.1, 2.3]) * held) * math.tanh(held) ** 3
        return waves[:3] * 0.2 - (0, 0, 0.5 * math.tanh(held / 2) ** 3), waves[3:] * 0.25

    def step(self, throttles, tilt, time, step):
        self._now = time + step
        before, (position, angles), after = (self._pose(self._now + shift) for shift in (-STEP, 0.0, STEP))
        turns = [Rotation.from_euler("xyz", pose[1]) for pose in (before, after)]
        acceleration = (after[0] - 2 * position + before[0]) / STEP**2
        state = State(
            Vector(*position.tolist()),
            Vector(*((after[0] - before[0]) / (2 * STEP)).tolist()),
            from_euler(*angles.tolist()),
            Bivector(*((turns[0].inv() * turns[1]).as_rotvec() / (2 * STEP)).tolist()),
        )
        felt = (~state.attitude).rotate(Vector(*(acceleration - (0, 0, STANDARD_GRAVITY)).tolist()))
        self.truth = self.truth._replace(state=state, specific_force=felt)
        return self.truth
