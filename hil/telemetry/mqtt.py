"""Publishes a flight to an MQTT broker. It subscribes to nothing, so no broker can command the vehicle."""

import asyncio
import contextlib
import json
import logging
import math
import os
import ssl
import threading
from collections import deque
from collections.abc import Callable, Iterable
from time import monotonic
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from gacore import State, angle_of, norm, to_euler
from hil.controllers.signals import Signals
from hil.errors import InputError
from hil.telemetry.feed import Feed, Level, Listener, Snapshot

FORMAT_VERSION = 1
STATES_KEPT, EVENTS_KEPT = 50, 500
"""What waits while the broker is away. The oldest goes first."""
_STATE_PERIOD, _UNWOKEN = 0.02, 0.1
_RETRY, _TIMEOUT, _LONGEST_CLOSE = 0.5, 3.0, 3.0


class Broker(NamedTuple):
    """An MQTT broker's address and topic prefix."""

    host: str
    port: int
    prefix: str
    tls: ssl.SSLContext | None


def parse_broker(url: str) -> Broker:
    """The messages never quote the URL, in case it holds a password."""
    if "@" in url:
        raise InputError(
            "--mqtt: put the credentials in HIL_MQTT_USERNAME and HIL_MQTT_PASSWORD, not in the URL"
        )
    try:
        parts = urlsplit(url)
        port, prefix = parts.port, unquote(parts.path).strip("/") or "hil"
        (parts.hostname or "").encode("idna")
    except ValueError:
        parts = None
    if parts is None or parts.scheme not in ("mqtt", "mqtts") or parts.query or "#" in url:
        raise InputError("--mqtt: expected mqtt://HOST[:PORT][/PREFIX], or mqtts:// for TLS")
    if set(prefix) & set("+#") or prefix.startswith("$") or not prefix.isprintable() or len(prefix) > 200:
        raise InputError(
            "--mqtt: the prefix must be plain text, without the wildcards + and # or a leading $"
        )
    secure = parts.scheme == "mqtts"
    return Broker(
        parts.hostname or "127.0.0.1", port or (8883 if secure else 1883), prefix, _tls() if secure else None
    )


def _tls() -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=os.environ.get("HIL_MQTT_CA") or None)
        if certificate := os.environ.get("HIL_MQTT_CERT"):
            context.load_cert_chain(certificate, os.environ.get("HIL_MQTT_KEY") or None, password=lambda: "")
    except OSError as error:
        raise InputError(
            f"cannot load HIL_MQTT_CA, HIL_MQTT_CERT or HIL_MQTT_KEY: {error.strerror}"
        ) from None
    return context


