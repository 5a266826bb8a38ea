import subprocess
import sys
from dataclasses import replace

import pytest
from hart_protocol.tools import pack_command
from hypothesis import given
from hypothesis import strategies as st

from fieldloom import hart
from fieldloom.hart import Frame, FrameKind, LongAddress, MalformedError, Outcome, PollAddress

ADDRESS = LongAddress(0x264E0000D2)

octets = st.integers(0, 255)
long_addresses = st.builds(LongAddress, st.integers(0, 2**38 - 1))
common = {
    "address": long_addresses | st.builds(PollAddress, st.integers(0, 63)),
    "command": octets,
    "data": st.binary(max_size=253),
    "primary": st.booleans(),
    "burst_mode": st.booleans(),
    "expansion": st.binary(max_size=3),
    "physical_layer": st.integers(0, 3),
}
frames = st.builds(Frame, kind=st.just(FrameKind.REQUEST), **common) | st.builds(
    Frame,
    kind=st.sampled_from([FrameKind.REPLY, FrameKind.BURST]),
    response_code=octets,
    device_status=octets,
    **common,
)


@pytest.mark.parametrize(
    ("wire", "frame"),
    [
        ("02 80 00 00 82", Frame.request(PollAddress(0), 0)),
        ("02 3F 00 00 3D", Frame.request(PollAddress(63), 0, primary=False)),
        ("82 A64E0000D2 1F 03 0215 07 B4", Frame.request(ADDRESS, 533, b"\7")),
        (
            "86 264E0000D2 01 07 00 D0 FB00000000 11",
            Frame(FrameKind.REPLY, ADDRESS, 1, b"\xfb\0\0\0\0", 0, 0xD0, primary=False),
        ),
        (
            "C1 E64E0000D2 AABB 01 02 00 10 B9",
            Frame(FrameKind.BURST, ADDRESS, 1, b"", 0, 16, burst_mode=True, expansion=b"\xaa\xbb"),
        ),
    ],
)
def test_known_frames(wire, frame):
    assert frame.encode() == bytes.fromhex(wire)
    assert Frame.decode(bytes.fromhex(wire)) == frame
    assert Frame.decode(b"\xff" * 5 + bytes.fromhex(wire)) == frame


@given(frames)
def test_round_trip(frame):
    assert Frame.decode(frame.encode()) == frame


@given(long_addresses, octets, st.binary(max_size=255))
def test_long_requests_agree_with_hart_protocol(address, command, data):
    theirs = pack_command(bytes(address), command, data)
    assert b"\xff" * 5 + Frame.request(address, command, data).encode() == theirs


@given(frames, st.data())
def test_a_flipped_bit_or_a_cut_is_always_noticed(frame, data):
    raw = bytearray(frame.encode())
    at = data.draw(st.integers(0, len(raw) - 1))
    with pytest.raises(MalformedError):
        Frame.decode(bytes(raw[:at]))
    raw[at] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(MalformedError):
        Frame.decode(bytes(raw))


@pytest.mark.parametrize(
    ("wire", "cause"),
    [
        ("", "at least 4 bytes"),
        ("03 80 00 00 83", "0x03 is not a frame's delimiter"),
        ("02 80 00 05 01 86", "by its byte count"),
        ("02 80 00 00 82 00", "has 5 bytes, but 6 came"),
        ("06 80 00 01 00 87", "the status of a reply"),
        ("02 80 00 00 83", "wrong check byte"),
    ],
)
def test_malformed_frames_name_the_cause(wire, cause):
    with pytest.raises(MalformedError, match=cause):
        Frame.decode(bytes.fromhex(wire))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PollAddress(64), "0 to 63"),
        (lambda: LongAddress(2**38), "38 bits"),
        (lambda: Frame.request(ADDRESS, 1, bytes(256)), "at most 255"),
        (lambda: Frame.request(ADDRESS, 1).reply(bytes(254)), "at most 253"),
        (lambda: Frame.request(ADDRESS, 65536), "0 to 65535"),
        (lambda: Frame.request(ADDRESS, -1), "0 to 255"),
    ],
)
def test_our_own_mistakes_are_value_errors(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_which_reply_answers_a_request():
    request = Frame.request(ADDRESS, 3)
    reply = request.reply()
    assert replace(reply, primary=False, burst_mode=True).answers(request)
    assert not request.answers(request)
    assert not replace(reply, kind=FrameKind.BURST).answers(request)
    assert not replace(reply, command=1).answers(request)
    assert not replace(reply, address=LongAddress(1)).answers(request)
    assert replace(reply, command=11).answers(Frame.request(hart.BROADCAST, 11))

    extended = Frame.request(ADDRESS, 533)
    assert extended.reply(hart.ExtendedCommand(533, b"\1").encode()).answers(extended)
    assert extended.reply(response_code=64).answers(extended)
    assert not extended.reply(hart.ExtendedCommand(534).encode()).answers(extended)


@pytest.mark.parametrize(
    ("code", "outcome", "text"),
    [
        (0, Outcome.SUCCESS, "success (response code 0)"),
        (7, Outcome.ERROR, "the device is write-protected (response code 7)"),
        (8, Outcome.WARNING, "command-specific warning (response code 8)"),
        (9, Outcome.ERROR, "command-specific error (response code 9)"),
        (30, Outcome.WARNING, "the reply was cut short (response code 30)"),
        (32, Outcome.RETRY_LATER, "the device is busy (response code 32)"),
        (33, Outcome.RETRY_LATER, "a delayed response has started (response code 33)"),
        (35, Outcome.ERROR, "the delayed response will never come (response code 35)"),
        (64, Outcome.ERROR, "the command is not implemented (response code 64)"),
        (0xC8, Outcome.COMMUNICATION_ERROR, "communication error: parity, wrong check byte (0xC8)"),
    ],
)
def test_response_codes(code, outcome, text):
    reply = Frame.request(ADDRESS, 1).reply(response_code=code)
    assert reply.outcome is outcome
    assert reply.succeeded == (code in (0, 8, 30))
    assert hart.response_text(code) == text


def test_using_the_codec_starts_no_program_and_prints_nothing():
    script = """
import sys
sys.addaudithook(lambda event, arguments: event == "subprocess.Popen" and print(arguments))
from fieldloom import hart
hart.Frame.request(hart.PollAddress(0), 0).encode()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
