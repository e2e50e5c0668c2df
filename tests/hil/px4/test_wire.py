"""The decoder and the client, on a capture of a real PX4 and on what a bad line makes of it."""

import gzip
import itertools
import math
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymavlink.dialects.v10 import common as version_1

import gacore as ga
from hil.px4 import events
from hil.px4.client import Client
from hil.px4.clock import AutopilotClock
from hil.px4.link import OffboardLink
from hil.px4.modes import Mode
from hil.px4.parameters import from_wire, to_wire
from hil.px4.payloads import ESC_STATUS
from hil.px4.timing import LinkTiming
from hil.px4.wire import Decoder, Encoder, mavlink


def records():
    """Each is the run's time in big-endian microseconds, a length, and what PX4 v1.16 sent then."""
    data, offset = (
        gzip.decompress((Path(__file__).parents[2] / "data" / "px4-capture.bin.gz").read_bytes()),
        0,
    )
    while offset < len(data):
        time, size = struct.unpack_from(">QH", data, offset)
        yield time / 1e6, data[offset + 10 : (offset := offset + 10 + size)]


CAPTURE = list(records())
FRAMES = [data for _, data in CAPTURE[-60:]]
PX4, OTHER_PX4 = Encoder(1, 1), Encoder(2, 1)
HEARTBEAT = mavlink.MAVLink_heartbeat_message(2, mavlink.MAV_AUTOPILOT_PX4, 0, Mode.HOLD.custom_mode, 0, 3)


def decoded(pieces):
    decoder = Decoder(events.PARSERS)
    return [bytes(message.get_msgbuf()) for piece in pieces for message in decoder.feed(piece)]


def odometry(time, x=0.0, child=mavlink.MAV_FRAME_LOCAL_NED, q=(1, 0, 0, 0)):
    unknown = [math.nan] * 21
    return mavlink.MAVLink_odometry_message(
        round(time * 1e6), 1, child, x, 0, 0, q, 1, 0, 0, 0, 0, 0, unknown, unknown
    )


@pytest.fixture
def link():
    return locked_link()


def locked_link():
    link = OffboardLink(Client(shared_clock=True, ground_station=True))
    link.receive(PX4(HEARTBEAT), 0.0, True)
    return link


def test_the_client_follows_a_real_px4():
    link, modes, estimates = OffboardLink(Client(shared_clock=True, ground_station=True)), {}, []
    client = link.client
    for time, data in CAPTURE:
        link.receive(data, time, True)
        modes[client.heartbeat.mode] = client.heartbeat.armed
        if client.heartbeat.mode is Mode.OFFBOARD and client.estimate not in estimates[-1:]:
            estimates.append(client.estimate)
    assert str(client.version) == "PX4 v1.16.0 (752ecd3d1b)"
    assert (modes[Mode.TAKEOFF], modes[Mode.OFFBOARD], client.airborne, client.has_position) == (True,) * 4
    assert (client.parameters["CA_ROTOR_COUNT"], client.parameters["CA_ROTOR0_PX"]) == (
        4,
        pytest.approx(0.18),
    )
    assert "Armed by external command" in [text for _, text in client.texts]
    assert not any(client.outputs.channels[5:])
    assert client.outputs.channels[4] == pytest.approx(0.75, abs=0.005), "45 of the servo's 60 degrees"

    # Frames and signs are right only if the state is the derivative of itself.
    (start, before, _), (end, after, _) = estimates[-9], estimates[-1]
    middle = [estimate.state for estimate in estimates[-9:]]
    assert_allclose(
        (after.position - before.position) / (end - start),
        np.mean([s.velocity for s in middle], axis=0),
        atol=0.1,
    )
    assert_allclose(
        ga.angle_of(~before.attitude * after.attitude) / (end - start),
        np.mean([s.rate for s in middle], axis=0),
        atol=0.1,
    )
    assert min(ga.norm(after.velocity), 10 * ga.norm(after.rate)) > 3.0


