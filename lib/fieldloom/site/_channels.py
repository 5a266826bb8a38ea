"""The channels of one site file, and their devices."""

import posixpath

from fieldloom.files import Section, quoted
from fieldloom.names import fold
from fieldloom.site._deadbands import HART_MEASUREMENTS, objections_of, read_deadbands
from fieldloom.site._entries import ChannelEntry, HartDeviceEntry, ModbusDeviceEntry
from fieldloom.site._references import DescriptionShelf
from fieldloom.site._site import Channel, Device, HartDevice, ModbusDevice
from fieldloom.site._urls import ChannelUrl, Protocol

_SCHEMES_OF_KEY = {
    "poll_addresses": ("hart-ip", "hart-serial"),
    "subscribe": ("hart-ip",),
    "direct": ("hart-ip",),
}
# HART 5 has no others, and each empty address costs a loop half a second.
_MULTIDROP_ADDRESSES = tuple(range(16))


class ChannelReader:
    """Remembers the tags it has met, since they are unique in the whole site."""

    def __init__(self, descriptions: DescriptionShelf) -> None:
        self._descriptions = descriptions
        self._tags: dict[str, tuple[Section, int]] = {}

    def channels_of(self, rtu: Section) -> tuple[Channel, ...]:
        channels: list[Channel] = []
        ports: dict[str, str] = {}
        for name, section in rtu.named("channels", "channel"):
            if (channel := self._channel(name, section)) is None:
                continue
            channels.append(channel)
            port = posixpath.normpath(channel.url.path.lstrip("/"))
            if channel.url.is_serial and (first := ports.setdefault(port, name)) != name:
                section.report(
                    "url", f"{quoted(first)} has this port too: list its devices in one channel"
                )
        return tuple(channels)

    def _channel(self, name: str, section: Section) -> Channel | None:
        entry = section.read(ChannelEntry)
        if entry is None:
            # Its devices may have mistakes of their own, and the user should hear of them now.
            self._devices(section, _likely_protocol(section), poll=1)
            read_deadbands(section, None)
            return None
        protocol = entry.url.protocol
        for key, schemes in _SCHEMES_OF_KEY.items():
            if key in section and entry.url.scheme not in schemes:
                section.report(key, f"only a channel on {':// or '.join(schemes)}:// has this key")
        devices = self._devices(section, protocol, entry.poll, entry.url)
        listing = section.child("devices")
        all_read = len(devices) == len(list(listing or ())) and not section.is_faulty("devices")
        lists_none = not section.is_faulty("devices") and not list(listing or ())
        discover = entry.discover
        if protocol is Protocol.MODBUS and discover:
            section.report("discover", "Modbus devices cannot be discovered: list them as devices")
        elif protocol is Protocol.HART and lists_none and discover is False:
            section.report("discover", "with no devices listed, nothing would be read")
        elif discover is None:
            discover = protocol is Protocol.HART and lists_none
        usual_addresses = _MULTIDROP_ADDRESSES if entry.url.scheme == "hart-serial" else (0,)
        return Channel(
            name,
            entry.url,
            timeout=entry.timeout or entry.url.default_timeout,
            retries=entry.retries,
            poll=entry.poll,
            writable=entry.writable,
            discover=discover,
            devices=devices,
            deadbands=read_deadbands(section, _objections(protocol, devices) if all_read else None),
            poll_addresses=entry.poll_addresses or usual_addresses,
            subscribe=entry.subscribe,
            direct=entry.direct,
        )

    def _devices(
        self,
        channel: Section,
        protocol: Protocol | None,
        poll: float,
        url: ChannelUrl | None = None,
    ) -> tuple[Device, ...]:
        devices: list[Device | None] = []
        addresses: dict[bytes | int, str] = {}
        for tag, section in channel.named("devices", "device"):
            owner, line = self._tags.setdefault(fold(tag), (channel, section.line))
            if owner is not channel:
                section.report(
                    None, f"the tag is also on line {line}: expected one that is unique in the site"
                )
            if protocol is Protocol.MODBUS or (protocol is None and "description" in section):
                devices.append(self._modbus_device(tag, section, poll, url))
            elif protocol is Protocol.HART:
                devices.append(_hart_device(tag, section, poll, addresses))
        return tuple(filter(None, devices))

    def _modbus_device(
        self, tag: str, section: Section, poll: float, url: ChannelUrl | None
    ) -> ModbusDevice | None:
        entry = section.read(ModbusDeviceEntry)
        description = None if entry is None else self._descriptions.get(section, entry.description)
        deadbands = read_deadbands(section, objections_of(description) if description else None)
        if entry and entry.unit == 0 and url and url.scheme.startswith("modbus-rtu"):
            section.report("unit", "on an RTU line 0 is the broadcast address, which none answers")
        if entry is None or description is None:
            return None
        return ModbusDevice(tag, entry.unit, description, entry.poll or poll, deadbands)


def _hart_device(
    tag: str, section: Section, poll: float, addresses: dict[bytes | int, str]
) -> HartDevice | None:
    entry = section.read(HartDeviceEntry)
    if entry is None:
        return None
    if entry.unique_id is not None and entry.poll_address is not None:
        section.report("poll_address", "expected either unique_id or poll_address, not both")
    for key, address in (("unique_id", entry.unique_id), ("poll_address", entry.poll_address)):
        if address is not None and (first := addresses.setdefault(address, tag)) != tag:
            section.report(key, f"{quoted(first)} has the same one on this channel")
    deadbands = read_deadbands(section, HART_MEASUREMENTS)
    return HartDevice(tag, entry.poll or poll, entry.unique_id, entry.poll_address, deadbands)


def _objections(protocol: Protocol, devices: tuple[Device, ...]) -> dict[str, str]:
    """For a channel's deadband, it is enough that one device can have it."""
    objections = dict(HART_MEASUREMENTS) if protocol is Protocol.HART else {}
    descriptions = {
        id(d.description): d.description for d in devices if not isinstance(d, HartDevice)
    }
    for description in descriptions.values():
        for name, objection in objections_of(description).items():
            objections[name] = objection and objections.get(name, objection)
    return objections


def _likely_protocol(channel: Section) -> Protocol | None:
    url = channel.typed("url").lower()
    return next((protocol for protocol in Protocol if url.startswith(protocol)), None)
