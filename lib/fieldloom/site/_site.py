"""A site, once its file has been checked.

Every default is filled in, and nothing records how the file was laid out, so two values are equal
when they ask for the same work. Durations are in seconds.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from fieldloom.descriptions import (
    AnyDescription,
    Description,
    HartDescription,
    Library,
    NodeId,
    OpcUaDescription,
    OpcUaParameter,
    Parameter,
)
from fieldloom.names import fold
from fieldloom.site._groups import Group
from fieldloom.site._security import Login, Security
from fieldloom.site._urls import ChannelUrl

HART_MEASUREMENTS = ("pv", "sv", "tv", "qv", "loop_current")

Deadbands: TypeAlias = frozenset[tuple[str, float]]
"""Folded names of parameters, each with a width in its own unit."""


@dataclass(frozen=True, slots=True)
class ModbusDevice:
    tag: str
    unit: int
    description: Description
    poll: float
    deadbands: Deadbands = frozenset()
    physical_tag: str = ""

    def period_of(self, parameter: Parameter) -> float:
        return parameter.poll or self.poll


@dataclass(frozen=True, slots=True)
class HartDevice:
    """Found by `unique_id` or `poll_address`; with neither, it is the device that has this tag."""

    tag: str
    poll: float
    unique_id: bytes | None = None
    """The five bytes of its long address, with the master and burst bits clear."""
    poll_address: int | None = None
    deadbands: Deadbands = frozenset()
    physical_tag: str = ""
    description: HartDescription | None = None
    """With none, its channel's `library` finds one by its identity."""


@dataclass(frozen=True, slots=True)
class OpcUaDevice:
    tag: str
    description: OpcUaDescription
    poll: float
    prefix: str = ""
    namespace: int | str | None = None
    """For the nodes that name none."""
    deadbands: Deadbands = frozenset()
    physical_tag: str = ""

    def period_of(self, parameter: OpcUaParameter) -> float:
        return parameter.poll or self.poll

    def node_of(self, parameter: OpcUaParameter) -> NodeId:
        return parameter.node.filled(self.tag, self.prefix, self.namespace)


Device: TypeAlias = ModbusDevice | HartDevice | OpcUaDevice


@dataclass(frozen=True, slots=True)
class Channel:
    name: str
    url: ChannelUrl
    timeout: float
    retries: int
    poll: float
    """For the devices that it discovers. Those that are listed carry their own."""
    writable: bool = False
    discover: bool = False
    devices: tuple[Device, ...] = ()
    """All of the kind that `url.protocol` names."""
    deadbands: Deadbands = frozenset()
    poll_addresses: tuple[int, ...] = (0,)
    """Where to look for HART devices, in rising order."""
    subscribe: bool = False
    """Whether to ask a HART-IP server for published messages."""
    direct: bool = False
    """Whether to reach sub-devices by their own address, rather than by command 77."""
    security: Security | None = None
    """Of an OPC UA channel. With none, nothing is signed or encrypted."""
    login: Login | None = None
    """With none, an OPC UA session is anonymous."""
    library: Library = field(default_factory=Library)
    """Of a HART channel: the descriptions that its devices may be matched to."""

    def deadbands_of(
        self, device: Device | None, found: HartDescription | None = None
    ) -> dict[str, float]:
        """Those above 0, by folded parameter name. A discovered device is `None`.

        `found` is the description that the library has for a HART device. The device's own
        deadband comes before the channel's, and that before the description's.
        """
        widths = dict(self.deadbands)
        description: AnyDescription | None = (device.description if device else None) or found
        if description is not None:
            # rtu-edge reads a HART device's own variables even if its description leaves them out.
            names = HART_MEASUREMENTS if isinstance(description, HartDescription) else ()
            widths = {name: widths.get(name, 0) for name in names} | {
                fold(each.name): widths.get(fold(each.name), each.deadband)
                for each in description.parameters
                if not each.deadband_objection
            }
        if device is not None:
            widths.update(device.deadbands)
        return {name: width for name, width in widths.items() if width}


@dataclass(frozen=True, slots=True)
class Rtu:
    name: str
    channels: tuple[Channel, ...]


@dataclass(frozen=True, slots=True)
class Site:
    name: str
    timezone: str
    """A key for `zoneinfo.ZoneInfo`."""
    programs: tuple[Path, ...]
    """Absolute."""
    rtus: tuple[Rtu, ...]
    groups: tuple[Group, ...] = ()
    files: tuple[Path, ...] = field(default=(), compare=False)
    """The site file, then each library folder, description and picture. Absolute, links kept."""
    library: Library = field(default_factory=Library)

    def groups_of(self, tag: str) -> tuple[str, ...]:
        """The names of the groups that a device, listed or discovered, belongs to."""
        return tuple(group.name for group in self.groups if group.holds(tag))
