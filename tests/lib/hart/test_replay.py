"""The replayed gateway, which other tests lean on."""

import socket

import pytest
from hartip import Device

from fieldloom import hart
from support.hart_replay import HartReplay

GATEWAY = hart.LongAddress(0x264E0000D2)
KEEP_ALIVE = hart.Message.request(hart.MessageId.KEEP_ALIVE, 999)


def test_an_independent_client_reads_it_over_tcp(shared_data):
    with (
        HartReplay(shared_data) as gateway,
        Device("127.0.0.1", gateway.port, protocol="tcp") as device,
    ):
        assert (device.long_tag, device.device_id) == ("wihartgw", 210)
        assert device.dynamic_variables[2].value == 32.25
    assert gateway.commands == [0, 13, 20, 3]


@pytest.fixture
def client():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as endpoint:
        endpoint.settimeout(20)
        yield endpoint


def exchange(client, port, message):
    client.sendto(message.encode(), ("127.0.0.1", port))
    raw, (_, source) = client.recvfrom(2000)
    return hart.Message.decode(raw), source


def test_a_udp_session_moves_to_another_port(shared_data, client):
    with HartReplay(shared_data, "udp") as gateway:
        initiate = hart.Message.request(0, 77, hart.SessionInitiate(30_000).encode())
        response, source = exchange(client, gateway.port, initiate)
        assert response.answers(initiate)
        assert source == gateway.session_port != gateway.port

        client.sendto(KEEP_ALIVE.encode(), ("127.0.0.1", gateway.port))
        for sequence in (78, 79):
            request = hart.Message.pass_through(sequence, hart.Frame.request(GATEWAY, 20))
            assert exchange(client, source, request)[0].answers(request)


@pytest.mark.parametrize(
    ("options", "command", "data", "code"),
    [
        ({}, 9, b"\xf6", 0),
        ({}, 74, b"", None),
        ({"unrecorded": "not-implemented"}, 74, b"", 64),
        ({"match": "exact"}, 9, b"\0\1\2\3", 0),
        ({"match": "exact"}, 9, b"\xf6", None),
        ({"match": "exact", "unrecorded": "not-implemented"}, 9, b"\xf6", 64),
    ],
)
def test_requests_that_were_not_recorded(shared_data, client, options, command, data, code):
    frame = hart.Frame.request(GATEWAY, command, data)
    with HartReplay(shared_data, "udp", **options) as gateway:
        port = gateway.session_port
        client.sendto(hart.Message.pass_through(5, frame).encode(), ("127.0.0.1", port))
        first, _ = exchange(client, port, KEEP_ALIVE)
    if code is None:
        assert first.answers(KEEP_ALIVE)
    else:
        reply = hart.Frame.decode(first.body)
        assert (reply.answers(frame), reply.response_code) == (True, code)
    assert (gateway.asked[0].command, gateway.asked[0].data) == (command, data)
