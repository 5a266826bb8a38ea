"""What the RTU knows of its devices. Every request for status or values is answered from here."""

import asyncio
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import cast

from fieldloom.clock import now_us
from fieldloom.events import EventKind
from fieldloom.health import Health
from fieldloom.names import PointName, fold
from fieldloom.readings import NOT_READ, Reading
from fieldloom.samples import Group
from fieldloom.v1 import devices_pb2 as pb
from fieldloom.v1.events_pb2 import Event
from fieldloom_rtu_edge._announcing import Announced, announce
from fieldloom_rtu_edge._device import Device, Nameplate


@dataclass(slots=True)
class Entry:
    device: Device
    groups: tuple[str, ...]
    announced: Announced
    described_at: int = 0
    """The revision of the last change that was not only of its status."""


class Cache:
    """The devices of one RTU, with a revision number that lets the host ask only for changes."""

    def __init__(
        self,
        site: str,
        rtu: str,
        accept: Callable[[Group], bool],
        publish: Callable[[EventKind, Event], None],
    ) -> None:
        self.site = site
        self.rtu = rtu
        self.run = uuid.uuid4().hex
        self.revision = 0
        self.changed = asyncio.Event()
        self.entries: dict[str, Entry] = {}
        """By folded tag."""
        self.remembered: dict[str, pb.Device] = {}
        """Devices from before a restart, by folded tag, until their drivers add them again."""
        self._accept = accept
        self._publish = publish
        self._groups_of: Callable[[str], tuple[str, ...]] = lambda tag: ()
        self._changed_at: dict[str, int] = {}
        """The last revision of each folded tag, removed ones too, oldest first."""
        self._to_announce: dict[str, None] = {}

    def __iter__(self) -> Iterator[Device]:
        return (entry.device for entry in self.entries.values())

    def find(self, tag: str) -> Device | None:
        entry = self.entries.get(fold(tag))
        return None if entry is None else entry.device

    def add(self, nameplate: Nameplate) -> Device:
        """A device that is remembered comes back with its last status, marked as old."""
        key = fold(nameplate.tag)
        if key in self.entries:
            raise ValueError(f"the tag {nameplate.tag!r} is taken")
        device = Device(nameplate, self._accept, self._note_change)
        entry = self.entries[key] = Entry(device, self._groups_of(device.tag), Announced())
        saved = self.remembered.pop(key, None)
        if saved is not None and saved.protocol == nameplate.protocol:
            device.restore(saved)
            entry.announced = Announced.from_saved(saved.status)
            if saved.HasField("hart"):
                device.nameplate = replace(
                    nameplate, hart=saved.hart, gateway=saved.gateway, model=saved.model
                )
        self._note_change(device, True)
        return device

    def remove(self, device: Device, why: str | None) -> None:
        """With no reason given, it is remembered for a driver that is about to add it again."""
        self._announce()
        if why is None:
            self.remembered[fold(device.tag)] = self.saved(self.entries[fold(device.tag)])
        else:
            self.tell(device, EventKind.REMOVED, why)
        device.expire(now_us())
        self._note_change(device, True)
        del self.entries[fold(device.tag)]

    def forget(self, tags: Iterable[str], why: str) -> None:
        """Give up remembered devices."""
        for key in list(tags):
            saved = self.remembered.pop(key)
            self.tell_of(saved.tag, EventKind.REMOVED, why)

    def regroup(self, groups_of: Callable[[str], tuple[str, ...]]) -> None:
        self._groups_of = groups_of
        for entry in self.entries.values():
            if (groups := groups_of(entry.device.tag)) != entry.groups:
                entry.groups = groups
                self._note_change(entry.device, True)

    def tell(self, device: Device, kind: EventKind, text: str) -> None:
        """Publish an event of a device, other than a change of its status."""
        status = device.status()
        self.tell_of(device.tag, kind, text, Event(status=status, previous_health=status.health))

    def tell_of(self, tag: str, kind: EventKind, text: str, event: Event | None = None) -> None:
        """An empty tag stands for the RTU itself."""
        event = event or Event()
        event.time_us, event.site, event.rtu = now_us(), self.site, self.rtu
        event.tag, event.text = tag, text
        self._publish(kind, event)

    def note_rtu_change(self) -> None:
        self.revision += 1
        self.changed.set()

    def expire_all(self) -> None:
        """Tell readers that no value will be refreshed, so that none waits to find out."""
        self._announce()
        for device in self:
            device.expire(now_us())

    def count(self, health: Health) -> int:
        return sum(device.health is health for device in self)

    def changes_after(self, revision: int) -> Iterator[tuple[int, str, Entry | None]]:
        """Oldest first. A device that has been removed comes as `None`."""
        for key, changed_at in self._changed_at.items():
            if changed_at > revision:
                yield changed_at, key, self.entries.get(key)

    def read(self, name: PointName, time_us: int) -> Reading | None:
        site, tag, parameter = name.folded()
        entry = self.entries.get(tag) if site == fold(self.site) else None
        for feed in entry.device.feeds if entry else ():
            if (column := feed.layout.columns.get(parameter)) is not None:
                return feed.reading(self.site, column, time_us)
        if entry and parameter in entry.device.awaited:
            return Reading(
                f"{self.site}/{entry.device.tag}/{parameter}", None, "", NOT_READ, time_us
            )
        return None

    def to_proto(self, entry: Entry) -> pb.Device:
        plate, description = entry.device.nameplate, entry.device.description
        return pb.Device(
            site=self.site,
            rtu=self.rtu,
            tag=plate.tag,
            channel=plate.channel,
            gateway=plate.gateway,
            protocol=plate.protocol,
            model=plate.model,
            hart=plate.hart,
            discovered=plate.discovered,
            description_id=description.id if description else "",
            physical_tag=plate.physical_tag,
            groups=entry.groups,
            points=[point.to_proto() for point in entry.device.points],
            status=entry.device.status(),
        )

    def saved(self, entry: Entry) -> pb.Device:
        """With the health that was last announced, so that a restart repeats no event."""
        message = self.to_proto(entry)
        message.status.health = cast("pb.Health.ValueType", entry.announced.health)
        message.status.findings[:] = [finding.text for finding in entry.announced.findings]
        return message

    def _note_change(self, device: Device, described: bool) -> None:
        key = fold(device.tag)
        entry = self.entries.get(key)
        if entry is None or entry.device is not device:
            return  # The reply to a request that was on the wire when it was removed.
        self.note_rtu_change()
        self._changed_at.pop(key, None)
        self._changed_at[key] = self.revision
        if described:
            entry.described_at = self.revision
            return
        # One reply makes several changes, and should make one event.
        if not self._to_announce:
            asyncio.get_running_loop().call_soon(self._announce)
        self._to_announce[key] = None

    def _announce(self) -> None:
        keys, self._to_announce = self._to_announce, {}
        for entry in filter(None, map(self.entries.get, keys)):
            previous = cast("pb.Health.ValueType", entry.announced.health)
            entry.announced, news = announce(entry.device, entry.announced)
            if news is not None:
                event = Event(status=entry.device.status(), previous_health=previous)
                self.tell_of(entry.device.tag, news.kind, news.text, event)
