"""A site's devices by each of their names. No description is needed for it."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

from fieldloom.hart import LongAddress
from fieldloom.monikers import Handle
from fieldloom.names import fold
from fieldloom.v1.devices_pb2 import Device
from fieldloom_device_server._directory import Directory
from fieldloom_device_server._objects._node import MOST_GUESSES

_LONGEST_S = 5.0
"""The directory's revision does not rise when a device only moves to another channel or RTU."""
_LAST = "\U0010ffff"


class Entry(NamedTuple):
    key: str
    """The folded name."""
    tag: str
    """Folded."""
    name: str


class Names:
    """Sorted, so that a page or a look-up is a bisection."""

    def __init__(self, named: Iterable[tuple[str, Device]] = ()) -> None:
        self._entries = sorted(Entry(fold(name), fold(d.tag), name) for name, d in named if name)

    def __bool__(self) -> bool:
        return bool(self._entries)

    def tags(self, name: str) -> list[str]:
        key = fold(name)
        return [each.tag for each in takewhile(lambda e: e.key == key, self.after(key, ""))]

    def after(self, key: str, tag: str) -> Iterator[Entry]:
        start = bisect_right(self._entries, (key, tag), key=lambda entry: entry[:2])
        return (self._entries[at] for at in range(start, len(self._entries)))

    def near(self, name: str) -> list[str]:
        at, half = bisect_left(self._entries, (fold(name),)), MOST_GUESSES // 2
        return [each.name for each in self._entries[max(at - half, 0) : at + half]]


class SiteIndex:
    """Each table is made when it is first needed."""

    def __init__(self, devices: Mapping[str, Device]) -> None:
        self.devices = devices
        """By folded tag."""

    @cached_property
    def device_tags(self) -> Names:
        return Names((device.tag, device) for device in self.devices.values())

    @cached_property
    def physical_tags(self) -> Names:
        return Names((device.physical_tag, device) for device in self.devices.values())

    @cached_property
    def unique_ids(self) -> Names:
        return Names((unique_id(device), device) for device in self.devices.values())

    @cached_property
    def by_handle(self) -> Mapping[str, str]:
        return {handle_of(device).owner: tag for tag, device in self.devices.items()}

    def on_channel(self, rtu: str, channel: str) -> Names:
        return self._connected.get((fold(rtu), fold(channel)), Names())

    def behind(self, gateway: str) -> Names:
        return self._connected.get((fold(gateway),), Names())

    @cached_property
    def _connected(self) -> Mapping[tuple[str, ...], Names]:
        groups: dict[tuple[str, ...], list[tuple[str, Device]]] = defaultdict(list)
        for device in self.devices.values():
            gateway, channel = fold(device.gateway), (fold(device.rtu), fold(device.channel))
            groups[(gateway,) if gateway in self.devices else channel].append((device.tag, device))
        return {key: Names(named) for key, named in groups.items()}


class Indexes:
    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._sites: dict[str, SiteIndex] = {}
        self._revision, self._made_at = -1, 0.0

    def sites(self, now: float) -> list[str]:
        """Each in its own letter case."""
        names = {fold(rtu.site): rtu.site for rtu in self._directory.rtus}
        last = ""
        while key := next(self._directory.keys_after((last, _LAST)), None):
            last = key[0]
            if last not in names and (device := self.device(*key, now)) is not None:
                names[last] = device.site
        return list(names.values())

    def of(self, site: str, now: float) -> SiteIndex:
        if self._revision != self._directory.revision or now - self._made_at > _LONGEST_S:
            self._sites, self._revision, self._made_at = {}, self._directory.revision, now
        if (site := fold(site)) not in self._sites:
            keys = takewhile(lambda key: key[0] == site, self._directory.keys_after((site, "")))
            found = ((tag, self.device(site, tag, now)) for _, tag in keys)
            self._sites[site] = SiteIndex({tag: d for tag, d in found if d is not None})
        return self._sites[site]

    def device(self, site: str, tag: str, now: float) -> Device | None:
        """As it is now, for a folded tag. It is the directory's own, and not to be changed."""
        if (rtu := self._directory.owner(site, tag, now)) is not None:
            return rtu.devices[tag]
        return self._directory.offline.get((fold(site), tag))


def unique_id(device: Device) -> str:
    """HART's, as ten hexadecimal digits. Empty for any other device."""
    if not device.HasField("hart"):
        return ""
    hart = device.hart
    maker = 0 if hart.hart_revision >= 7 else hart.manufacturer_id
    return str(LongAddress.of(maker << 8 | hart.device_type, hart.device_id))


def handle_of(device: Device, below: tuple[str, ...] = ()) -> Handle:
    """Another instrument under the same tag, or another description, has other handles."""
    link = "online" if device.rtu else "offline"
    identity = ("device", device.tag, link, unique_id(device), device.description_id)
    return Handle.of(device.site, identity, below)
