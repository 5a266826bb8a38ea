import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.site import ChannelUrl, ChannelUrlError, parse_channel_url


@pytest.mark.parametrize(
    ("text", "url"),
    [
        ("hart-ip://gateway", ChannelUrl("hart-ip", "gateway", 5094)),
        (
            "hart-ip://127.0.0.1:20004?transport=udp",
            ChannelUrl("hart-ip", "127.0.0.1", 20004, "udp"),
        ),
        (" HART-IP://GW.Example/?transport=TCP ", ChannelUrl("hart-ip", "gw.example", 5094)),
        ("modbus-tcp://plc_1", ChannelUrl("modbus-tcp", "plc_1", 502)),
        ("modbus-tcp://zähler.example", ChannelUrl("modbus-tcp", "xn--zhler-gra.example", 502)),
        ("modbus-tcp://[0:0::1]:5020", ChannelUrl("modbus-tcp", "::1", 5020)),
        ("modbus-tcp://[fe80::1%25eth0]", ChannelUrl("modbus-tcp", "fe80::1%eth0", 502)),
    ],
)
def test_addresses(text, url):
    assert parse_channel_url(text) == url
    assert parse_channel_url(str(url)) == url


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("127.0.0.1:502", "such as hart-ip://HOST:5094 or modbus-tcp://HOST:502"),
        ("hartip://gw", "did you mean 'hart-ip'?"),
        ("hart-serial:///dev/ttyUSB0", "not supported yet"),
        ("modbus-rtu:///dev/ttyUSB1?baud=19200", "not supported yet"),
        ("modbus-rtu+tcp://gw:4001", "not supported yet"),
        ("opc.tcp://dcs", "not supported yet"),
        ("modbus-tcp://", "a host's name"),
        ("modbus-tcp://my plc", "a host's name"),
        ("modbus-tcp://a..b", "a host's name"),
        ("modbus-tcp://127.0.0.010", "without leading zeros"),
        ("modbus-tcp://127.0.1", "four numbers"),
        ("modbus-tcp://0x7f.0.0.1", "four numbers"),
        ("modbus-tcp://127.0.0.256", "four numbers"),
        ("modbus-tcp://\uff11\uff12\uff17.0.0.\uff10\uff11\uff10", "without leading zeros"),
        ("modbus-tcp://::1", "in brackets"),
        ("modbus-tcp://[plc]", "an IPv6 address"),
        ("modbus-tcp://plc:", "a port from 1"),
        ("modbus-tcp://plc:0", "a port from 1"),
        ("modbus-tcp://plc:65536", "a port from 1"),
        ("modbus-tcp://plc/1", "no path"),
        ("modbus-tcp://plc?transport=udp", "no options"),
        ("hart-ip://gw?transprot=udp", "did you mean 'transport'?"),
        ("hart-ip://gw?transport=upd", "expected tcp or udp"),
        ("hart-ip://gw?transport=udp&transport=tcp", "twice"),
        ("hart-ip://" + "a" * 500, "at most 500"),
    ],
)
def test_mistakes(text, words):
    with pytest.raises(ChannelUrlError) as caught:
        parse_channel_url(text)
    assert words in str(caught.value)


def test_a_password_is_refused_and_not_repeated():
    with pytest.raises(ChannelUrlError, match="no user name") as caught:
        parse_channel_url("hart-ip://admin:secret@gw")
    assert "secret" not in str(caught.value)


@given(st.text("ab01.:[]%25/?=&é\u3002 \n", max_size=12))
def test_whatever_is_accepted_survives_being_written_out(rest):
    try:
        url = parse_channel_url(f"hart-ip://{rest}")
    except ChannelUrlError:
        return
    assert parse_channel_url(str(url)) == url
