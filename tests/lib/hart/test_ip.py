from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom import hart
from fieldloom.hart import MalformedError, Message, MessageId, MessageKind, MessageSplitter

messages = st.builds(
    Message,
    kind=st.sampled_from(MessageKind),
    message_id=st.integers(0, 255),
    sequence=st.integers(0, 0xFFFF),
    body=st.binary(max_size=300),
    status=st.integers(0, 255),
    version=st.integers(1, 2),
)


def test_a_session_initiate_on_the_wire():
    request = Message.request(MessageId.SESSION_INITIATE, 2, hart.SessionInitiate(30_000).encode())
    assert request.encode().hex() == "010000000002000d0100007530"
    response = Message.decode(bytes.fromhex("010100080002000d0100015f90"))
    assert response.answers(request)
    assert response.succeeded
    assert hart.SessionInitiate.parse(response.body).inactivity_ms == 90_000


def test_refusals_answer_a_request_but_a_publish_does_not():
    frame = hart.Frame.request(hart.PollAddress(0), 0)
    request = Message.pass_through(7, frame)
    assert not Message.publish(7, frame).answers(request)
    assert not replace(request.response(), sequence=6).answers(request)

    full, nak = request.response(status=15), replace(request, kind=MessageKind.NAK)
    for refusal in (full, nak):
        assert refusal.answers(request)
        assert not refusal.succeeded
    assert full.status_text == "all of the server's sessions are in use (HART-IP status 15)"
    assert "rejected" in nak.status_text


@pytest.mark.parametrize(
    ("wire", "cause"),
    [
        (b"HTTP/1.1 400".hex(), "this is not HART-IP"),
        ("0107000000010008", "no message type 7"),
        ("0100000000010000", "not 0"),
        ("010000000001ffff", "not 65535"),
        ("0100000000010009", "has 9 bytes, but 8 came"),
        ("010000", "at least 8 bytes"),
    ],
)
def test_malformed_messages_name_the_cause(wire, cause):
    with pytest.raises(MalformedError, match=cause):
        Message.decode(bytes.fromhex(wire))


@given(st.lists(messages, max_size=6), st.integers(1, 400))
def test_a_stream_splits_the_same_however_it_is_cut(sent, step):
    stream = b"".join(message.encode() for message in sent)
    splitter = MessageSplitter()
    pieces = (stream[at : at + step] for at in range(0, len(stream), step))
    assert [message for piece in pieces for message in splitter.feed(piece)] == sent
    assert splitter.pending == 0


def test_garbage_ends_the_stream_after_the_good_messages_before_it():
    good = Message.request(MessageId.KEEP_ALIVE, 1)
    splitter = MessageSplitter()
    found = splitter.feed(good.encode() + bytes(8) + good.encode())
    assert next(found) == good
    with pytest.raises(MalformedError):
        next(found)
    with pytest.raises(MalformedError):
        list(splitter.feed(good.encode()))
    assert splitter.pending == 0


headers = st.builds(lambda size: b"\1\1\3\0\0\1" + size.to_bytes(2), st.integers(0, 0xFFFF))
floods = st.builds(bytes, st.integers(0, 40_000))


@given(st.lists(st.binary(max_size=40) | headers | floods | messages.map(Message.encode)))
def test_no_stream_crashes_the_splitter_or_makes_it_grow(pieces):
    splitter = MessageSplitter()
    for piece in pieces:
        with suppress(MalformedError):
            list(splitter.feed(piece))
        assert splitter.pending < hart.MAX_MESSAGE_SIZE


def test_a_direct_pdu_with_several_commands():
    body = bytes.fromhex("10 01  0001 06 00 2041C80000  0215 01 40")
    pdu = hart.DirectPdu.parse(body, request=False)
    assert (pdu.device_status, pdu.extended_status) == (0x10, 1)
    assert pdu.commands == (
        hart.DirectCommand(1, hart.Variable(32, 25.0).encode(), 0),
        hart.DirectCommand(533, b"", 64),
    )
    assert pdu.encode() == body
