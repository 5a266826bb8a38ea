"""The bytes of a modem, however they are damaged."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.framing import Skip
from fieldloom.hart import (
    LONGEST_LINE_FRAME,
    Frame,
    FrameKind,
    LineDecoder,
    LineFrame,
    LongAddress,
    PollAddress,
)

RAW = bytes.fromhex("FFFFFFFFFF 86 264E0000D2 01 07 00 D0 FB 00000000 11")
GOOD = LineFrame(Frame.decode(RAW), 5)

frames = st.builds(
    LineFrame,
    st.builds(
        Frame,
        st.sampled_from(FrameKind),
        st.builds(PollAddress, st.integers(0, 63)) | st.builds(LongAddress, st.integers(0, 2**37)),
        st.integers(0, 255),
        st.binary(max_size=253) | st.just(RAW),
        primary=st.booleans(),
        burst_mode=st.booleans(),
        expansion=st.binary(max_size=3),
    ),
    st.integers(2, 20),
)
starts = st.sampled_from([b"\xff" * 50, b"\xff\xff\x86", b"\xff\xff\x06\x80\x00\xff", RAW[:11]])
junk = st.lists(st.binary(max_size=300) | starts, max_size=8).map(b"".join)


def decode(*chunks):
    decoder = LineDecoder()
    return [item for chunk in chunks for item in decoder.feed(chunk)] + decoder.flush()


def test_a_request_is_written_with_its_preambles():
    request = LineFrame(Frame.request(PollAddress(0), 0), 6)
    assert request.encode() == bytes.fromhex("FFFFFFFFFFFF 02 80 00 00 82")


@pytest.mark.parametrize(
    ("damaged", "kind"),
    [
        (b"\x00\x13\xff\x86\xff\xff\x00", Skip.NOISE),
        (RAW[4:], Skip.NOISE),
        (RAW[:-1] + b"\x12", Skip.CHECKSUM),
        (RAW[:15], Skip.CHECKSUM),
        (RAW[:12] + b"\x03" + RAW[13:], Skip.CHECKSUM),
        (RAW[:12] + b"\xf0" + RAW[13:], Skip.CUT),
        (bytes.fromhex("FFFFFF 06 80 00 01 00 87"), Skip.LENGTH),
    ],
    ids=["noise", "one preamble", "check byte", "cut", "too short", "swallows", "no status"],
)
def test_damage_is_counted_once_and_the_next_frame_is_read(damaged, kind):
    stream = damaged + RAW
    assert decode(stream) == [kind, GOOD]
    assert decode(*(bytes([byte]) for byte in stream)) == [kind, GOOD]


def test_a_pause_frees_a_swallowed_frame_and_spares_one_that_is_on_its_way():
    decoder = LineDecoder()
    assert decoder.feed(RAW[:12] + b"\xf0" + RAW) == []
    assert decoder.pause() == [Skip.CUT, GOOD]
    for split in (3, 15):
        assert decoder.feed(RAW[:split]) + decoder.pause() == []
        assert decoder.feed(RAW[split:]) == [GOOD]


def test_the_next_preambles_cannot_complete_a_cut_frame():
    # With its last data byte and its check byte both 0xFF, this frame would be sound.
    cut = LineFrame(Frame.request(PollAddress(0), 1, b"\x81\xff")).encode()[:-2]
    assert Frame.decode(cut + b"\xff\xff")
    decoder = LineDecoder()
    assert decoder.feed(cut) + decoder.pause() + decoder.feed(RAW) == [Skip.CUT, GOOD]


@given(st.lists(frames, max_size=4), st.integers(1, 40))
def test_sound_frames_come_out_however_they_are_split(sent, step):
    stream = b"".join(each.encode() for each in sent)
    found = decode(*(stream[at : at + step] for at in range(0, len(stream), step)))
    assert [each.encode() for each in found] == [each.encode() for each in sent]


@given(st.lists(st.tuples(junk, st.booleans()), max_size=5))
def test_no_byte_stream_crashes_or_jams_it(chunks):
    decoder = LineDecoder()
    for chunk, pauses in chunks:
        decoder.feed(chunk)
        if pauses:
            decoder.pause()
        assert decoder.pending < LONGEST_LINE_FRAME
    decoder.pause()
    found = decoder.feed(RAW) + decoder.pause()
    assert found[-1].frame == GOOD.frame


@given(junk)
def test_it_recovers_with_no_silence_at_all(noise):
    decoder = LineDecoder()
    decoder.feed(noise)
    assert decoder.feed(RAW * (LONGEST_LINE_FRAME // len(RAW) + 2))[-1] == GOOD