class Publisher(Listener):
    """Publishes a flight to an MQTT broker.

    A thread of its own encodes and sends. The control loop only appends to bounded queues.
    """

    def __init__(self, broker: Broker, feed: Feed) -> None:
        """`feed` is told when the broker goes and comes."""
        import aiomqtt  # here, before the flight, and only for those who publish

        self._feed, self._time = feed, 0.0
        self._news: deque[str] = deque(maxlen=10)
        self._aiomqtt, self._broker = aiomqtt, broker
        self._states: deque[Snapshot] = deque(maxlen=STATES_KEPT)
        self._events: deque[tuple[str, str]] = deque(maxlen=EVENTS_KEPT)
        self._next_state = 0.0
        self._closing = self._away = False
        self._wake: Callable[[], object] = lambda: None
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="mqtt", daemon=True)
        self._thread.start()

    def sample(self, snapshot: Snapshot) -> None:
        self._time = snapshot.time
        self._pass_on_news()
        if (now := monotonic()) >= self._next_state:
            self._next_state = now + _STATE_PERIOD * 0.8
            self._states.append(snapshot)
            with contextlib.suppress(RuntimeError):  # the thread's loop has closed
                self._wake()

    def message(self, time: float, level: Level, text: str) -> None:
        self._events.append(
            ("event", json.dumps({"timestamp": time, "level": level.name.lower(), "text": text}))
        )

    def close(self, summary: str | None = None) -> None:
        if summary:
            self._events.append(("summary", summary))
        if not self._closing:
            self._closing = True
            self._thread.join(_LONGEST_CLOSE)
            self._pass_on_news()

    def _pass_on_news(self) -> None:
        while self._news:
            self._feed.message(self._time, Level.WARNING, self._news.popleft())

    async def _serve(self) -> None:
        broker, aiomqtt = self._broker, self._aiomqtt
        quiet = logging.Logger("mqtt", logging.CRITICAL)
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)  # paho leaves failed futures behind
        while True:
            last_try = self._closing
            try:
                async with aiomqtt.Client(
                    broker.host,
                    broker.port,
                    username=os.environ.get("HIL_MQTT_USERNAME"),
                    password=os.environ.get("HIL_MQTT_PASSWORD"),
                    tls_context=broker.tls,
                    timeout=_TIMEOUT,
                    keepalive=5,
                    will=aiomqtt.Will(f"{broker.prefix}/status", _status("lost"), qos=1, retain=True),
                    logger=quiet,
                ) as client:
                    await self._publish(client)
                return
            except (aiomqtt.MqttError, OSError) as error:
                if not self._away:
                    self._away = True
                    self._news.append(
                        f"no MQTT broker at {broker.host}:{broker.port} ({error}); still trying"
                    )
            if last_try:
                return
            await asyncio.sleep(0.0 if self._closing else _RETRY)

    async def _publish(self, client: Any) -> None:
        prefix = self._broker.prefix
        await client.publish(f"{prefix}/status", _status("online"), qos=1, retain=True)
        await client.publish(f"{prefix}/summary", b"", qos=1, retain=True)  # clears an earlier run's
        if self._away:
            self._away = False
            self._news.append("the MQTT broker answers again")
        # Woken by a sample, this thread takes the interpreter when the control loop can best spare it.
        loop, wakeup = asyncio.get_running_loop(), asyncio.Event()
        self._wake = lambda: loop.call_soon_threadsafe(wakeup.set)
        while not self._closing or self._states or self._events:
            wakeup.clear()
            while self._states:
                await client.publish(f"{prefix}/state", json.dumps(state_message(self._states.popleft())))
            while self._events:
                event = topic, payload = self._events[0]
                await client.publish(f"{prefix}/{topic}", payload, qos=1, retain=topic == "summary")
                with contextlib.suppress(ValueError):  # kept until it is acknowledged
                    self._events.remove(event)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_UNWOKEN):
                    await wakeup.wait()
        await client.publish(f"{prefix}/status", _status("offline"), qos=1, retain=True)


def _status(word: str) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, "status": word})


def state_message(snapshot: Snapshot) -> dict[str, Any]:
    """A snapshot as the `state` topic has it.

    Numbers only, as PlotJuggler wants them. What is unknown or not finite is left out.
    """
    step, truth, reference, error = snapshot.step, snapshot.truth, snapshot.reference, snapshot.error()
    message: dict[str, Any] = {
        **named_numbers(["timestamp", "phase", "armed"], [snapshot.time, snapshot.phase, snapshot.armed]),
        "tilt": named_numbers(
            ["command", "angle"], [snapshot.tilt_command, truth.tilt if truth else math.nan]
        ),
        "link": named_numbers(["round_trip", "state_age", "loss"], snapshot.link),
    }
    if snapshot.estimate:
        message["estimate"] = _state(snapshot.present_estimate())
    if truth:
        message |= {"truth": _state(truth.state), "wind": named_numbers("xyz", truth.wind)}
    if reference and error:
        message["reference"] = named_numbers(
            ["x", "y", "z", "vx", "vy", "vz"], [*reference.motion.position, *reference.motion.velocity]
        )
        message["error"] = named_numbers(["x", "y", "z", "norm"], [*error, norm(error)])
    if wanted := snapshot.wanted_attitude():
        message["wanted_attitude"] = named_numbers(
            ["roll", "pitch", "yaw", "distance"],
            [*to_euler(wanted), norm(angle_of(~wanted * snapshot.best_state().attitude))],
        )
    if snapshot.signals:
        message["signals"] = _signals(snapshot.signals)
    if step:
        message["command"] = named_numbers(
            ["thrust", "torque_x", "torque_y", "torque_z"], [step.command.thrust, *step.command.torque]
        )
    return message


def _signals(signals: Signals) -> dict[str, Any]:
    """A vector is a group, numbered from 0. Nothing is rounded, since the scale is the user's."""
    named: dict[str, Any] = {}
    for name, (values, _) in signals.items():
        finite = {str(index): value for index, value in enumerate(values) if math.isfinite(value)}
        if finite:
            named[name] = finite if len(values) > 1 else values[0]
    return named


def _state(state: State) -> dict[str, float]:
    names = ["x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw", "p", "q", "r"]
    return named_numbers(names, [*state.position, *state.velocity, *to_euler(state.attitude), *state.rate])


def named_numbers(names: Iterable[str], values: Iterable[float]) -> dict[str, float]:
    return {
        name: round(float(value), 6)
        for name, value in zip(names, values, strict=False)
        if math.isfinite(value)
    }
