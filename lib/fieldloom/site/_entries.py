"""The keys of a site file."""

import re
import zoneinfo
from functools import cache
from typing import Annotated

from pydantic import BeforeValidator, SkipValidation, WithJsonSchema

from fieldloom.descriptions import parse_namespace
from fieldloom.files import (
    Entry,
    Flag,
    Period,
    duration,
    listed,
    name_of,
    nearest,
    quoted,
    scalar,
    text,
    whole,
)
from fieldloom.site._security import LoginEntry, SecurityEntry
from fieldloom.site._urls import ChannelUrl, parse_channel_url

_AS_TEXT = WithJsonSchema({"type": "string"})
_ADDRESSES = re.compile(r"([0-9]{1,9})(?: *(?:[-\u2010-\u2014\u2212]|\.\.) *([0-9]{1,9}))?")


@cache
def _timezones() -> dict[str, str]:
    # "localtime" would mean something else on each computer that reads the file.
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime"}}


def _timezone(typed: str) -> str:
    zones = _timezones()
    if typed.lower() in zones:
        return zones[typed.lower()]
    city = "/" + typed.lower().replace(" ", "_").rpartition("/")[2]
    in_city = sorted(name for folded, name in zones.items() if folded.endswith(city))
    guess = in_city[0] if in_city else None
    if guess is None and "/" in typed:  # For "UTC+1" the nearest name has the opposite sign.
        guess = nearest(typed, sorted(zones.values()))
    suggestion = f" (did you mean {guess!r}?)" if guess else ""
    raise ValueError(f"expected a time zone such as Europe/Berlin, not {quoted(typed)}{suggestion}")


def _unique_id(typed: str) -> bytes:
    digits = re.sub(r"^0x|[ :-]", "", typed.lower())
    if not re.fullmatch(r"[0-9a-f]{10}", digits):
        raise ValueError(f"expected 10 hex digits, such as 264E0000D2, not {quoted(typed)}")
    # Tools show the whole device type, but on the wire its top two bits mean something else.
    address = int(digits, 16) & 0x3F_FFFF_FFFF
    if not address:
        raise ValueError("this is the broadcast address: expected that of one device")
    return address.to_bytes(5)


def _poll_addresses(node: object) -> tuple[int, ...]:
    items = node if isinstance(node, list) else [node]
    if not items or not all(isinstance(item, str) for item in items):
        raise ValueError("expected a range such as 0-15, or a list such as [0, 2, 5-7]")
    addresses: set[int] = set()
    for typed in ",".join(map(str, items)).split(","):
        found = _ADDRESSES.fullmatch(typed.strip())
        if found is None:
            raise ValueError(f"expected an address or a range such as 0-15, not {quoted(typed)}")
        lowest, highest = sorted((int(found[1]), int(found[2] or found[1])))
        if highest > 63:
            raise ValueError(f"expected 0 to 63, not {highest}")
        addresses.update(range(lowest, highest + 1))
    return tuple(sorted(addresses))


_Deadbands = SkipValidation[dict[str, float] | None]
_Namespace = Annotated[int | str, scalar(parse_namespace)]
_Path = Annotated[str, text(1000, blank=False)]


class DeviceEntry(Entry):
    physical_tag: Annotated[str, name_of("physical tag")] = ""


class ModbusDeviceEntry(DeviceEntry):
    unit: Annotated[int, whole(0, 255)] = 1
    description: _Path
    poll: Period | None = None
    deadband: _Deadbands = None


class HartDeviceEntry(DeviceEntry):
    description: _Path = ""
    unique_id: Annotated[bytes, scalar(_unique_id), _AS_TEXT] | None = None
    poll_address: Annotated[int, whole(0, 63)] | None = None
    poll: Period | None = None
    deadband: _Deadbands = None


class OpcUaDeviceEntry(DeviceEntry):
    description: _Path
    prefix: Annotated[str, text(1000, blank=False)] = ""
    namespace: _Namespace | None = None
    poll: Period | None = None
    deadband: _Deadbands = None


_DeviceEntry = ModbusDeviceEntry | HartDeviceEntry | OpcUaDeviceEntry


class ChannelEntry(Entry):
    url: Annotated[ChannelUrl, scalar(parse_channel_url), _AS_TEXT]
    timeout: Annotated[float, duration("10ms", "5min"), _AS_TEXT] | None = None
    retries: Annotated[int, whole(0, 10)] = 1
    poll: Period = 1.0
    writable: Flag = False
    discover: Flag | None = None
    deadband: _Deadbands = None
    poll_addresses: Annotated[tuple[int, ...], BeforeValidator(_poll_addresses)] | None = None
    subscribe: Flag = False
    direct: Flag = False
    namespace: _Namespace | None = None
    security: SkipValidation[SecurityEntry | None] = None
    login: SkipValidation[LoginEntry | None] = None
    devices: SkipValidation[dict[str, _DeviceEntry | None] | None] = None


class RtuEntry(Entry):
    channels: SkipValidation[dict[str, ChannelEntry]]


class SiteEntry(Entry):
    site: Annotated[str, name_of("site")]
    timezone: Annotated[str, scalar(_timezone)] = "UTC"
    programs: Annotated[tuple[_Path, ...], listed] = ()
    library: Annotated[tuple[_Path, ...], listed] = ()
    groups: SkipValidation[dict[str, str | list[str]] | None] = None
    rtus: SkipValidation[dict[str, RtuEntry] | None] = None
