"""What the RTU knows of its devices. Every request from the host is answered from here."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

from fieldloom.health import Finding, Health, worst
from fieldloom.names import PointName, fold
from fieldloom.readings import Reading
from fieldloom.samples import Group, Layout
from fieldloom.v1 import devices_pb2 as pb
from fieldloom_rtu_edge._feed import Feed


@dataclass(frozen=True)
class Nameplate:
    """Where a device is and what it is."""

    tag: str
    channel: str
    protocol: str
    gateway: str = ""
    model: str = ""
    hart: pb.HartIdentity | None = None


class Device:
    """One device's entry. Its driver keeps it up to date, and its line says whether it answers."""

    def __init__(self, cache: "Cache", nameplate: Nameplate) -> None:
        self._cache = cache
        self.nameplate = nameplate
        self.feeds: list[Feed] = []
        self.point_order: Sequence[str] = ()
        """Its parameters' names, in the order to show them."""
        self.heard_us = 0
        self.silence: str | None = None
        """Why it counts as not answering, while it does."""
        self.status_byte: int | None = None
        self._findings: dict[str, tuple[Finding, ...]] = {}

    @property
    def tag(self) -> str:
        return self.nameplate.tag

    def describe(self, nameplate: Nameplate) -> None:
        if nameplate != self.nameplate:
            self.nameplate = nameplate
            self._cache.note_change(self)

    def add_feed(self, layout: Layout) -> Feed:
        feed = Feed(self.tag, layout, self._cache.accept)
        self.feeds.append(feed)
        self._cache.note_change(self)
        return feed

    def remove_feed(self, feed: Feed) -> None:
        self.feeds.remove(feed)
        self._cache.note_change(self)

    def change_layout(self, feed: Feed, layout: Layout) -> None:
        feed.change_layout(layout)
        self._cache.note_change(self)

    def expire(self, now_us: int) -> None:
        for feed in self.feeds:
            feed.move_expiry(now_us, now_us)

    def heard(self, now_us: int) -> None:
        changed = self.silence is not None or not self.heard_us
        self.heard_us, self.silence = now_us, None
        if changed:
            self._cache.note_change(self)

    def fell_silent(self, why: str) -> None:
        if why != self.silence:
            self.silence = why
            self._cache.note_change(self)

    def set_status_byte(self, status_byte: int) -> None:
        if status_byte != self.status_byte:
            self.status_byte = status_byte
            self._cache.note_change(self)

    def report(self, source: str, findings: Iterable[Finding]) -> None:
        """Replace what `source` last found."""
        findings = tuple(findings)
        if findings == self._findings.get(source, ()):
            return
        if findings:
            self._findings[source] = findings
        else:
            del self._findings[source]
        self._cache.note_change(self)

    @property
    def health(self) -> Health:
        if self.silence is not None:
            return Health.UNREACHABLE
        findings = [finding for found in self._findings.values() for finding in found]
        health = worst([Finding(Health.OK, ""), *findings])
        doubt = not self.heard_us or any(f.health is Health.UNKNOWN for f in findings)
        return Health.UNKNOWN if doubt and health is Health.OK else health

    def status(self) -> pb.DeviceStatus:
        if self.silence is not None:
            texts = [self.silence]
        else:
            findings = (finding for found in self._findings.values() for finding in found)
            texts = [finding.text for finding in sorted(findings, key=lambda f: -f.health)]
        if not self.heard_us:
            link = pb.LINK_NEVER_HEARD
        else:
            link = pb.LINK_ANSWERING if self.silence is None else pb.LINK_UNREACHABLE
        return pb.DeviceStatus(
            health=cast("pb.Health.ValueType", self.health),
            link=link,
            heard_us=self.heard_us,
            status_byte=self.status_byte,
            findings=dict.fromkeys(texts),
        )

    def to_proto(self) -> pb.Device:
        plate = self.nameplate
        points = {point.parameter: point for feed in self.feeds for point in feed.layout.points}
        return pb.Device(
            site=self._cache.site,
            rtu=self._cache.rtu,
            tag=plate.tag,
            channel=plate.channel,
            gateway=plate.gateway,
            protocol=plate.protocol,
            model=plate.model,
            hart=plate.hart,
            points=[points[name].to_proto() for name in self.point_order if name in points],
            status=self.status(),
        )


class Cache:
    """The devices of one RTU, with a revision number that lets the host ask only for changes."""

    def __init__(
        self, site: str, rtu: str, accept: Callable[[Group], bool], on_change: Callable[[], None]
    ) -> None:
        self.site = site
        self.rtu = rtu
        self.accept = accept
        self.run = uuid.uuid4().hex
        self.revision = 0
        self._on_change = on_change
        self._devices: dict[str, Device] = {}
        self._changed: dict[str, int] = {}
        """The last revision of each folded tag, removed ones too, oldest first."""

    def __iter__(self) -> Iterator[Device]:
        return iter(self._devices.values())

    def find(self, tag: str) -> Device | None:
        return self._devices.get(fold(tag))

    def add(self, nameplate: Nameplate) -> Device:
        if self.find(nameplate.tag) is not None:
            raise ValueError(f"the tag {nameplate.tag!r} is taken")
        device = self._devices[fold(nameplate.tag)] = Device(self, nameplate)
        self.note_change(device)
        return device

    def remove(self, device: Device, now_us: int) -> None:
        device.expire(now_us)
        del self._devices[fold(device.tag)]
        self.note_change(device)

    def expire_all(self, now_us: int) -> None:
        """Tell readers that no value will be refreshed, so that none waits to find out."""
        for device in self:
            device.expire(now_us)

    def count(self, health: Health) -> int:
        return sum(device.health is health for device in self)

    def note_change(self, device: Device) -> None:
        self.revision += 1
        key = fold(device.tag)
        self._changed.pop(key, None)
        self._changed[key] = self.revision
        self._on_change()

    def changes_after(self, revision: int) -> Iterator[tuple[int, str, Device | None]]:
        """Oldest first. A device that has been removed comes as `None`."""
        for tag, changed_at in self._changed.items():
            if changed_at > revision:
                yield changed_at, tag, self._devices.get(tag)

    def read(self, name: PointName, now_us: int) -> Reading | None:
        site, tag, parameter = name.folded()
        device = self._devices.get(tag) if site == fold(self.site) else None
        for feed in device.feeds if device else ():
            if (column := feed.layout.columns.get(parameter)) is not None:
                return feed.reading(self.site, column, now_us)
        return None
