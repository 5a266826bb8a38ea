"""Arranging the RTUs and devices of one site as a tree, in which every device of an RTU is once."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from fieldloom.health import Health
from fieldloom.names import fold
from fieldloom.v1.devices_pb2 import Channel, Device, Rtu


@dataclass
class DeviceBranch:
    device: Device
    behind: list[Device] = field(default_factory=list)


@dataclass
class ChannelBranch:
    channel: Channel
    devices: list[Device] = field(default_factory=list)

    def healths(self) -> Counter[Health]:
        return Counter(Health(device.status.health) for device in self.devices)

    def branches(self) -> list[DeviceBranch]:
        """A device whose gateway is not itself directly on the channel stands beside the others."""
        direct = {fold(d.tag): DeviceBranch(d) for d in self.devices if not d.gateway}
        branches = []
        for device in self.devices:
            if not device.gateway:
                branches.append(direct[fold(device.tag)])
            elif gateway := direct.get(fold(device.gateway)):
                gateway.behind.append(device)
            else:
                branches.append(DeviceBranch(device))
        return branches


@dataclass
class RtuBranch:
    rtu: Rtu
    channels: dict[str, ChannelBranch]

    def healths(self) -> Counter[Health]:
        return sum((channel.healths() for channel in self.channels.values()), Counter())


def arrange(rtus: Sequence[Rtu], devices: Iterable[Device]) -> list[RtuBranch]:
    """The two lists are not from one moment, so a device may name what the other lacks."""
    branches = {
        fold(rtu.name): RtuBranch(rtu, {fold(c.name): ChannelBranch(c) for c in rtu.channels})
        for rtu in rtus
    }
    for device in (each for each in devices if each.rtu):  # An offline device is on no network.
        rtu_key, channel_key = fold(device.rtu), fold(device.channel)
        if rtu_key not in branches:
            branches[rtu_key] = RtuBranch(Rtu(site=device.site, name=device.rtu), {})
        channels = branches[rtu_key].channels
        if channel_key not in channels:
            channels[channel_key] = ChannelBranch(Channel(name=device.channel))
        channels[channel_key].devices.append(device)
    return list(branches.values())
