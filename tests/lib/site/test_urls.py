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
        ("hart-ip://gw?master=secondary", ChannelUrl("hart-ip", "gw", 5094, primary=False)),
        ("hart-serial:///dev/ttyUSB0", ChannelUrl("hart-serial", path="/dev/ttyUSB0")),
        (
            "hart-serial:///dev/ttyS0?master=secondary&preambles=7&rts=high",
            ChannelUrl("hart-serial", path="/dev/ttyS0", primary=False, preambles=7, rts="high"),
        ),
        (
            "modbus-rtu:///dev/ttyUSB1?baud=19200&parity=E",
            ChannelUrl("modbus-rtu", path="/dev/ttyUSB1"),
        ),
        (
            "modbus-rtu:///dev/by-path/pci-0:14.0?baud=9600&parity=none&stopbits=2&echo=true",
            ChannelUrl(
                "modbus-rtu",
                path="/dev/by-path/pci-0:14.0",
                baud=9600,
                parity="N",
                stop_bits=2,
                echo=True,
            ),
        ),
        ("modbus-rtu+tcp://gw:4001?baud=1200", ChannelUrl("modbus-rtu+tcp", "gw", 4001, baud=1200)),
        ("opc.tcp://DCS", ChannelUrl("opc.tcp", "dcs", 4840)),
        ("opc.tcp://dcs:4841/UA/Server/", ChannelUrl("opc.tcp", "dcs", 4841, path="/UA/Server/")),
    ],
)
def test_addresses(text, url):
    assert parse_channel_url(text) == url
    assert parse_channel_url(str(url)) == url
    assert url.is_serial == (":///" in text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("127.0.0.1:502", "such as hart-ip://HOST:5094 or modbus-tcp://HOST:502"),
        ("hartip://gw", "did you mean 'hart-ip'?"),
        ("hart-serial://dev/ttyUSB0", "with three slashes, not 'dev/ttyUSB0'"),
        ("modbus-rtu://COM3", "whole path"),
        ("modbus-rtu:///", "whole path"),
        ("modbus-rtu:///dev/tty\0", "cannot be seen"),
        ("hart-serial:///dev/ttyS0?preambles=4", "expected 5 to 20, not '4'"),
        ("hart-serial:///dev/ttyS0?baud=9600", "unknown option"),
        ("hart-serial:///dev/ttyS0?master=secundary", "did you mean 'secondary'?"),
        ("modbus-rtu:///dev/ttyS0?baud=1920", "did you mean '19200'?"),
        ("modbus-rtu:///dev/ttyS0?stop_bits=2", "did you mean 'stopbits'?"),
        ("modbus-rtu+tcp:///dev/ttyS0", "a host's name"),
        ("opc.tcp://dcs?security=none", "no options"),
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


@given(
    st.sampled_from(["hart-ip://", "hart-serial:///", "modbus-rtu://", "opc.tcp://a/"]),
    st.text("ab01.:[]%25/?=&é\u3002 \n", max_size=12),
)
def test_whatever_is_accepted_survives_being_written_out(start, rest):
    try:
        url = parse_channel_url(start + rest)
    except ChannelUrlError:
        return
    assert parse_channel_url(str(url)) == url
