"""Which devices exist, which RTU has each, and whether that RTU is alive."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from fieldloom.names import fold
from fieldloom.v1 import devices_pb2 as pb
from fieldloom.v1.rtu_pb2 import ReadDevicesResponse

SILENT_AFTER_S = 3.0
"""Three heartbeats."""

Key: TypeAlias = tuple[str, str]
"""A folded site, and a folded tag or RTU name."""


@dataclass(eq=False)
class Rtu:
    site: str
    name: str
    heard_at: float
    """Monotonic time of the last heartbeat."""
    confirmed_at: float = float("-inf")
    """When `devices` was last known to agree with the RTU."""
    run: str = ""
    revision: int = 0
    devices: dict[str, pb.Device] = field(default_factory=dict)
    unconfirmed: set[str] = field(default_factory=set)
    """Tags from an earlier run that this run has not found yet."""

    def is_alive(self, now: float) -> bool:
        return now - self.heard_at < SILENT_AFTER_S


class Directory:
    def __init__(self) -> None:
        self._rtus: dict[Key, Rtu] = {}
        self._owners: dict[Key, list[Rtu]] = {}
        self._order: list[Key] | None = None

    @property
    def rtus(self) -> list[Rtu]:
        return list(self._rtus.values())

    def rtu(self, site: str, name: str) -> Rtu | None:
        return self._rtus.get((fold(site), fold(name)))

    def add_rtu(self, site: str, name: str, now: float) -> Rtu:
        rtu = self._rtus[fold(site), fold(name)] = Rtu(site, name, now)
        return rtu

    def apply(self, rtu: Rtu, changes: ReadDevicesResponse) -> None:
        if changes.run != rtu.run:
            rtu.unconfirmed = set(rtu.devices)
        rtu.run, rtu.revision = changes.run, changes.revision
        for device in changes.devices:
            # An RTU speaks for its own site only.
            device.site, device.rtu = rtu.site, rtu.name
            tag = fold(device.tag)
            if tag not in rtu.devices:
                self._owners.setdefault((fold(rtu.site), tag), []).append(rtu)
                self._order = None
            rtu.devices[tag] = device
            rtu.unconfirmed.discard(tag)
        for tag in changes.removed_tags:
            self._remove(rtu, fold(tag))

    def forget_unconfirmed(self, rtu: Rtu) -> None:
        for tag in list(rtu.unconfirmed):
            self._remove(rtu, tag)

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
        if (rtu := self.owner(site, tag, now)) is None:
            return None
        tag = fold(tag)
        device = pb.Device()
        device.CopyFrom(rtu.devices[tag])
        if now - rtu.confirmed_at >= SILENT_AFTER_S:
            _withdraw(device, pb.HEALTH_UNREACHABLE, f"Its RTU, {rtu.name}, does not answer")
        elif tag in rtu.unconfirmed:
            why = f"Its RTU, {rtu.name}, has restarted and not found it again yet"
            _withdraw(device, pb.HEALTH_UNSPECIFIED, why)
        for other in self._owners[fold(site), tag]:
            if other is not rtu and other.is_alive(now) and tag not in other.unconfirmed:
                device.status.health = max(device.status.health, pb.HEALTH_MAINTENANCE)
                device.status.findings.append(
                    f"RTU {other.name} has a device with this tag too, so their values mix"
                )
        return device

    def keys_after(self, last: Key) -> Iterator[Key]:
        if self._order is None:
            self._order = sorted(self._owners)
        order = self._order
        return (order[index] for index in range(bisect_right(order, last), len(order)))

    def _remove(self, rtu: Rtu, tag: str) -> None:
        rtu.unconfirmed.discard(tag)
        if rtu.devices.pop(tag, None) is None:
            return
        key = (fold(rtu.site), tag)
        self._owners[key].remove(rtu)
        if not self._owners[key]:
            del self._owners[key]
            self._order = None


def _withdraw(device: pb.Device, health: "pb.Health.ValueType", why: str) -> None:
    device.status.health = health
    device.status.findings[:] = [why]
    if device.status.link == pb.LINK_ANSWERING:
        device.status.link = pb.LINK_UNREACHABLE
