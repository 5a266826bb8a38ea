"""From a site and a tag to a device, its description and its RTU."""

import time
from dataclasses import dataclass
from functools import cached_property

from fieldloom.bus import BusError, Code
from fieldloom.descriptions import AnyDescription, AnyParameter
from fieldloom.names import fold
from fieldloom.v1.devices_pb2 import Device
from fieldloom_device_server._access._catalogue import Catalogue
from fieldloom_device_server._directory import Directory, Key, Rtu


@dataclass(frozen=True)
class Target:
    device: Device
    description: AnyDescription
    rtu: Rtu | None
    """None for an offline device."""

    def __str__(self) -> str:
        return f"{self.device.site}/{self.device.tag}"

    @property
    def key(self) -> Key:
        return fold(self.device.site), fold(self.device.tag)

    @cached_property
    def polled(self) -> frozenset[str]:
        """Folded names."""
        return frozenset(fold(point.parameter) for point in self.device.points if self.rtu)

    @property
    def rtu_answers(self) -> bool:
        return self.rtu is not None and self.rtu.is_alive(time.monotonic())

    @property
    def why_read_only(self) -> str:
        """Empty where its channel takes changes."""
        name = self.device.channel
        channels = () if self.rtu is None else self.rtu.described.channels
        if any(channel.name == name and not channel.writable for channel in channels):
            return f"channel {name} is read-only: its site file does not say writable: true"
        return ""

    def why_not(self, parameter: AnyParameter) -> str:
        """What forbids writing it, whatever the device holds."""
        if not parameter.writable:
            return "the parameter is read-only"
        if self.rtu is None and not parameter.info.config:
            return "the device is offline, so only its settings can be written"
        return self.why_read_only

    def parameter(self, name: str) -> AnyParameter:
        """For a name that the description gave."""
        if (parameter := self.description.parameter(name)) is None:
            raise KeyError(name)
        return parameter

    def is_setting(self, name: str) -> bool:
        return self.parameter(name).info.config


class Targets:
    def __init__(self, directory: Directory, catalogue: Catalogue) -> None:
        self._directory = directory
        self._catalogue = catalogue

    async def find(self, site: str, tag: str) -> Target:
        now = time.monotonic()
        if (device := self._directory.device(site, tag, now)) is None:
            raise BusError(Code.NOT_FOUND, f"there is no device {site}/{tag}")
        if not device.description_id:
            why = f"{device.site}/{device.tag} has not answered yet, so its model is not known"
            raise BusError(Code.UNAVAILABLE, why)
        rtu = self._directory.owner(site, tag, now)
        return Target(device, await self._catalogue.get(device.description_id, rtu), rtu)

    def still_stands(self, target: Target) -> bool:
        """Whether the tag still means the same device, described in the same way."""
        then = target.device
        now = self._directory.device(then.site, then.tag, time.monotonic())
        return now is not None and _identity(now) == _identity(then)


def _identity(device: Device) -> tuple[object, ...]:
    return device.rtu, device.channel, device.description_id, device.hart.device_id
