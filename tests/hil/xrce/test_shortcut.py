"""The gyro's short way gives PX4 what the general one gives it."""

import random

import pytest

from hil.px4.modes import Mode
from hil.telemetry.phase import Phase
from hil.xrce.wire import submessages
from tests.support.bench import MOTORS, Bench, scenario
from tests.support.copies import in_a_copy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def bench():
    return Bench(scenario("circle", **MOTORS, height=2.0)).run_to(Phase.TRACKING)


def next_gyro(bench):
    bench.advance()
    *others, gyro = bench.stand_in.xrce.outbox
    for message in others:
        bench.session.motor_link.receive(message, bench.now)
    return gyro


@in_a_copy
def test_its_message_is_the_general_ones_to_the_byte(bench):
    sender, link = bench.flight.offboard.motors, bench.session.motor_link
    datagram, number = next_gyro(bench), link.agent.session.next_sent
    quick = sender.answer_at_once(datagram)

    link.agent.session.next_sent, sender._answered = number, None
    link.receive(datagram, bench.now)
    sender.respond(bench.now)
    [general] = link.outgoing(bench.now)
    ours, theirs = ([part.payload for part in submessages(message[4:])] for message in (quick, general))
    assert quick[:4] == general[:4]
    assert len(ours) == 2
    assert set(ours) <= set(theirs)


@in_a_copy
def test_a_sample_is_answered_once(bench):
    sender, link = bench.flight.offboard.motors, bench.session.motor_link
    datagram, sent = next_gyro(bench), link.commands_sent
    assert sender.answer_at_once(datagram)
    link.receive(datagram, bench.now)
    bench.session.motor_messages(bench.now)
    assert link.commands_sent == sent
    assert sender.answer_at_once(datagram) is None


@in_a_copy
def test_it_takes_nothing_that_the_general_way_would_not(bench):
    sender, link, datagram = bench.flight.offboard.motors, bench.session.motor_link, next_gyro(bench)
    chance, session = random.Random(1), link.agent.session
    heard, newest, answers = session.newest_heard, link.newest_gyro, 0
    for _ in range(2000):
        changed = bytearray(datagram)
        changed[chance.randrange(32)] = chance.randrange(256)
        if sender.answer_at_once(bytes(changed)):
            answers += 1
            link.receive(bytes(changed), bench.now)
            assert link.newest_gyro is not newest
            session.newest_heard, link.newest_gyro = heard, newest
    assert 500 < answers < 1500


@in_a_copy
def test_it_closes_once_px4_has_the_motors(bench):
    sender = bench.flight.offboard.motors
    bench.stand_in.commander.set_mode(Mode.HOLD)
    assert sender.answer_at_once(next_gyro(bench.run_for(0.012))) is None
