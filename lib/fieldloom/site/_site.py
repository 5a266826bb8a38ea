"""A site, once its file has been checked.

Every default is filled in, and nothing records how the file was laid out, so two values are equal
when they ask for the same work. Durations are in seconds.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from fieldloom.descriptions import Description, Parameter
from fieldloom.site._urls import ChannelUrl


@dataclass(frozen=True, slots=True)
class ModbusDevice:
    tag: str
    unit: int
    description: Description
    poll: float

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


Device: TypeAlias = ModbusDevice | HartDevice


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
