"""The offboard link with a scenario's impairments."""

from hil.px4.client import Client
from hil.px4.link import OffboardLink
from hil.px4.wire import Message, mavlink
from hil.seeds import Stream, generator
from hil.sim.impairment import ImpairedChannel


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
