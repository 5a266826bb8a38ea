"""The address of a channel, such as `hart-ip://10.0.0.5?transport=udp`."""

import ipaddress
import re
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple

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


class _Scheme(NamedTuple):
    protocol: Protocol
    port: int
    timeout: float
    options: dict[str, tuple[str, ...]]


_SCHEMES = {
    # A gateway may have to ask its device over a slow link before it can answer.
    "hart-ip": _Scheme(Protocol.HART, 5094, 5.0, {"transport": ("tcp", "udp")}),
    "modbus-tcp": _Scheme(Protocol.MODBUS, 502, 1.0, {}),
}
_PLANNED = ("hart-serial", "modbus-rtu", "modbus-rtu+tcp", "opc.tcp")


@dataclass(frozen=True, slots=True)
class ChannelUrl:
    scheme: str
    host: str
    """An IPv6 address has no brackets here."""
    port: int
    transport: Literal["tcp", "udp"] = "tcp"

    @property
    def protocol(self) -> Protocol:
        return _SCHEMES[self.scheme].protocol

    @property
    def default_timeout(self) -> float:
        """Seconds to wait for a reply, where the user has not said."""
        return _SCHEMES[self.scheme].timeout

    def __str__(self) -> str:
        host = f"[{self.host.replace('%', '%25')}]" if ":" in self.host else self.host
        query = "" if self.transport == "tcp" else f"?transport={self.transport}"
        return f"{self.scheme}://{host}:{self.port}{query}"


def parse_channel_url(text: str) -> ChannelUrl:
    """Raises `ChannelUrlError`, which says what was expected."""
    if len(text) > MAX_URL_LENGTH:
        raise ChannelUrlError(f"a channel's address has at most {MAX_URL_LENGTH} characters")
    if "@" in text:  # Not quoted in the message, since it may hold a password.
        raise ChannelUrlError("a channel's address takes no user name or password")
    url = _URL.fullmatch(text.strip())
    if url is None:
        examples = " or ".join(f"{name}://HOST:{each.port}" for name, each in _SCHEMES.items())
        raise ChannelUrlError(f"expected an address such as {examples}, not {quoted(text)}")
    name = url["scheme"].lower()
    if name in _PLANNED:
        raise ChannelUrlError(
            f"{name}:// channels are not supported yet: expected {' or '.join(_SCHEMES)}"
        )
    if name not in _SCHEMES:
        raise ChannelUrlError(f"unknown scheme: {expected_one_of(name, _SCHEMES)}")
    place = _PLACE.fullmatch(url["place"])
    if place is None:
        raise ChannelUrlError(
            f"expected HOST or HOST:PORT, with an IPv6 address in brackets as in [fd00::5]:502, "
            f"not {quoted(url['place'])}"
        )
    host = _host(place["host"]) if place["ipv6"] is None else _ipv6(place["ipv6"])
    port = _SCHEMES[name].port if place["port"] is None else _port(place["port"])
    if url["path"] not in ("", "/"):
        raise ChannelUrlError(f"{name}:// takes no path: remove {quoted(url['path'])}")
    options = _options(name, url["query"] or "")
    return ChannelUrl(name, host, port, "udp" if options.get("transport") == "udp" else "tcp")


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


def _options(scheme: str, query: str) -> dict[str, str]:
    valid = _SCHEMES[scheme].options
    options: dict[str, str] = {}
    for pair in filter(None, query.lower().split("&")):
        option, _, value = pair.partition("=")
        if not valid:
            raise ChannelUrlError(f"{scheme}:// takes no options: remove {quoted('?' + query)}")
        if option not in valid:
            raise ChannelUrlError(f"unknown option: {expected_one_of(option, valid)}")
        if option in options:
            raise ChannelUrlError(f"the option {option} is given twice")
        if value not in valid[option]:
            raise ChannelUrlError(f"{option}: {expected_one_of(value, valid[option])}")
        options[option] = value
    return options