def test_the_decoder_finds_what_pymavlinks_parser_finds():
    stream, parser = b"".join(data for _, data in CAPTURE), mavlink.MAVLink(None)
    theirs = [bytes(m.get_msgbuf()) for m in parser.parse_buffer(stream) if m.get_msgId() in events.PARSERS]
    ours = decoded([stream, bytes(300)])
    assert [frame for frame in ours if int.from_bytes(frame[7:10], "little") != ESC_STATUS] == theirs
    assert len(theirs) > 200


def test_and_the_speed_controllers_telemetry_which_that_does_not_know():
    """SITL makes up 6000 rpm, and 1 A and 15 more, for a full throttle."""
    messages = Decoder([ESC_STATUS]).feed(b"".join(data for _, data in CAPTURE))
    assert events.parse(messages[0]) == events.MotorSpeeds(0, (3948, 3774, 3912, 4020))
    for message in messages:
        assert_allclose(message.current, 1.0 + 15.0 * np.array(message.rpm) / 6000.0, atol=0.01)


@given(st.lists(st.integers(0, sum(map(len, FRAMES))), max_size=40))
def test_frames_may_be_split_anywhere(cuts):
    stream, edges = b"".join(FRAMES), [0, *sorted(cuts), None]
    assert decoded(stream[a:b] for a, b in itertools.pairwise(edges)) == decoded([stream])


garbage = st.lists(
    st.sampled_from([b"\xfd", b"\xfe", b"\0", FRAMES[0][:11], FRAMES[-1][:7]]) | st.binary(max_size=20),
    max_size=5,
)


@given(st.lists(garbage.map(b"".join), min_size=12, max_size=12))
def test_garbage_costs_no_good_frame(noise):
    noisy = [piece for pair in zip(noise, FRAMES, strict=False) for piece in pair]
    assert decoded([*noisy, bytes(300)]) == decoded([*FRAMES[:12], bytes(300)])


@given(st.integers(0, 200), st.integers(0, 7))
def test_a_flipped_bit_never_gives_a_state(position, bit):
    frame, link = bytearray(PX4(odometry(1.0))), locked_link()
    frame[position] ^= 1 << bit
    link.receive(bytes(frame), 1.0, True)
    assert link.client.estimate is None


def test_mavlink_1_unknown_and_signed_frames(link):
    old = version_1.MAVLink_heartbeat_message(2, 12, 128, Mode.LAND.custom_mode, 0, 3).pack(
        version_1.MAVLink(None, 1, 1)
    )
    unknown = b"\xfd\x03\0\0\0\x01\x01\xff\xff\x7fabc\x12\x34"
    signer = mavlink.MAVLink(None, 1, 1)
    signer.signing.secret_key, signer.signing.sign_outgoing = bytes(32), True
    link.receive(unknown + old + unknown + odometry(2.0).pack(signer), 2.0, False)
    assert (link.client.heartbeat.mode, link.client.estimate.time) == (Mode.LAND, 2.0)


@given(
    st.lists(
        st.tuples(st.sampled_from([PX4, OTHER_PX4, Encoder(1, 197), Encoder(255, 190)]), st.integers(1, 400)),
        max_size=30,
    )
)
def test_the_state_is_the_newest_from_our_autopilot_alone(arrivals):
    link = locked_link()
    for sender, tick in arrivals:
        link.receive(
            sender(HEARTBEAT) + sender(odometry(tick * 0.004, x=0.0 if sender is PX4 else 99.0)), 2.0, True
        )
    ours = [tick for sender, tick in arrivals if sender is PX4]
    estimate = link.client.estimate
    assert (estimate and (round(estimate.time / 0.004), estimate.state.position.x)) == (
        (max(ours), 0.0) if ours else None
    )
    assert link.client.estimates <= len(set(ours))


def test_only_a_px4_or_the_chosen_one_is_locked_on_to():
    link = OffboardLink(Client(shared_clock=True, ground_station=False, system=2))
    link.receive(
        Encoder(7, 1)(mavlink.MAVLink_heartbeat_message(2, 3, 0, 0, 0, 3))
        + PX4(HEARTBEAT)
        + OTHER_PX4(HEARTBEAT),
        0.0,
        True,
    )
    assert (link.client.system, link.client.other_systems) == (2, {1})


