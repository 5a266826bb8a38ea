"""The devices that a site file lists."""

from typing import TypeVar

from fieldloom.descriptions import (
    AnyDescription,
    Description,
    HartDescription,
    Library,
    OpcUaDescription,
    Shelf,
)
from fieldloom.files import Section, quoted
from fieldloom.names import fold
from fieldloom.site._deadbands import hart_objections, objections_of, read_deadbands
from fieldloom.site._entries import (
    ChannelEntry,
    DeviceEntry,
    HartDeviceEntry,
    ModbusDeviceEntry,
    OpcUaDeviceEntry,
)
from fieldloom.site._site import Device, HartDevice, ModbusDevice, OpcUaDevice
from fieldloom.site._urls import Protocol

_D = TypeVar("_D", bound=AnyDescription)


class DeviceReader:
    """Remembers the tags it has met, since they are unique in the whole site."""

    def __init__(self, shelf: Shelf, library: Library) -> None:
        self.library = library
        self._shelf = shelf
        self._physical_tags: dict[str, str] = {}
        self._tags: dict[str, tuple[Section, int]] = {}

    def read(self, channel: Section, entry: ChannelEntry | None) -> tuple[Device, ...]:
        """With no `entry`, the channel is faulty, and its devices are only checked."""
        protocol = entry.url.protocol if entry else _likely_protocol(channel)
        poll = entry.poll if entry else 1
        on_rtu_line = entry is not None and entry.url.scheme.startswith("modbus-rtu")
        namespace = entry.namespace if entry else None
        if channel.is_faulty("namespace") or (entry is None and "namespace" in channel):
            namespace = 1
        devices: list[Device | None] = []
        addresses: dict[bytes | int, str] = {}
        for tag, section in channel.named("devices", "device"):
            owner, line = self._tags.setdefault(fold(tag), (channel, section.line))
            if owner is not channel:
                section.report(
                    None, f"the tag is also on line {line}: expected one that is unique in the site"
                )
            if protocol is Protocol.MODBUS:
                devices.append(self._modbus_device(tag, section, poll, on_rtu_line=on_rtu_line))
            elif protocol is Protocol.HART:
                devices.append(self._hart_device(tag, section, poll, addresses))
            elif protocol is Protocol.OPC_UA:
                devices.append(self._opcua_device(tag, section, poll, namespace))
            elif section.typed("description"):
                self._shelf.named_in(section, "description")
        return tuple(filter(None, devices))

    def _modbus_device(
        self, tag: str, section: Section, poll: float, *, on_rtu_line: bool
    ) -> ModbusDevice | None:
        entry = section.read(ModbusDeviceEntry)
        if entry is None:
            return None
        if entry.unit == 0 and on_rtu_line:
            section.report("unit", "on an RTU line 0 is the broadcast address, which none answers")
        description = self._description(section, Description)
        deadbands = read_deadbands(section, objections_of(description) if description else None)
        if description is None:
            return None
        physical_tag = self._physical_tag(tag, section, entry)
        return ModbusDevice(
            tag, entry.unit, description, entry.poll or poll, deadbands, physical_tag
        )

    def _opcua_device(
        self, tag: str, section: Section, poll: float, namespace: int | str | None
    ) -> OpcUaDevice | None:
        entry = section.read(OpcUaDeviceEntry)
        if entry is None:
            return None
        description = self._description(section, OpcUaDescription)
        deadbands = read_deadbands(section, objections_of(description) if description else None)
        if description is None:
            return None
        nodes = [parameter.node for parameter in description.parameters]
        if any(node.holds("{prefix}") for node in nodes) != bool(entry.prefix):
            advice = "no {prefix}" if entry.prefix else "a {prefix}, so this key is needed"
            section.report("prefix", f"its description has {advice}")
        namespace = namespace if entry.namespace is None else entry.namespace
        # The standard's own nodes, which are those of namespace 0, all have numbers.
        homeless = [n for n in nodes if n.namespace is None and not isinstance(n.identifier, int)]
        if homeless and namespace is None:
            section.report(
                "namespace",
                f"the node {quoted(str(homeless[0]))} has none, so give the device or channel one",
            )
        physical_tag = self._physical_tag(tag, section, entry)
        return OpcUaDevice(
            tag, description, entry.poll or poll, entry.prefix, namespace, deadbands, physical_tag
        )

    def _hart_device(
        self, tag: str, section: Section, poll: float, addresses: dict[bytes | int, str]
    ) -> HartDevice | None:
        entry = section.read(HartDeviceEntry)
        if entry is None:
            return None
        if entry.unique_id is not None and entry.poll_address is not None:
            section.report("poll_address", "expected either unique_id or poll_address, not both")
        for key, address in (("unique_id", entry.unique_id), ("poll_address", entry.poll_address)):
            if address is not None and (first := addresses.setdefault(address, tag)) != tag:
                section.report(key, f"{quoted(first)} has the same one on this channel")
        description = self._description(section, HartDescription) if entry.description else None
        objections = hart_objections(description, self.library)
        deadbands = read_deadbands(
            section, None if entry.description and not description else objections
        )
        return HartDevice(
            tag,
            entry.poll or poll,
            entry.unique_id,
            entry.poll_address,
            deadbands,
            self._physical_tag(tag, section, entry),
            description,
        )

    def _description(self, device: Section, kind: type[_D]) -> _D | None:
        description = self._shelf.named_in(device, "description")
        if description is None or isinstance(description, kind):
            return description
        typed = quoted(device.typed("description").strip())
        device.report(
            "description", f"{typed} is for {description.protocol}, and this channel is not"
        )
        return None

    def _physical_tag(self, tag: str, section: Section, entry: DeviceEntry) -> str:
        own = entry.physical_tag
        if own and (first := self._physical_tags.setdefault(fold(own), tag)) != tag:
            section.report("physical_tag", f"{quoted(first)} has the same one")
        return own


def _likely_protocol(channel: Section) -> Protocol | None:
    url = channel.typed("url").strip().lower()
    return next((protocol for protocol in Protocol if url.startswith(protocol[:3])), None)
