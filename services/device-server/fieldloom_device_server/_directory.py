"""Which devices exist, which RTU has each, and whether that RTU is alive."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from fieldloom.names import fold
from fieldloom.v1 import devices_pb2 as pb

SILENT_AFTER_S = 3.0
"""Three heartbeats."""

Key: TypeAlias = tuple[str, str]
"""A folded site, and a folded tag or RTU name."""


@dataclass(eq=False)
class Rtu:
    site: str
    name: str
    described: pb.Rtu = field(default_factory=pb.Rtu)
    """Its channels and problems, when it was last heard, and whether it counts as answering."""
    heard_at: float = -math.inf
    """Monotonic time of the last heartbeat."""
    confirmed_at: float = -math.inf
    """When `devices` was last known to agree with the RTU."""
    devices: dict[str, pb.Device] = field(default_factory=dict)
    unconfirmed: set[str] = field(default_factory=set)
    """Tags from the store, or from an earlier run, that this run has not named yet."""
    unsaved: set[str] = field(default_factory=set)
    """Tags that have changed or gone since they were stored. "" stands for the RTU itself."""

    def is_alive(self, now: float) -> bool:
        return now - self.heard_at < SILENT_AFTER_S

    def to_proto(self, now: float) -> pb.Rtu:
        message = pb.Rtu()
        message.CopyFrom(self.described)
        message.site, message.name, message.answering = self.site, self.name, self.is_alive(now)
        return message


class Directory:
    def __init__(self) -> None:
        self.revision = 0
        """Rises when the set of devices changes, or one's identity, description or groups."""
        self.offline: dict[Key, pb.Device] = {}
        """Those that live in the database. An RTU's device of the same tag goes first."""
        self._rtus: dict[Key, Rtu] = {}
        self._owners: dict[Key, list[Rtu]] = {}
        self._order: list[Key] | None = None

    @property
    def rtus(self) -> list[Rtu]:
        return list(self._rtus.values())

    def rtu(self, site: str, name: str) -> Rtu | None:
        return self._rtus.get((fold(site), fold(name)))

    def add_rtu(self, site: str, name: str) -> Rtu:
        rtu = self._rtus[fold(site), fold(name)] = Rtu(site, name)
        return rtu

    def remove_rtu(self, rtu: Rtu) -> None:
        self.remove(rtu, rtu.devices)
        del self._rtus[fold(rtu.site), fold(rtu.name)]

    def put(self, rtu: Rtu, device: pb.Device) -> None:
        # An RTU speaks for its own site only.
        device.site, device.rtu = rtu.site, rtu.name
        tag = fold(device.tag)
        before = rtu.devices.get(tag)
        if before is None:
            self._owners.setdefault((fold(rtu.site), tag), []).append(rtu)
            self._order = None
        if before is None or _outline(before) != _outline(device):
            self.revision += 1
        rtu.devices[tag] = device
        rtu.unconfirmed.discard(tag)

    def remove(self, rtu: Rtu, tags: Iterable[str]) -> None:
        for tag in list(tags):
            rtu.unconfirmed.discard(tag)
            if rtu.devices.pop(tag, None) is None:
                continue
            rtu.unsaved.add(tag)
            self.revision += 1
            key = (fold(rtu.site), tag)
            self._owners[key].remove(rtu)
            if not self._owners[key]:
                del self._owners[key]
                self._order = None

    def set_offline(self, key: Key, device: pb.Device | None) -> None:
        if self.offline.get(key) == device:
            return
        if device is None:
            del self.offline[key]
        else:
            self.offline[key] = device
        self.revision += 1
        self._order = None

    def is_offline(self, site: str, tag: str) -> bool:
        key = (fold(site), fold(tag))
        return key in self.offline and key not in self._owners

    def taken_over(self) -> list[pb.Device]:
        """The offline devices whose tag an RTU has."""
        return [self.offline[key] for key in self.offline.keys() & self._owners.keys()]

    def site_name(self, site: str) -> str:
        """In the letter case that it already has, if it is known."""
        known = (each.site for group in (self._rtus, self.offline) for each in group.values())
        return next((name for name in known if fold(name) == fold(site)), site)

    def owner(self, site: str, tag: str, now: float) -> Rtu | None:
        """The RTU that has a device. Of several, one that is alive."""
        key = (fold(site), fold(tag))
        return min(
            self._owners.get(key, ()),
            key=lambda rtu: (not rtu.is_alive(now), key[1] in rtu.unconfirmed, rtu.name),
            default=None,
        )

    def device(self, site: str, tag: str, now: float) -> pb.Device | None:
        """The device as a user should see it: its health counts only while its RTU vouches."""
        rtu, tag, device = self.owner(site, tag, now), fold(tag), pb.Device()
        if rtu is None:
            if (offline := self.offline.get((fold(site), tag))) is None:
                return None
            device.CopyFrom(offline)
            return device
        device.CopyFrom(rtu.devices[tag])
        if now - rtu.confirmed_at >= SILENT_AFTER_S:
            why = f"Its RTU, {rtu.name}, does not answer"
            _withdraw(device.status, pb.HEALTH_UNREACHABLE, pb.LINK_UNREACHABLE, why)
        elif tag in rtu.unconfirmed:
            why = f"Its RTU, {rtu.name}, has restarted and not found it again yet"
            _withdraw(device.status, pb.HEALTH_UNSPECIFIED, pb.LINK_UNSPECIFIED, why)
        for other in self._owners[fold(site), tag]:
            if other is not rtu and other.is_alive(now) and tag not in other.unconfirmed:
                device.status.health = max(device.status.health, pb.HEALTH_MAINTENANCE)
                device.status.findings.append(
                    f"RTU {other.name} has a device with this tag too, so their values mix"
                )
        return device

    def keys_after(self, last: Key) -> Iterator[Key]:
        if self._order is None:
            self._order = sorted(self._owners.keys() | self.offline.keys())
        order = self._order
        return (order[index] for index in range(bisect_right(order, last), len(order)))


def _outline(device: pb.Device) -> tuple[object, ...]:
    place = device.channel, device.gateway, device.physical_tag
    return device.hart, device.groups, device.description_id, place


def _withdraw(
    status: pb.DeviceStatus, health: "pb.Health.ValueType", link: "pb.Link.ValueType", why: str
) -> None:
    """The last status stays in view, as that and no more."""
    last = [] if status.old else [f"Last known: {text}" for text in status.findings]
    status.findings[:] = [why, *last]
    status.health, status.old = health, status.heard_us > 0
    if status.link != pb.LINK_NEVER_HEARD:
        status.link = link
