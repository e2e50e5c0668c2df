"""The socket or the serial line on which PX4's uXRCE-DDS client reaches a flight."""

from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING

from hil.errors import InputError
from hil.mission.setup import MotorLinkOptions
from hil.options import RunOptions, Traits
from hil.parameters.xrce_port import LEAST_BAUD
from hil.px4.endpoints import Endpoint, parse_endpoint
from hil.px4.ports import Port
from hil.routes.motor_sender import SHORTCUT_KEPT
from hil.scenario.control import ControllerTable
from hil.xrce.layouts import layouts_with

if TYPE_CHECKING:
    from hil.runner.session import FlightSession

_PEER_KEPT = 1.0
"""Seconds of silence. PX4 comes back from another port when it connects again."""


def motor_link_options(
    controller: ControllerTable, traits: Traits, options: RunOptions
) -> MotorLinkOptions | None:
    """None for a flight without that link. Raises `InputError`."""
    if not (controller.commands_motors and traits.autopilot == "px4") and (
        options.xrce or options.px4_messages
    ):
        raise InputError("--xrce and --px4-messages go with --torque-path motors, and a real PX4")
    if not (controller.commands_motors and traits.has_autopilot):
        return None
    if traits.board and not options.xrce:
        raise InputError("--torque-path motors needs a second link: name its device or udp://:8888 in --xrce")
    endpoint = parse_endpoint(options.xrce) if options.xrce else None
    if endpoint:
        _check_endpoint(endpoint, options)
    return MotorLinkOptions(endpoint, layouts_with(options.px4_messages))


def _check_endpoint(endpoint: Endpoint, options: RunOptions) -> None:
    if not (endpoint.scheme == "udpin" or (endpoint.is_serial and options.url)):
        raise InputError("--xrce: PX4 connects to us, so expected udp://[HOST]:PORT, or a board's device")
    if endpoint.is_serial and endpoint.number < LEAST_BAUD:
        raise InputError(f"--xrce: PX4's topics need {LEAST_BAUD} baud or more, not {endpoint.number}")
    if options.url and endpoint.is_serial and endpoint.address == parse_endpoint(options.url).address:
        raise InputError("--xrce: the client needs a port of its own, beside MAVLink's")


class MotorPort:
    """Joins a port to a session's link to the motors."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self._heard_at = self._served_until = 0.0

    @property
    def number(self) -> int:
        """Of a UDP port."""
        return int(self.port.transport.get_extra_info("sockname")[1])

    def attach(
        self, session: "FlightSession", now: Callable[[], float], answers_at_once: bool = False
    ) -> None:
        """Unless it `answers_at_once`, a gyro sample's command waits for `serve`."""
        link = session.motor_link
        sender = session.mission.flight.offboard.motors
        assert link is not None
        assert sender is not None
        self._session, self._now = session, now

        def receive(data: bytes) -> None:
            # What waits behind this may say that PX4 has taken the motors meanwhile.
            is_newest = answers_at_once and not self.port.has_more()
            if is_newest and perf_counter() < self._served_until and (command := sender.answer_at_once(data)):
                self.port.send(command)
            self._heard_at = now()
            link.receive(data, self._heard_at)
            self.port.keep_peer(link.agent.session is not None)
            if is_newest:
                self._respond(self._heard_at)
            elif answers_at_once:
                self._served_until = 0.0
            else:
                self._send(link.outgoing(self._heard_at))

        self.port.on_data = receive

    def serve(self) -> None:
        now = self._now()
        if now - self._heard_at > _PEER_KEPT:
            self.port.keep_peer(False)
        self._respond(now)

    def _respond(self, now: float) -> None:
        self._served_until = perf_counter() + SHORTCUT_KEPT
        self._send(self._session.motor_messages(now))

    def _send(self, messages: list[bytes]) -> None:
        for message in messages:
            self.port.send(message)
