"""What an operator sets for the HART-IP server."""

from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Annotated

from pydantic import Field, field_validator
from pydantic_settings import NoDecode

from fieldloom.hart import LongTag
from fieldloom.names import check_part
from fieldloom.runtime import Duration, ServiceSettings

_MAPPED = IPv6Network("::ffff:0:0/96")


class HartIpSettings(ServiceSettings):
    hart_ip_port: int | None = Field(default=None, ge=1, le=65535)
    """For both TCP and UDP. Without it, there is no server."""
    hart_ip_host: str = "127.0.0.1"
    hart_ip_allow: Annotated[tuple[IPv4Network | IPv6Network, ...], NoDecode] = (
        IPv4Network("127.0.0.0/8"),
        IPv6Network("::1"),
    )
    hart_ip_sites: Annotated[tuple[str, ...], NoDecode] = ()
    """With none, all."""
    hart_ip_writable: bool = False
    hart_ip_tag: str = "Fieldloom"
    """The gateway's long tag. Its device id is made from it."""
    hart_ip_timeout: Duration = 10.0
    hart_ip_sessions: int = Field(default=32, ge=1, le=256)

    @field_validator("hart_ip_allow", mode="before")
    @classmethod
    def _parse_networks(cls, value: object) -> object:
        return [_network(entry) for entry in _entries(value)] if isinstance(value, str) else value

    @field_validator("hart_ip_sites", mode="before")
    @classmethod
    def _parse_sites(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        return [check_part(entry, "site") for entry in _entries(value)]

    @field_validator("hart_ip_tag")
    @classmethod
    def _check_tag(cls, tag: str) -> str:
        LongTag(check_part(tag, "tag")).encode()
        return tag

    @field_validator("hart_ip_timeout")
    @classmethod
    def _check_timeout(cls, seconds: float) -> float:
        if not 1 <= seconds <= 120:
            raise ValueError("expected a duration from 1s to 2min")
        return seconds


def _entries(text: str) -> list[str]:
    # Were a lone comma taken for an empty list of sites, it would open up every site.
    if not (entries := [entry.strip() for entry in text.split(",") if entry.strip()]):
        raise ValueError("expected one or more entries, separated by commas")
    return entries


def _network(text: str) -> IPv4Network | IPv6Network:
    try:
        network = ip_network(text, strict=False)
    except ValueError:
        raise ValueError(
            f"expected addresses or networks such as 192.0.2.7,198.51.100.0/24, not {text!r}"
        ) from None
    try:
        ip_network(text)
    except ValueError:
        raise ValueError(
            f"{text} could mean one address or a network: "
            f"write {text.partition('/')[0]} or {network}"
        ) from None
    if isinstance(network, IPv6Network) and network.subnet_of(_MAPPED):
        return IPv4Network((network.network_address.packed[-4:], network.prefixlen - 96))
    return network
