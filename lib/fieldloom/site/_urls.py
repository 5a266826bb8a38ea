"""The address of a channel, such as `hart-ip://10.0.0.5?transport=udp`."""

import ipaddress
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from fieldloom.errors import FieldloomError
from fieldloom.files import expected_one_of, quoted

MAX_URL_LENGTH = 500

_URL = re.compile(r"(?P<scheme>[^:/]+)://(?P<place>[^/?]*)(?P<path>[^?]*)(?:\?(?P<query>.*))?")
_PLACE = re.compile(r"(?:\[(?P<ipv6>[^\]]*)\]|(?P<host>[^:\[\]]*))(?::(?P<port>[^:]*))?")
_HOST_NAME = re.compile(r"(?:[a-z0-9_][a-z0-9_-]{0,62}\.)*[a-z0-9_][a-z0-9_-]{0,62}\.?")
_ENDS_IN_NUMBER = re.compile(r"(?:.*\.)?(?:[0-9]+|0x[0-9a-f]*)\.?")


class ChannelUrlError(FieldloomError, ValueError):
    """Not the address of a channel."""


class Protocol(StrEnum):
    HART = "hart"
    MODBUS = "modbus"
    OPC_UA = "opcua"


class _Option(NamedTuple):
    attribute: str
    choices: Mapping[str, object]
    """What may be typed, in lower case. The first spelling of a value is the one written out."""
    expected: str = ""
    """For choices that are too many to list."""


_BAUDS = (
    *(300, 600, 1200, 2400, 4800, 9600, 14400, 19200, 28800, 38400, 56000, 57600, 76800),
    *(115200, 128000, 230400, 256000, 460800, 921600),
)
_OPTIONS = {
    "transport": _Option("transport", {"tcp": "tcp", "udp": "udp"}),
    "master": _Option("primary", {"primary": True, "secondary": False}),
    "preambles": _Option("preambles", {str(n): n for n in range(5, 21)}, "5 to 20"),
    "baud": _Option("baud", {str(n): n for n in _BAUDS}),
    "parity": _Option(
        "parity", {"e": "E", "o": "O", "n": "N", "even": "E", "odd": "O", "none": "N"}
    ),
    "stopbits": _Option("stop_bits", {"1": 1, "2": 2}),
    "rts": _Option("rts", {"off": "off", "high": "high", "low": "low"}),
    "echo": _Option("echo", {"true": True, "false": False}),
}


class _Scheme(NamedTuple):
    protocol: Protocol
    port: int | None
    """None for a serial port."""
    timeout: float
    options: tuple[str, ...] = ()


_SCHEMES = {
    # A gateway may have to ask its device over a slow link before it can answer.
    "hart-ip": _Scheme(Protocol.HART, 5094, 2.0, ("transport", "master")),
    # A wired device starts its reply within 257 ms, or not at all.
    "hart-serial": _Scheme(Protocol.HART, None, 0.3, ("master", "preambles", "rts")),
    "modbus-tcp": _Scheme(Protocol.MODBUS, 502, 1.0),
    "modbus-rtu": _Scheme(
        Protocol.MODBUS, None, 1.0, ("baud", "parity", "stopbits", "rts", "echo")
    ),
    "modbus-rtu+tcp": _Scheme(Protocol.MODBUS, 502, 1.0, ("baud", "echo")),
    "opc.tcp": _Scheme(Protocol.OPC_UA, 4840, 5.0),
}


@dataclass(frozen=True, slots=True)
class ChannelUrl:
    scheme: str
    host: str = ""
    """An IPv6 address has no brackets here."""
    port: int = 0
    transport: Literal["tcp", "udp"] = "tcp"
    _: KW_ONLY
    path: str = ""
    """A serial port's device file, or the path of an OPC UA endpoint. Letter case counts."""
    primary: bool = True
    """Which of HART's two masters we are."""
    preambles: int | None = None
    """The fewest to send. None leaves it to each device."""
    baud: int = 19200
    """With `parity` and `stop_bits`, for Modbus RTU. A HART loop has no choice of them."""
    parity: Literal["E", "O", "N"] = "E"
    stop_bits: Literal[1, 2] = 1
    rts: Literal["off", "high", "low"] = "off"
    """The level of RTS while we send, where it keys the modem or line driver."""
    echo: bool = False
    """Whether the RS-485 adapter hands back what it sends."""

    @property
    def protocol(self) -> Protocol:
        return _SCHEMES[self.scheme].protocol

    @property
    def is_serial(self) -> bool:
        """Whether it is a port of this computer, which has a `path` and no host."""
        return _SCHEMES[self.scheme].port is None

    @property
    def default_timeout(self) -> float:
        """Seconds to wait for a reply, where the user has not said."""
        return _SCHEMES[self.scheme].timeout

    def __str__(self) -> str:
        host = f"[{self.host.replace('%', '%25')}]" if ":" in self.host else self.host
        place = "" if self.is_serial else f"{host}:{self.port}"
        plain, pairs = ChannelUrl(self.scheme), []
        for name in _SCHEMES[self.scheme].options:
            attribute, choices, _ = _OPTIONS[name]
            if (value := getattr(self, attribute)) != getattr(plain, attribute):
                typed = next(typed for typed, meant in choices.items() if meant == value)
                pairs.append(f"{name}={value if isinstance(value, str) else typed}")
        return f"{self.scheme}://{place}{self.path}{'?' * bool(pairs)}{'&'.join(pairs)}"


