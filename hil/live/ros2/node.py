"""The PX4 that a ROS 2 node sees: its topics, as its uXRCE-DDS agent would offer them."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from hil.live.address import Ros2Address
from hil.live.attitude_targets import AttitudeTarget
from hil.live.commander import VehicleStatus, VirtualCommander
from hil.live.ros2.dds import AS_PX4, DdsSample, Participant, Publication, Reader, Writer
from hil.live.ros2.px4_messages import Fields, Px4Message
from hil.live.ros2.px4_topics import OUT_TOPICS, TARGET_TOPICS
from hil.live.ros2.standard_topics import PoseStamped, RvizTopics, read_pose
from hil.setpoints import LiveSetpoint
from hil.xrce.layouts import OFFBOARD_MODE, Layout
from hil.xrce.planner_layouts import FROM_PX4, TO_PX4

_COMMAND = "vehicle_command"
_LEVELS = ("position", "velocity", "acceleration", "attitude", "body_rate")
"""OffboardControlMode's flags that we fly. The first that is set counts."""
_PATIENCE = 2.0
"""Seconds for which setpoints may come in vain without a warning."""
_LOOK_AROUND = 0.5
"""Seconds between looks at who publishes what."""


class _Input(NamedTuple):
    reader: Reader
    take: Callable[[DdsSample], None]


