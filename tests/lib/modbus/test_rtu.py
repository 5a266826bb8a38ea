"""RTU frames however they are damaged, and the requests that write."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from fieldloom.framing import Skip
from fieldloom.modbus import LONGEST_RTU_FRAME, RtuFrame, RtuReplyDecoder, RtuRequestDecoder, Write

GOOD = RtuFrame(17, bytes.fromhex("03 04 077A 429B"))
RAW = GOOD.encode()

pdus = st.one_of(
    st.tuples(st.integers(1, 4), st.binary(max_size=250) | st.just(RAW)).map(
        lambda drawn: bytes([drawn[0], len(drawn[1])]) + drawn[1]
    ),
    st.sampled_from([b"\x83\x02", b"\x90\x0b", b"\x05\0\1\xff\0", b"\x10\0\1\0\2"]),
)
frames = st.builds(RtuFrame, st.integers(1, 255), pdus)
starts = st.sampled_from([b"\x01\x03\xfa", b"\x11\x83", b"\x01\x10\0\0\0\0\xf0", RAW[:-1]])
junk = st.lists(st.binary(max_size=300) | starts, max_size=8).map(b"".join)


def decode(*chunks, echo=None):
    decoder = RtuReplyDecoder()
    decoder.expect_echo(echo)
    return [item for chunk in chunks for item in decoder.feed(chunk)] + decoder.pause()


@given(frames)
def test_the_crc_is_that_of_pymodbus(frame):
    assert frame.encode() == FramerRTU(DecodePDU(False)).encode(frame.pdu, frame.unit, 0)


@pytest.mark.parametrize(
    ("damaged", "kind"),
    [
        (b"\x00\x00\xfe\xfe\x20", Skip.NOISE),
        (RAW[:-1] + b"\x00", Skip.CHECKSUM),
        (RAW[:5], Skip.CHECKSUM),
        (RAW[:2] + b"\x02" + RAW[3:], Skip.CHECKSUM),
        (RAW[:2] + b"\xf0" + RAW[3:], Skip.CUT),
    ],
    ids=["noise", "crc", "cut", "too short", "swallows"],
)
def test_damage_is_counted_once_and_the_next_frame_is_read(damaged, kind):
    stream = damaged + RAW
    assert decode(stream) == [kind, GOOD]
    assert decode(*(bytes([byte]) for byte in stream)) == [kind, GOOD]


def test_an_echo_is_dropped_once():
    write = RtuFrame(1, b"\x06\0\1\0\2")
    assert decode(write.encode(), echo=write) == []
    assert decode(b"\0", write.encode() * 2, echo=write) == [Skip.NOISE, write]


@given(st.lists(frames, max_size=4), st.integers(1, 40))
def test_sound_frames_come_out_however_they_are_split(sent, step):
    stream = b"".join(each.encode() for each in sent)
    assert decode(*(stream[at : at + step] for at in range(0, len(stream), step))) == sent


@pytest.mark.parametrize(
    ("make", "good"),
    [(RtuReplyDecoder, GOOD), (RtuRequestDecoder, RtuFrame(1, Write(16, 0, 1, b"ab").encode()))],
)
@given(st.lists(junk, max_size=5))
def test_no_byte_stream_crashes_or_jams_it(make, good, chunks):
    decoder = make()
    for chunk in chunks:
        decoder.feed(chunk)
        assert decoder.pending < LONGEST_RTU_FRAME
    assert (decoder.feed(good.encode()) + decoder.pause())[-1] == good


@pytest.mark.parametrize(
    ("write", "pdu"),
    [
        (Write(5, 172, 1, b"\1"), "05 00AC FF00"),
        (Write(5, 172, 1, b"\0"), "05 00AC 0000"),
        (Write(6, 1, 1, b"\0\3"), "06 0001 0003"),
        (Write(15, 19, 10, b"\xcd\x01"), "0F 0013 000A 02 CD01"),
        (Write(16, 1, 2, b"\0\x0a\1\2"), "10 0001 0002 04 000A 0102"),
    ],
)
def test_writes(write, pdu):
    assert (write.encode(), write.echo) == (bytes.fromhex(pdu), bytes.fromhex(pdu)[:5])
    assert Write.parse(write.encode()) == write


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((3, 0, 1, b"ab"), "not 3"),
        ((6, 0, 2, b"abcd"), "a count of 1, not 2"),
        ((16, 0, 124, bytes(248)), "1 to 123"),
        ((16, 65535, 2, b"abcd"), "within the offsets"),
        ((16, 0, 2, b"abc"), "takes 4 bytes"),
        ((5, 0, 1, b"\xff"), "beyond the count"),
    ],
)
def test_a_write_that_modbus_cannot_carry(arguments, words):
    with pytest.raises(ValueError, match=words):
        Write(*arguments)


@given(st.sampled_from([5, 6, 15, 16]), st.binary(max_size=9))
def test_a_write_is_read_exactly_or_refused(function, rest):
    with contextlib.suppress(ValueError):
        assert Write.parse(bytes([function]) + rest).encode() == bytes([function]) + rest