def parse_channel_url(text: str) -> ChannelUrl:
    """Raises `ChannelUrlError`, which says what was expected."""
    if len(text) > MAX_URL_LENGTH:
        raise ChannelUrlError(f"a channel's address has at most {MAX_URL_LENGTH} characters")
    if "@" in text:  # Not quoted in the message, since it may hold a password.
        raise ChannelUrlError("a channel's address takes no user name or password")
    url = _URL.fullmatch(text.strip())
    if url is None:
        raise ChannelUrlError(
            "expected an address such as hart-ip://HOST:5094 or modbus-tcp://HOST:502 or "
            f"modbus-rtu:///dev/ttyUSB0, not {quoted(text)}"
        )
    name = url["scheme"].lower()
    if name not in _SCHEMES:
        raise ChannelUrlError(f"unknown scheme: {expected_one_of(name, _SCHEMES)}")
    scheme, path = _SCHEMES[name], url["path"]
    if not path.isprintable() or path != path.rstrip():
        raise ChannelUrlError(f"the path {quoted(path)} holds a character that cannot be seen")
    if scheme.port is None:
        if url["place"] or not path.strip("/"):
            raise ChannelUrlError(
                f"expected a serial port's whole path, as in {name}:///dev/ttyUSB0 with three "
                f"slashes, not {quoted(url['place'] + path)}"
            )
        return ChannelUrl(name, path=path, **_options(name, url["query"] or ""))
    place = _PLACE.fullmatch(url["place"])
    if place is None:
        raise ChannelUrlError(
            f"expected HOST or HOST:PORT, with an IPv6 address in brackets as in [fd00::5]:502, "
            f"not {quoted(url['place'])}"
        )
    host = _host(place["host"]) if place["ipv6"] is None else _ipv6(place["ipv6"])
    port = scheme.port if place["port"] is None else _port(place["port"])
    if scheme.protocol is not Protocol.OPC_UA:
        if path not in ("", "/"):
            raise ChannelUrlError(f"{name}:// takes no path: remove {quoted(path)}")
        path = ""
    return ChannelUrl(name, host, port, path=path, **_options(name, url["query"] or ""))


def _host(typed: str) -> str:
    try:
        host = typed.encode("idna").decode().lower()
    except UnicodeError:
        host = ""
    if _ENDS_IN_NUMBER.fullmatch(host):
        # The resolver would read 10.0.0.010 as 10.0.0.8, and 10.0.5 as 10.0.0.5: another device.
        try:
            return str(ipaddress.IPv4Address(host))
        except ValueError:
            raise ChannelUrlError(
                "expected an IP address of four numbers from 0 to 255, without leading zeros, "
                f"not {quoted(typed)}"
            ) from None
    if not _HOST_NAME.fullmatch(host):
        raise ChannelUrlError(f"expected a host's name or IP address, not {quoted(typed)}")
    return host


def _ipv6(typed: str) -> str:
    try:
        return str(ipaddress.IPv6Address(re.sub("%25(?=.)", "%", typed)))
    except ValueError:
        raise ChannelUrlError(f"expected an IPv6 address, not {quoted(typed)}") from None


def _port(typed: str) -> int:
    if not (typed.isascii() and typed.isdigit() and 1 <= int(typed) <= 65535):
        raise ChannelUrlError(f"expected a port from 1 to 65535, not {quoted(typed)}")
    return int(typed)


def _options(scheme: str, query: str) -> dict[str, Any]:
    """The attributes of `ChannelUrl` that the query sets."""
    valid = _SCHEMES[scheme].options
    attributes: dict[str, Any] = {}
    for pair in filter(None, query.lower().split("&")):
        option, _, value = pair.partition("=")
        if not valid:
            raise ChannelUrlError(f"{scheme}:// takes no options: remove {quoted('?' + query)}")
        if option not in valid:
            raise ChannelUrlError(f"unknown option: {expected_one_of(option, valid)}")
        attribute, choices, expected = _OPTIONS[option]
        if attribute in attributes:
            raise ChannelUrlError(f"the option {option} is given twice")
        if value not in choices:
            if expected:
                raise ChannelUrlError(f"{option}: expected {expected}, not {quoted(value)}")
            raise ChannelUrlError(f"{option}: {expected_one_of(value, choices)}")
        attributes[attribute] = choices[value]
    return attributes
