"""Publishing, to a real broker on loopback."""

import json
import shutil
import signal
import subprocess
from contextlib import closing

import pytest
from paho.mqtt import client as paho

from hil.errors import InputError
from hil.telemetry.feed import Feed, Level
from hil.telemetry.mqtt import EVENTS_KEPT, Publisher, parse_broker
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, Notes, scenario
from tests.support.broker import MOSQUITTO, Broker
from tests.support.commands import SHORT, background, hil, summary_of, wait_for

SECRET = "correct-horse-battery"


class Subscriber:
    def __init__(self, broker, prepare=lambda client: None):
        self.messages, subscribed = [], []
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _, __, m: (
            m.payload and self.messages.append((m.topic, json.loads(m.payload)))
        )
        self._client.on_connect = lambda client, *_: client.subscribe("lab/#", 1)
        self._client.on_subscribe = lambda *_: subscribed.append(True)
        prepare(self._client)
        self._client.connect("127.0.0.1", broker.port)
        self._client.loop_start()
        wait_for(lambda: subscribed, 30, "the subscription")

    def on(self, name):
        return [payload for topic, payload in self.messages if topic == f"lab/quad/{name}"]

    def wait_for_status(self, word):
        wait_for(
            lambda: word in [payload["status"] for payload in self.on("status")], 60, f"the status {word}"
        )

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


NO_MOSQUITTO = (
    "no Mosquitto, so only the fallback broker was used: install the packages mosquitto and openssl"
)


@pytest.fixture(
    params=["amqtt", pytest.param("mosquitto", marks=pytest.mark.skipif(not MOSQUITTO, reason=NO_MOSQUITTO))]
)
def broker(request, tmp_path, stack):
    return stack.enter_context(closing(Broker(tmp_path, fallback=request.param == "amqtt")))


@pytest.mark.slow
def test_a_flight_is_published_and_its_status_and_summary_retained(broker, stack, tmp_path):
    live = stack.enter_context(closing(Subscriber(broker.start())))
    assert hil("run", *SHORT, "--speed", 8, "--mqtt", broker.url, "--out", tmp_path / "run").returncode == 0
    live.wait_for_status("offline")
    tracking = [state for state in live.on("state") if state["phase"] == Phase.TRACKING]
    assert tracking[-1]["truth"]["z"] == pytest.approx(-1.5, abs=0.02)
    assert tracking[-1]["command"]["thrust"] == pytest.approx(14.7, abs=0.5)
    assert "phase: landing" in [event["text"] for event in live.on("event")]
    late = stack.enter_context(closing(Subscriber(broker)))
    late.wait_for_status("offline")
    # QoS 1 is "at least once", and amqtt does give a new subscriber a retained message twice.
    assert all(summary == summary_of(tmp_path / "run") for summary in wait_for(lambda: late.on("summary")))


def test_a_killed_runner_leaves_its_last_will(broker, stack, tmp_path):
    live = stack.enter_context(closing(Subscriber(broker.start())))
    with background(
        "run", "--speed", 1, "--mqtt", broker.url, "--out", tmp_path / "run", output=tmp_path / "out"
    ):
        live.wait_for_status("online")
    live.wait_for_status("lost")


@pytest.mark.slow
def test_a_missing_broker_changes_nothing_of_the_flight(short_run, tmp_path):
    done = hil("run", *SHORT, "--mqtt", Broker(tmp_path).url, "--out", tmp_path / "run")
    assert "no MQTT broker" in done.stderr
    assert summary_of(tmp_path / "run")["rms_error_m"] == summary_of(short_run)["rms_error_m"]


@pytest.mark.slow
def test_a_frozen_broker_changes_nothing_of_the_flight(short_run, stack, tmp_path):
    broker = stack.enter_context(closing(Broker(tmp_path))).start()
    broker.process.send_signal(signal.SIGSTOP)
    hil("run", *SHORT, "--mqtt", broker.url, "--out", tmp_path / "run")
    assert summary_of(tmp_path / "run")["rms_error_m"] == summary_of(short_run)["rms_error_m"]


def test_it_reconnects_to_a_restarted_broker_with_a_bounded_backlog(broker, stack):
    snapshot, notes = Bench(scenario()).run_to(Phase.TAKEOFF).notes.samples[-1], Notes()
    first = stack.enter_context(closing(Subscriber(broker.start())))
    publisher = stack.enter_context(closing(Publisher(parse_broker(broker.url), Feed(notes))))
    first.wait_for_status("online")
    first.close()
    broker.close()
    wait_for(lambda: publisher.sample(snapshot) or notes.messages, 30, "the news of the loss")
    for number in range(10 * EVENTS_KEPT):
        publisher.message(0.0, Level.INFO, str(number))
    second = stack.enter_context(closing(Subscriber(broker.start())))
    wait_for(
        lambda: publisher.sample(snapshot) or (second.on("state") and len(notes.messages) > 1),
        30,
        "states again",
    )
    assert all(int(event["text"]) >= 9 * EVENTS_KEPT for event in second.on("event"))
    assert notes.messages[-1] == "the MQTT broker answers again"


@pytest.mark.slow
@pytest.mark.skipif(not (MOSQUITTO and shutil.which("openssl")), reason=NO_MOSQUITTO)
def test_tls_and_a_password_that_is_never_written(stack, tmp_path):
    key, certificate, passwords = tmp_path / "key.pem", tmp_path / "certificate.pem", tmp_path / "passwords"
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    subprocess.run(
        ["mosquitto_passwd", "-b", "-c", passwords, "pilot", SECRET], check=True, capture_output=True
    )
    broker = stack.enter_context(
        closing(Broker(tmp_path, f"keyfile {key}\ncertfile {certificate}\npassword_file {passwords}"))
    ).start()
    live = stack.enter_context(
        closing(
            Subscriber(
                broker, lambda client: (client.tls_set(certificate), client.username_pw_set("pilot", SECRET))
            )
        )
    )
    url, login = (
        broker.url.replace("mqtt:", "mqtts:"),
        {"HIL_MQTT_USERNAME": "pilot", "HIL_MQTT_PASSWORD": SECRET},
    )

    untrusted = hil("run", *SHORT, "--mqtt", url, "--out", tmp_path / "untrusted", env=login)
    assert ("CERTIFICATE_VERIFY_FAILED" in untrusted.stderr, live.messages) == (True, [])
    done = hil(
        "run", *SHORT, "--mqtt", url, "--out", tmp_path / "run", env=login | {"HIL_MQTT_CA": str(certificate)}
    )
    live.wait_for_status("offline")
    written = b"".join(path.read_bytes() for path in (tmp_path / "run").iterdir())
    assert SECRET not in done.stdout + done.stderr + written.decode("latin-1") + str(live.messages)


@pytest.mark.parametrize(
    "url",
    [f"mqtt://me:{SECRET}@localhost", "http://localhost", "mqtt://localhost/a/+/b", "mqtt://localhost:port"],
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError) as refusal:
        parse_broker(url)
    assert SECRET not in str(refusal.value)
