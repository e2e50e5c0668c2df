"""Our agent, against what a real PX4 sent and what eProsima's agent answered, and on a bad link."""

import random

import pytest

from hil.xrce import wire
from hil.xrce.agent import Agent, TopicSample
from hil.xrce.framing import AGENT, CLIENT, framed
from hil.xrce.layouts import KNOWN_LAYOUTS
from hil.xrce.link import MotorLink
from hil.xrce.streams import ReliableInput, ReliableOutput
from hil.xrce.wire import Kind, Submessage
from tests.support.commands import ROOT

SESSION = 0x81


def recorded(sender):
    """The messages of PX4 v1.18's first session with eProsima's agent."""
    lines = (ROOT / "tests" / "data" / "xrce_session.txt").read_text().splitlines()
    return [bytes.fromhex(line.split()[1]) for line in lines if line.startswith(sender)]


def payloads(messages, kind):
    bodies = (wire.read_message(message).body for message in messages)
    return [part.payload for body in bodies for part in wire.submessages(body) if part.kind == kind]


def after(messages):
    agent = Agent()
    return agent, [sample for message in messages for sample in agent.receive(message)]


def test_we_answer_px4_as_eprosimas_agent_does():
    agent, _ = after(recorded("px4"))

    def alike(kind, telling):
        ours, theirs = (payloads(answers, kind) for answers in (agent.outbox, recorded("agent")))
        return ours and {telling(one) for one in ours} == {telling(one) for one in theirs}

    assert alike(Kind.STATUS, lambda status: status)
    assert alike(Kind.STATUS_AGENT, lambda status: status[:8] + status[10:11])  # but for the vendor
    assert alike(Kind.INFO, lambda info: info[:6])
    assert payloads(agent.outbox, Kind.ACKNACK)[-1] == payloads(recorded("agent"), Kind.ACKNACK)[-1]


def test_px4s_topics_and_samples_are_told_apart():
    agent, samples = after(recorded("px4"))
    assert agent.session.versions.items() >= {("actuator_motors", 0), ("vehicle_local_position", 1)}
    gyros = [payload for topic, payload in samples if topic == "sensor_combined"]
    [force] = KNOWN_LAYOUTS["sensor_combined"][0].read(gyros[-1], "accelerometer_m_s2")
    assert force == pytest.approx((0.0, 0.0, -9.8), abs=0.5)


def test_repeated_messages_change_nothing():
    once, samples = after(recorded("px4"))
    twice, again = after(message for message in recorded("px4") for _ in range(2))
    assert (again, twice.session.requests) == (samples, once.session.requests)
    assert payloads(twice.outbox, Kind.STATUS) == payloads(once.outbox, Kind.STATUS)


def test_a_client_of_an_earlier_agent_is_told_that_it_has_no_session():
    ping = wire.write_message(SESSION, 0, 0, [Submessage(Kind.GET_INFO, b"\0\x0a\xff\xfd\x02\0\0\0")])
    has_session = [
        payloads(after(heard)[0].outbox, Kind.INFO)[-1][5] for heard in ([ping], [*recorded("px4"), ping])
    ]
    assert has_session == [0, 1]


def test_a_new_session_forgets_the_old_ones_readers():
    start = next(one for one in recorded("px4") if payloads([one], Kind.CREATE_CLIENT))
    agent, _ = after([*recorded("px4"), start])
    agent.outbox.clear()
    agent.publish([TopicSample("actuator_motors", bytes(68))])
    assert agent.outbox == []


@pytest.mark.parametrize("seed", range(5))
def test_a_reliable_stream_delivers_all_once_and_in_order_across_its_wrap(seed):
    chance = random.Random(seed)
    sender, receiver = ReliableOutput(SESSION), ReliableInput(wire.RELIABLE)
    sender._number = receiver._expected = 65_500
    waiting, on_the_way, arrived = list(range(100)), [], []
    for _ in range(3000):
        if waiting and len(sender._kept) < 4:
            on_the_way.append(sender.message([Submessage(Kind.STATUS, bytes([waiting.pop(0)]))]))
        chance.shuffle(on_the_way)
        for data in on_the_way[:1] * chance.choice((0, 1, 2)):
            arrived += [part.payload[0] for part in receiver.take(*wire.read_message(data)[2:])]
        del on_the_way[:1]
        if (heartbeat := sender.heartbeat()) and chance.random() < 0.3:
            receiver.hear_of(wire.HEARTBEAT.unpack(heartbeat.payload)[1])
            on_the_way += sender.acknowledge(*wire.ACKNACK.unpack(receiver.acknowledgement().payload)[:2])
    assert (arrived, sender.heartbeat()) == (list(range(100)), None)


def test_fragments_are_joined():
    whole = wire.write_message(SESSION, 0, 0, [Submessage(Kind.CREATE, bytes(range(200)))])[4:]
    parts = Submessage(Kind.FRAGMENT, whole[:90]), Submessage(Kind.FRAGMENT, whole[90:], wire.LAST_FRAGMENT)
    bodies = [wire.write_message(SESSION, 0, 0, [part])[4:] for part in parts]
    stream = ReliableInput(wire.RELIABLE)
    assert list(stream.take(1, bodies[1])) == []
    assert [part.payload for part in stream.take(0, bodies[0])] == [bytes(range(200))]


@pytest.mark.parametrize("is_serial", [False, True])
def test_no_damage_raises_and_a_new_session_mends_it(is_serial):
    chance = random.Random(1)
    good = recorded("px4")
    link = MotorLink(KNOWN_LAYOUTS, is_serial)

    def feed(message, now=0.0):
        link.receive(framed(message, CLIENT, AGENT) if is_serial else message, now)
        link.tick(now)
        assert all(len(answer) < 512 for answer in link.outgoing(now))

    for turn in range(6000):
        message = bytearray(good[turn % len(good)])
        for _ in range(chance.choice((0, 0, 1, 2, 8))):
            message[chance.randrange(min(len(message), chance.choice((12, 600))))] = chance.randrange(256)
        feed(bytes(message[: chance.choice((600, 600, chance.randrange(len(message))))]), turn * 0.004)
        link.layouts = {topic: known[0] for topic, known in KNOWN_LAYOUTS.items()}
    for message in good:
        feed(message)
    assert (link.missing_topics(), link.layouts) == ([], {})