def test_a_velocity_in_body_axes_is_turned_and_nan_refused(link):
    link.receive(
        PX4(odometry(1.0, child=mavlink.MAV_FRAME_BODY_FRD, q=(0.5**0.5, 0, 0, 0.5**0.5))), 1.0, True
    )
    assert_allclose(link.client.estimate.state.velocity, (0, 1, 0), atol=1e-6)
    link.receive(PX4(odometry(1.1, x=math.nan)), 1.1, True)
    assert (link.client.estimate.time, link.client.unusable) == (1.0, "the state is not finite")


def test_anothers_acknowledgement_does_not_answer_our_command(link):
    request = link.client.command(400, 1.0)
    link.client.tick(0.0)
    link.receive(PX4(mavlink.MAVLink_command_ack_message(400, 0, 0, 0, 255, 190)), 0.0, True)
    assert not request.done
    for tick in range(100):
        link.client.tick(tick * 0.05)
    assert (request.done, request.answer) == (True, None)


def test_a_long_text_is_put_together(link):
    text = "Preflight Fail: " + "and so on " * 7
    for part in range(2):
        link.receive(
            PX4(mavlink.MAVLink_statustext_message(2, text[50 * part :][:50].encode(), 9, part)), 0.0, True
        )
    assert link.client.texts == [(2, text.strip())]


@given(st.integers(-(2**20), 2**30))
def test_whole_numbers_cross_the_wire_as_their_bytes(value):
    frame = PX4(mavlink.MAVLink_param_value_message(b"X", *to_wire(value), 1, 0))
    assert frame[10:14] == struct.pack("<i", value)
    [message] = Decoder(events.PARSERS).feed(frame)
    assert from_wire(message.param_value, message.param_type) == value


def test_the_clock_offset_and_delay_are_found_through_jitter():
    timing, random = LinkTiming(shared_clock=False), np.random.default_rng(0)
    for sent in np.arange(0.0, 10.0, 0.1):
        up, down = 0.01 + random.exponential(0.002, 2)
        timing.hear(timing.ask(sent), sent + up + 500.0, sent + up + down)
    assert_allclose([timing.offset, timing.uplink], [500.0, 0.0115], atol=0.0015)


@pytest.mark.parametrize("longest", [0, 1, 255])
def test_every_message_is_read_and_written_as_pymavlink_does_it(longest):
    random = np.random.default_rng(longest)
    for identifier, kind in mavlink.mavlink_map.items():
        # No byte above 126, so that every float is finite; and zeros at the end, which MAVLink 2 cuts off.
        payload = bytes(random.integers(1, 127, kind.unpacker.size).tolist())[:longest] or b"\0"
        header = struct.pack("<BBBBBBI", len(payload), 0, 0, 0, 7, 9, identifier)[:-1]
        checksum = mavlink.x25crc(header + payload + bytes([kind.crc_extra])).crc
        frame = b"\xfd" + header + payload + struct.pack("<H", checksum)
        theirs, [ours] = mavlink.MAVLink(None).decode(bytearray(frame)), Decoder([identifier]).feed(frame)
        assert (ours.get_type(), ours.get_srcSystem(), ours.get_srcComponent()) == (theirs.get_type(), 7, 9)
        fields = []
        for name in kind.fieldnames:
            value = getattr(theirs, name)
            assert getattr(ours, name) == (tuple(value) if isinstance(value, list) else value), name
            fields += (
                value if isinstance(value, list) else [value.encode() if isinstance(value, str) else value]
            )
        assert Encoder(7, 9).fields(identifier, *fields) == frame, kind.msgname


def test_an_autopilot_that_is_switched_on_after_we_began_to_wait_sets_our_clock(link):
    clock, client = AutopilotClock(may_pause=False), link.client
    client.tick(clock.read(0.0, wall=8.0))
    client.outbox.clear()
    client.tick(clock.read(3.0, wall=8.1))
    assert clock.read(3.5, wall=8.6) == pytest.approx(3.5)
    sent = Decoder(mavlink.mavlink_map).feed(b"".join(client.outbox))
    assert [message.get_type() for message in sent] == ["HEARTBEAT", "TIMESYNC"]
