"""The pose feed: a process that shares the runner's link, and passes a system's poses to PX4.

It does not depend on the runner. Once that has gone, it goes on until the vehicle is disarmed. Each line
on its input and output is JSON: first the source, then PX4's address; first a problem or null, then poses.
"""

import contextlib
import json
import math
import os
import signal
import socket
import sys
import threading
from time import perf_counter, sleep
from typing import Any

from hil.mocap.source import AxesChange, MocapSource
from hil.px4.messages import IDENTITY
from hil.px4.poses import PoseEncoder
from hil.px4.wire import Encoder, mavlink
from hil.safety.priority import POSES, real_time_priority
from hil.safety.shared_link import SharedLink

LONGEST_SEARCH = 5
"""Seconds for the system to answer, and as many for the rigid body to be seen."""

_SHORTEST_PERIOD = 0.007
"""A faster system is thinned to about 100 Hz, which is all that PX4's estimator takes."""

_LEFT_TO_THE_GUARD, _LONGEST_SILENCE = 2.5, 60.0
_COMPONENT = mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY


class PoseFeed:
    """Reads one rigid body, and sends its poses once `address` says where PX4 is."""

    def __init__(self, source: MocapSource, link: SharedLink, runner: int) -> None:
        """`runner` is the descriptor on which the runner listens."""
        self.address: dict[str, Any] = {}
        """system, peer (for UDP) and armed."""
        self._source, self._link, self._runner = source, link, runner
        self._change, self._encode = AxesChange(source), PoseEncoder(Encoder(IDENTITY[0], _COMPONENT))
        self._names: set[str] = set()
        self._found = threading.Event()

    def start(self) -> str | None:
        """Connect and wait for the rigid body. Returns the problem, if there is one."""
        import motioncapture

        source = self._source
        # The library waits for ever, and lets no Python run meanwhile. The alarm ends this process.
        signal.alarm(LONGEST_SEARCH)
        try:
            system = motioncapture.connect(source.system, source.settings(socket.gethostbyname(source.host)))
        except Exception as error:
            return f"cannot connect to {source}: {error}"
        finally:
            signal.alarm(0)
        threading.Thread(target=self._pass_on, args=(system,), daemon=True).start()
        if self._found.wait(LONGEST_SEARCH):
            return None
        others = f"it tracks {', '.join(map(repr, sorted(self._names)))}" if self._names else "nor any other"
        return f"{source} does not track a rigid body {source.body!r}; {others}{source.known_trouble}"

    def tell_runner(self, news: object) -> None:
        with contextlib.suppress(OSError):  # it reads poses only while it checks them
            os.write(self._runner, json.dumps(news).encode() + b"\n")

    def _pass_on(self, system: Any) -> None:
        sent_at = -math.inf
        with real_time_priority(POSES):
            while True:
                system.waitForNextFrame()
                now, bodies = perf_counter(), system.rigidBodies
                if (body := bodies.get(self._source.body)) is None:
                    self._names = set(bodies)
                    sleep(0.001)  # some systems return at once while they are disconnected
                    continue
                self._found.set()
                turn = body.rotation
                quaternion = turn.w, turn.x, turn.y, turn.z
                if self.address and now - sent_at >= _SHORTEST_PERIOD and 0.9 < math.hypot(*quaternion) < 1.1:
                    pose = self._change(body.position.tolist(), quaternion)
                    if frame := self._encode.frame(now, *pose):
                        sent_at = now
                        self._link.write(frame, self.address["peer"])
                        self.tell_runner([now, *pose])

    def wait_until_disarmed(self) -> None:
        """Without the runner, listen to PX4 itself."""
        sleep(_LEFT_TO_THE_GUARD)
        heard_at = perf_counter()
        while perf_counter() - heard_at < _LONGEST_SILENCE:
            heartbeat = self._link.last_heartbeat(self.address["system"], bool(self.address["peer"]), 0.0)
            if heartbeat is not None:
                heard_at = perf_counter()
                if not heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED:
                    return
            sleep(0.02)


def main() -> None:
    runner = os.dup(1)
    os.set_blocking(runner, False)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the library prints
    feed = PoseFeed(MocapSource(*json.loads(input())), SharedLink(int(sys.argv[1])), runner)
    feed.tell_runner(problem := feed.start())
    if problem is None:
        for line in sys.stdin:
            feed.address = json.loads(line)
        if feed.address.get("armed"):
            feed.wait_until_disarmed()
    os._exit(0)  # the library's thread cannot be stopped


if __name__ == "__main__":
    main()
