"""The link to PX4's motors, from bytes to bytes: its gyro and its control mode in, our commands out."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gacore import Bivector
from hil.xrce import layouts
from hil.xrce.agent import Agent, Session, TopicSample
from hil.xrce.framing import Deframer, framed
from hil.xrce.layouts import CONTROL_MODE, FORMAT_REQUEST, FORMAT_RESPONSE, GYRO, MOTORS, Layout
from hil.xrce.shortcut import Shortcut

PING_PERIOD = 0.012
"""Seconds. v1.15 sends no topic more often than every 0.01."""
_FORMAT_PROTOCOL = 1
_KEPT = 256
"""Of the latest pings, and of the intervals between gyro samples."""
FASTEST_TURN = 100.0
"""rad/s, which is beyond any gyro's range."""


class Gyro(NamedTuple):
    """One sample, which is a mean over the time since the one before."""

    time: float
    """On PX4's clock (s)."""
    rate: Bivector


class MotorLink:
    """Nothing is read or commanded before PX4 has shown that the topic's layout is one that we know.

    It pings by asking for a layout's hash, since that takes the way of a command there and of a sample back.
    """

    def __init__(self, known: Mapping[str, Sequence[Layout]], is_serial: bool = False) -> None:
        self.agent = Agent()
        self.layouts: dict[str, Layout] = {}
        """Those that this firmware has been shown to have."""
        self.unknown: dict[str, int] = {}
        """The firmware's hash for each topic that is none of ours."""
        self.gyros: list[Gyro] = []
        """The reader empties it."""
        self.newest_gyro: Gyro | None = None
        self.gyro_intervals: deque[float] = deque(maxlen=_KEPT)
        self.round_trips: deque[float] = deque(maxlen=_KEPT)
        self.gyro_at = self.answered_at = -math.inf
        self.longest_gap = 0.0
        """Seconds without a gyro sample or an answer, since this was last set to zero."""
        self.has_motors = False
        """PX4 is armed and in Offboard, and has stopped its allocator."""
        self.expects_px4 = False
        """PX4 has been asked to take the vehicle, so any lost message may have said that it has."""
        self._known = known
        self._deframer = Deframer() if is_serial else None
        self._session: Session | None = None
        self._pings: dict[int, float] = {}
        self._token = 0
        self._pinged_at = -math.inf
        self._waiting: list[TopicSample] = []
        self._shortcut: Shortcut | None = None

    @property
    def is_verified(self) -> bool:
        return len(self.layouts) == len(self._known)

    def missing_topics(self) -> list[str]:
        """Those that PX4 has not offered so far."""
        offered = self._session.versions if self._session else {}
        return [topic for topic in (*self._known, FORMAT_REQUEST) if topic not in offered]

    def receive(self, data: bytes, now: float) -> None:
        for message in self._deframer.feed(data) if self._deframer else (data,):
            gaps = self._session.gaps if self._session else 0
            samples = self.agent.receive(message)
            if self.expects_px4 and self._session and self._session.gaps != gaps:
                self.has_motors = False
            if self.agent.session is not self._session:  # it may be another firmware now
                self._session = self.agent.session
                self.layouts, self.unknown, self.has_motors = {}, {}, False
                self._shortcut = None
            self.deliver(samples, now)

    def deliver(self, samples: list[TopicSample], now: float) -> None:
        for topic, payload in samples:
            if topic == GYRO and topic in self.layouts:
                self._take_gyro(payload, now)
            elif topic == CONTROL_MODE and topic in self.layouts:
                self.has_motors = self._leaves_us_the_motors(payload)
            elif topic == FORMAT_RESPONSE:
                self._take_answer(payload, now)

    def _leaves_us_the_motors(self, control_mode: bytes) -> bool:
        names = "flag_armed", "flag_control_offboard_enabled", "flag_control_allocation_enabled"
        return self.layouts[CONTROL_MODE].read(control_mode, *names) == [True, True, False]

    def ask_for_the_motors(self) -> None:
        """PX4 enters Offboard only if it hears this, and stays for `COM_OF_LOSS_T` after the last."""
        self._queue(layouts.OFFBOARD_MODE, direct_actuator=True)

    def command(self, controls: Sequence[float], reversible: int) -> None:
        """PX4 takes a command in any mode, where it would fight its own. So then none is sent."""
        if self.has_motors and MOTORS in self.layouts:
            unused = [math.nan] * (self.layouts[MOTORS].length_of("control") - len(controls))
            self._queue(MOTORS, reversible_flags=reversible, control=[*controls, *unused])

    def shortcut(self, reversible: int) -> Shortcut | None:
        """None on a serial line, where a frame's own time is ten times what it would save."""
        if not self._shortcut and self._session and self.is_verified and not self._deframer:
            self._shortcut = Shortcut(self._session, self.layouts, reversible)
        return self._shortcut

    def tell_thrust(self, thrust: float) -> None:
        """For the land detector, in the units of PX4's thrust setpoint."""
        if self.has_motors:
            self._queue(layouts.THRUST, xyz=(0.0, 0.0, -thrust))

    def tick(self, now: float) -> None:
        """Queue whatever is due."""
        self.agent.tick(now)
        if not 0.0 <= now - self._pinged_at < PING_PERIOD - 1e-6:
            self._pinged_at = now
            self._token += 1
            self._pings[self._token] = now
            self._pings.pop(self._token - _KEPT, None)
            unsettled = [name for name in self._known if name not in (*self.layouts, *self.unknown)] or [GYRO]
            name = f"/{self._token}/{unsettled[self._token % len(unsettled)]}".encode()
            request = layouts.REQUEST_LAYOUT.pack(protocol_version=_FORMAT_PROTOCOL, topic_name=name)
            self._waiting.append(TopicSample(FORMAT_REQUEST, request))

    def outgoing(self, now: float) -> list[bytes]:
        """Each is one datagram, or one frame."""
        samples, self._waiting = self._waiting, []
        self.publish(samples, now)
        messages, self.agent.outbox = self.agent.outbox, []
        return list(map(framed, messages)) if self._deframer else messages

    def publish(self, samples: list[TopicSample], now: float) -> None:
        self.agent.publish(samples)

    def _queue(self, topic: str, **values: object) -> None:
        if layout := self.layouts.get(topic):
            self._waiting.append(TopicSample(topic, layout.pack(**values)))

    def _take_gyro(self, payload: bytes, now: float) -> None:
        if (values := self.layouts[GYRO].read(payload, "timestamp", "gyro_rad")) is None:
            return
        gyro, last = Gyro(values[0] / 1e6, Bivector(*values[1])), self.newest_gyro
        if not math.hypot(*gyro.rate) < FASTEST_TURN:
            return
        self.newest_gyro = gyro
        if last and gyro.time > last.time:
            self.gyro_intervals.append(gyro.time - last.time)
            self.longest_gap = max(self.longest_gap, now - self.gyro_at)
            self.gyros = [*self.gyros[-_KEPT:], gyro]
        self.gyro_at = now

    def _take_answer(self, payload: bytes, now: float) -> None:
        values = layouts.RESPONSE_LAYOUT.read(payload, "topic_name", "success", "message_hash")
        if values is None or self._session is None:
            return
        token, _, topic = values[0].rstrip(b"\0")[1:].decode(errors="replace").partition("/")
        if not token.isdecimal() or (sent := self._pings.pop(int(token), None)) is None:
            return
        if self.round_trips:
            self.longest_gap = max(self.longest_gap, now - self.answered_at)
        self.round_trips.append(now - sent)
        self.answered_at = now
        version = self._session.versions.get(topic)
        if topic in self._known and topic not in self.layouts and version is not None:
            theirs = version, values[2] if values[1] else None
            if layout := next((one for one in self._known[topic] if (one.version, one.hash) == theirs), None):
                self.layouts[topic] = layout
            else:
                self.unknown[topic] = values[2]
