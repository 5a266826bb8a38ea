"""The channels of one site file, and their devices."""

from fieldloom.files import Section, quoted
from fieldloom.names import fold
from fieldloom.site._entries import ChannelEntry, HartDeviceEntry, ModbusDeviceEntry
from fieldloom.site._references import DescriptionShelf
from fieldloom.site._site import Channel, Device, HartDevice, ModbusDevice
from fieldloom.site._urls import Protocol


class ChannelReader:
    """Remembers the tags it has met, since they are unique in the whole site."""

    def __init__(self, descriptions: DescriptionShelf) -> None:
        self._descriptions = descriptions
        self._tags: dict[str, tuple[Section, int]] = {}

    def read(self, name: str, section: Section) -> Channel | None:
        entry = section.read(ChannelEntry)
        if entry is None:
            # Its devices may have mistakes of their own, and the user should hear of them now.
            self._devices(section, _likely_protocol(section), poll=1)
            return None
        protocol = entry.url.protocol
        devices = self._devices(section, protocol, entry.poll)
        listing = section.child("devices")
        lists_none = not section.is_faulty("devices") and not list(listing or ())
        discover = entry.discover
        if protocol is Protocol.MODBUS and discover:
            section.report("discover", "Modbus devices cannot be discovered: list them as devices")
        elif protocol is Protocol.HART and lists_none and discover is False:
            section.report("discover", "with no devices listed, nothing would be read")
        elif discover is None:
            discover = protocol is Protocol.HART and lists_none
        return Channel(
            name,
            entry.url,
            timeout=entry.timeout or entry.url.default_timeout,
            retries=entry.retries,
            poll=entry.poll,
            writable=entry.writable,
            discover=discover,
            devices=devices,
        )

    def _devices(
        self, channel: Section, protocol: Protocol | None, poll: float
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
                devices.append(self._modbus_device(tag, section, poll))
            elif protocol is Protocol.HART:
                devices.append(_hart_device(tag, section, poll, addresses))
        return tuple(filter(None, devices))

    def _modbus_device(self, tag: str, section: Section, poll: float) -> ModbusDevice | None:
        entry = section.read(ModbusDeviceEntry)
        description = None if entry is None else self._descriptions.get(section, entry.description)
        if entry is None or description is None:
            return None
        return ModbusDevice(tag, entry.unit, description, entry.poll or poll)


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
    return HartDevice(tag, entry.poll or poll, entry.unique_id, entry.poll_address)


def _likely_protocol(channel: Section) -> Protocol | None:
    url = channel.typed("url").lower()
    return next((protocol for protocol in Protocol if url.startswith(protocol)), None)