class Ros2Node:
    """Serves a `VirtualCommander` on DDS."""

    def __init__(self, address: Ros2Address, commander: VirtualCommander) -> None:
        """Raises `InputError`."""
        self._commander = commander
        self._prefix = f"{address.namespace}/fmu/"
        self._participant = participant = Participant(address.interface)
        self.sockets = [participant.socket]
        self._writers: dict[str, list[tuple[Px4Message, Writer]]] = {topic: [] for topic in FROM_PX4}
        for message in _versions(FROM_PX4):
            writer = participant.writer(f"{self._prefix}out/{message.name}", message.kind, AS_PX4)
            self._writers[message.topic].append((message, writer))
        self._inputs: dict[str, _Input] = {}
        self._listen(f"{address.namespace}/setpoint_pose", PoseStamped, self._take_pose)
        for message in _versions(TO_PX4):
            self._listen(f"{self._prefix}in/{message.name}", message.kind, partial(self._take_px4s, message))
        self._rviz = RvizTopics(participant, address.namespace, has_clock=not commander.setup.is_piloted)
        self._due = dict.fromkeys(OUT_TOPICS, -math.inf)
        self._shown: VehicleStatus | None = None
        self._level: str | None = None
        self._owner: int | None = None
        """The writer whose setpoints are flown."""
        self._owner_heard_at = self._looked_at = -math.inf
        self._unasked_since = math.inf
        self._found: set[Publication] = set()
        self._judged: set[Publication] = set()

    def tell_state(self) -> None:
        commander = self._commander
        view = commander.view
        self._tell(view.time)
        self._rviz.publish(time.time() if commander.setup.is_piloted else view.time, view.state)
        if commander.now >= self._looked_at + _LOOK_AROUND:
            self._looked_at = commander.now
            self._look_around()

    def serve(self, _: float) -> None:
        """The readers' short queues bound the time."""
        commander = self._commander
        if not self._participant.has_rung():
            return
        for name, (reader, take) in self._inputs.items():
            samples = reader.take()
            for sample in samples if commander.has_view else ():
                try:
                    take(sample)
                except ValueError as error:
                    commander.warn(f"a sample of {name} was dropped: {error}")
        if commander.has_view and commander.status != self._shown:
            self._tell(commander.view.time)

    def _listen(self, name: str, kind: Any, take: Callable[[DdsSample], None]) -> None:
        self._inputs[name] = _Input(self._participant.reader(name, kind), take)

    def _tell(self, now: float) -> None:
        status = self._commander.status
        for topic, (fields, period) in OUT_TOPICS.items():
            if now >= self._due[topic] or (period and status != self._shown):
                self._due[topic] = now + period
                self._write(topic, fields(self._commander))
        self._shown = status

    def _write(self, topic: str, fields: Fields) -> None:
        """PX4's client gives its times on the agent's clock."""
        fields |= dict.fromkeys(("timestamp", "timestamp_sample"), time.time_ns() // 1000)
        for message, writer in self._writers[topic]:
            writer.write(message.sample_of(fields))

    def _take_px4s(self, message: Px4Message, sample: DdsSample) -> None:
        topic, fields = message.topic, message.fields_of(sample.message)
        if topic == OFFBOARD_MODE:
            self._take_signal(fields)
        elif topic == _COMMAND:
            self._take_command(fields)
        elif self._level in TARGET_TOPICS[topic].levels:
            self._offer(TARGET_TOPICS[topic].read(fields), sample, is_signal=False)
        else:
            # Discovery may bring the two topics a moment apart, so this waits before it warns.
            self._unasked_since = min(self._unasked_since, self._commander.now)
            if self._commander.now - self._unasked_since > _PATIENCE:
                raise ValueError(f"no {OFFBOARD_MODE} asks for it")

    def _take_pose(self, sample: DdsSample) -> None:
        self._offer(read_pose(sample.message), sample, is_signal=True)

    def _take_signal(self, fields: Fields) -> None:
        level = next((level for level in _LEVELS if fields[level]), None)
        if self._level not in (None, level):  # the new level's setpoints come from another writer
            self._owner_heard_at = -math.inf
        self._level = level
        if self._level is None:
            raise ValueError(f"it sets none of {', '.join(_LEVELS)}, and motors are not a planner's")
        self._commander.signal()

    def _take_command(self, fields: Fields) -> None:
        if self._commander.is_addressed(fields["target_system"], fields["target_component"], _COMMAND):
            parameters = [fields[f"param{number}"] for number in range(1, 8)]
            answer = {
                "command": fields["command"],
                "result": self._commander.obey(fields["command"], parameters),
                "target_system": fields["source_system"],
                "target_component": fields["source_component"],
            }
            self._write("vehicle_command_ack", answer)

    def _offer(self, target: LiveSetpoint | AttitudeTarget, sample: DdsSample, is_signal: bool) -> None:
        """One writer's setpoints count at a time. Another takes over only from one that has fallen silent."""
        commander = self._commander
        if sample.writer != self._owner and commander.now - self._owner_heard_at < commander.setup.timeout:
            raise ValueError("another publisher's setpoints are being flown")
        self._owner = sample.writer
        self._owner_heard_at = commander.now
        self._unasked_since = math.inf
        commander.offer(target, sample.age, is_signal)

    def _look_around(self) -> None:
        """DDS leaves a writer of the wrong type or topic unheard, without a word."""
        commander = self._commander
        commander.is_planner_gone = not any(one.reader.writers for one in self._inputs.values())
        # What was found at the last look has had the time to match.
        before, self._found = self._found, self._participant.publications()
        for name, type_name, writer in (self._found & before) - self._judged:
            if name in self._inputs:
                reader = self._inputs[name].reader
                if writer not in reader.writers:
                    unlike = f"as {type_name[:80]!a}" if type_name != reader.type_name else "in another form"
                    commander.warn(f"{name} is published {unlike}, and needs to be our {reader.type_name}")
            elif name.startswith(f"{self._prefix}in/"):
                commander.warn(f"{name[:80]!a} is published, but is not flown")
            elif name.startswith(f"{self._prefix}out/vehicle_status"):
                commander.warn(f"another PX4 is on {self._prefix} and obeys the planner too: use a namespace")
        self._judged = self._found & before


def _versions(topics: Mapping[str, Sequence[Layout]]) -> Iterator[Px4Message]:
    return (Px4Message(topic, layout) for topic, layouts in topics.items() for layout in layouts)
