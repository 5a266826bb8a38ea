"""The channels of one RTU."""

import posixpath

from fieldloom.descriptions import Library
from fieldloom.files import Section, quoted
from fieldloom.site._deadbands import hart_objections, objections_of, read_deadbands
from fieldloom.site._devices import DeviceReader
from fieldloom.site._entries import ChannelEntry
from fieldloom.site._security import read_login, read_security
from fieldloom.site._site import Channel, Device, OpcUaDevice
from fieldloom.site._urls import Protocol

MAX_NODES = 20_000

_SCHEMES_OF_KEY = {
    "poll_addresses": ("hart-ip", "hart-serial"),
    "subscribe": ("hart-ip",),
    "direct": ("hart-ip",),
    "namespace": ("opc.tcp",),
    "security": ("opc.tcp",),
    "login": ("opc.tcp",),
}
# HART 5 has no others, and each empty address costs a loop half a second.
_MULTIDROP_ADDRESSES = tuple(range(16))


def read_channels(rtu: Section, reader: DeviceReader) -> tuple[Channel, ...]:
    channels: list[Channel] = []
    ports: dict[str, str] = {}
    for name, section in rtu.named("channels", "channel"):
        if (channel := _channel(name, section, reader)) is None:
            continue
        channels.append(channel)
        port = posixpath.normpath(channel.url.path.lstrip("/"))
        if channel.url.is_serial and (first := ports.setdefault(port, name)) != name:
            section.report(
                "url", f"{quoted(first)} has this port too: list its devices in one channel"
            )
    return tuple(channels)


def _channel(name: str, section: Section, reader: DeviceReader) -> Channel | None:
    entry = section.read(ChannelEntry)
    # Even if it is faulty, its devices may have mistakes that the user should hear of now.
    devices = reader.read(section, entry)
    if entry is None:
        return None
    for key, schemes in _SCHEMES_OF_KEY.items():
        if key in section and entry.url.scheme not in schemes:
            section.report(key, f"only a channel on {':// or '.join(schemes)}:// has this key")
    protocol = entry.url.protocol
    listed = None if section.is_faulty("devices") else len(list(section.child("devices") or ()))
    objections = _objections(protocol, devices, reader.library) if listed == len(devices) else None
    is_opcua = protocol is Protocol.OPC_UA
    if is_opcua:
        _check_subscription(section, devices)
    usual_addresses = _MULTIDROP_ADDRESSES if entry.url.scheme == "hart-serial" else (0,)
    return Channel(
        name,
        entry.url,
        timeout=entry.timeout or entry.url.default_timeout,
        retries=entry.retries,
        poll=entry.poll,
        writable=entry.writable,
        discover=_discovers(section, entry, lists_none=listed == 0),
        devices=devices,
        deadbands=read_deadbands(section, objections),
        poll_addresses=entry.poll_addresses or usual_addresses,
        subscribe=entry.subscribe,
        direct=entry.direct,
        security=read_security(section) if is_opcua else None,
        login=read_login(section) if is_opcua else None,
        library=reader.library if protocol is Protocol.HART else Library(),
    )


def _discovers(section: Section, entry: ChannelEntry, *, lists_none: bool) -> bool:
    if entry.url.protocol is not Protocol.HART:
        if entry.discover:
            kind = "Modbus" if entry.url.protocol is Protocol.MODBUS else "OPC UA"
            section.report("discover", f"{kind} devices cannot be discovered: list them as devices")
        return False
    if lists_none and entry.discover is False:
        section.report("discover", "with no devices listed, nothing would be read")
    return lists_none if entry.discover is None else entry.discover


def _check_subscription(section: Section, devices: tuple[Device, ...]) -> None:
    if "retries" in section:
        section.report("retries", "an OPC UA channel repeats no request: it connects again")
    nodes = sum(len(d.description.parameters) for d in devices if isinstance(d, OpcUaDevice))
    if nodes > MAX_NODES:
        section.report("devices", f"expected at most {MAX_NODES} nodes on a channel, not {nodes}")


def _objections(
    protocol: Protocol, devices: tuple[Device, ...], library: Library
) -> dict[str, str]:
    """For a channel's deadband, it is enough that one device can have it."""
    objections = hart_objections(None, library) if protocol is Protocol.HART else {}
    described = {id(each.description): each.description for each in devices if each.description}
    for description in described.values():
        for name, objection in objections_of(description).items():
            objections[name] = objection and objections.get(name, objection)
    return objections
