"""XRCE messages on a serial line."""

import random

from hypothesis import given
from hypothesis import strategies as st

from hil.xrce.framing import AGENT, CLIENT, Deframer, framed

AWKWARD = st.lists(st.sampled_from(b"\x7e\x7d\x5e\x5d\x00\x01\xff"), min_size=1, max_size=40).map(bytes)


def crc_by_bits(data):
    """CRC-16/ARC from its definition."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc


def test_a_frame_is_what_the_specification_describes():
    assert crc_by_bits(b"123456789") == 0xBB3D
    crc = crc_by_bits(b"a\x7e\x7d").to_bytes(2, "little")
    assert framed(b"a\x7e\x7d") == b"\x7e\x00\x01\x03\x00a\x7d\x5e\x7d\x5d" + crc


@given(st.lists(st.tuples(AWKWARD, st.binary(max_size=6)), max_size=8), st.integers(1, 9))
def test_messages_are_found_however_they_are_split_and_whatever_lies_between(pairs, size):
    line = b"".join(framed(message, CLIENT, AGENT) + noise for message, noise in pairs)
    deframer = Deframer()
    found = [one for start in range(0, len(line), size) for one in deframer.feed(line[start : start + size])]
    assert found == [message for message, _ in pairs]


def test_a_damaged_frame_costs_only_itself():
    chance = random.Random(1)
    for _ in range(500):
        first, second = (framed(chance.randbytes(60), CLIENT, AGENT) for _ in range(2))
        damaged = bytearray(first)
        damaged[chance.randrange(2, len(first))] ^= 1 << chance.randrange(8)
        assert Deframer().feed(bytes(damaged) + second) == Deframer().feed(second) != []


def test_our_own_frames_are_not_taken_for_the_clients():
    assert Deframer().feed(framed(b"an echo")) == []
