"""The links to an autopilot, with a scenario's impairments."""

from collections.abc import Mapping, Sequence

from hil.px4.client import Client
from hil.px4.link import OffboardLink
from hil.px4.wire import Message, mavlink
from hil.seeds import Stream, generator
from hil.sim.impairment import ImpairedChannel
from hil.xrce.agent import TopicSample
from hil.xrce.layouts import CONTROL_MODE, GYRO, MOTORS, Layout
from hil.xrce.link import MotorLink
from hil.xrce.shortcut import Shortcut


class ImpairedLink(OffboardLink):
    """An `OffboardLink` whose two directions can delay, lose and reorder messages."""

    def __init__(self, client: Client, seed: int) -> None:
        super().__init__(client)
        self.commands: ImpairedChannel[bytes] = ImpairedChannel(generator(seed, Stream.COMMANDS))
        self.states: ImpairedChannel[Message] = ImpairedChannel(generator(seed, Stream.STATES))

    def deliver(self, now: float, messages: list[Message]) -> None:
        """Hand the client what has arrived by now.

        Call this on every tick, with or without messages, so that those held back arrive.
        """
        if self.states.is_perfect:
            return super().deliver(now, messages)
        impaired = []
        for message in messages:
            if (
                message.get_msgId() == mavlink.MAVLINK_MSG_ID_HIL_ACTUATOR_CONTROLS
                or self.client.system is None
            ):
                self.client.handle(message, now)  # a motor's wire is no part of the link under test
            else:
                impaired.append(message)
        return super().deliver(now, self.states.carry(impaired, now))

    def outgoing(self, now: float) -> bytes:
        frames = self.client.outbox
        self.client.outbox = []
        return b"".join(self.commands.carry(frames, now))


class ImpairedMotorLink(MotorLink):
    """The same for the samples of a `MotorLink`. Its session is left alone, so a cut link can come back.

    It also counts what really passes PX4's end, which is what lockstep has to wait for.
    """

    def __init__(self, known: Mapping[str, Sequence[Layout]], is_serial: bool, seed: int) -> None:
        super().__init__(known, is_serial)
        self.commands: ImpairedChannel[list[TopicSample]] = ImpairedChannel(
            generator(seed, Stream.MOTOR_COMMANDS)
        )
        self.states: ImpairedChannel[TopicSample] = ImpairedChannel(generator(seed, Stream.GYRO_SAMPLES))
        self.gyros_sent = self.commands_sent = 0
        self.allocator_has_stopped = False

    def deliver(self, samples: list[TopicSample], now: float) -> None:
        for topic, payload in samples:
            if topic == GYRO:
                self.gyros_sent += 1
            elif topic == CONTROL_MODE and topic in self.layouts:
                # Also when disarmed: a PX4 that has landed may go back to the Offboard that it left.
                flags = self.layouts[topic].read(payload, "flag_control_allocation_enabled")
                self.allocator_has_stopped = flags == [False]
        super().deliver(self.states.carry(samples, now), now)

    def shortcut(self, reversible: int) -> Shortcut | None:
        return super().shortcut(reversible) if self.commands.is_perfect and self.states.is_perfect else None

    def publish(self, samples: list[TopicSample], now: float) -> None:
        for arrived in self.commands.carry([samples] if samples else [], now):
            self.commands_sent += any(topic == MOTORS for topic, _ in arrived)
            super().publish(arrived, now)
