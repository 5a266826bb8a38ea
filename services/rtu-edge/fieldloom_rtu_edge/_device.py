"""One device's entry in the cache."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

from fieldloom.descriptions import AnyDescription
from fieldloom.health import Finding, Health
from fieldloom.readings import PointInfo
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
    discovered: bool = False
    physical_tag: str = ""


class Device:
    """Its driver keeps it up to date, and its line says whether it answers.

    `changed(device, described)` hears of each change; `described` if it is not only of status.
    """

    def __init__(
        self,
        nameplate: Nameplate,
        accept: Callable[[Group], bool],
        changed: Callable[["Device", bool], None],
    ) -> None:
        self.nameplate = nameplate
        self.description: AnyDescription | None = None
        """A HART device may have none until it has been identified."""
        self.feeds: list[Feed] = []
        self.point_order: Sequence[str] = ()
        """The parameters to list, in order."""
        self.remembered_points: Sequence[PointInfo] = ()
        """Those that it had before a restart. They stand in until it has feeds again."""
        self.heard_us = 0
        self.old = False
        """Whether its status is from before a restart."""
        self.settling = False
        """Whether its first round of questions is under way, so that it may have more to say."""
        self.renamed = False
        """Whether it was discovered under another tag than it now gives itself."""
        self.overdue = False
        """Whether its values have expired, though it has not been given up yet."""
        self.awaited: set[str] = set()
        """Folded names of points that it may yet turn out to have."""
        self.silence: str | None = None
        """Why it counts as not answering, while it does."""
        self.status_byte: int | None = None
        self.details = b""
        self.details_us = 0
        self.details_wanted = False
        self.raised: dict[Finding, None] = {}
        """What it has newly reported since its last event, however briefly."""
        self._deadbands: Mapping[str, float] = {}
        self._accept = accept
        self._changed = changed
        self._findings: dict[object, tuple[Finding, ...]] = {}
        self._cleared_us = [0] * 8

    @property
    def tag(self) -> str:
        return self.nameplate.tag

    @property
    def findings(self) -> list[Finding]:
        """Worst first."""
        findings = dict.fromkeys(f for found in self._findings.values() for f in found)
        return sorted(findings, key=lambda finding: -finding.health)

    @property
    def health(self) -> Health:
        if self.silence is not None:
            return Health.UNREACHABLE
        if self.old or not self.heard_us:
            return Health.UNKNOWN
        healths = {finding.health for finding in self.findings}
        health = max({Health.OK, *healths})
        doubt = self.settling or self.overdue or Health.UNKNOWN in healths
        return Health.UNKNOWN if doubt and health is Health.OK else health

    @property
    def points(self) -> Sequence[PointInfo]:
        points = {point.parameter: point for feed in self.feeds for point in feed.layout.points}
        listed = [points[name] for name in self.point_order if name in points]
        return listed or self.remembered_points

    def describe(self, nameplate: Nameplate) -> None:
        if nameplate != self.nameplate:
            self.nameplate = nameplate
            self._changed(self, True)

    def use_description(
        self, description: AnyDescription | None, deadbands: Mapping[str, float]
    ) -> None:
        """The deadbands are for the feeds that are added from now on."""
        self.description, self._deadbands = description, deadbands
        self._changed(self, True)

    def list_points(self, order: Sequence[str]) -> None:
        if order != self.point_order:
            self.point_order = order
            self._changed(self, True)

    def add_feed(self, layout: Layout) -> Feed:
        feed = Feed(self.tag, layout, self._accept, self._deadbands)
        self.feeds.append(feed)
        self._changed(self, True)
        return feed

    def remove_feed(self, feed: Feed) -> None:
        self.feeds.remove(feed)
        self._changed(self, True)

    def change_layout(self, feed: Feed, layout: Layout) -> None:
        feed.change_layout(layout)
        self._changed(self, True)

    def expire(self, now_us: int) -> None:
        for feed in self.feeds:
            feed.move_expiry(now_us, now_us)

    def heard(self, now_us: int) -> None:
        changed = self.silence is not None or self.old or self.overdue or not self.heard_us
        self.heard_us, self.silence, self.old, self.overdue = now_us, None, False, False
        if changed:
            self._changed(self, False)

    def fell_behind(self) -> None:
        if not self.overdue:
            self.overdue = True
            self._changed(self, False)

    def fell_silent(self, why: str) -> None:
        if why != self.silence:
            self.silence = why
            self._changed(self, False)

    def settled(self) -> None:
        if self.settling:
            self.settling = False
            self._changed(self, False)

    def set_status_byte(self, status_byte: int, now_us: int) -> None:
        if status_byte == self.status_byte:
            return
        cleared = (self.status_byte or 0) & ~status_byte
        self._cleared_us = [
            now_us if cleared >> bit & 1 else before for bit, before in enumerate(self._cleared_us)
        ]
        self.status_byte = status_byte
        self._changed(self, False)

    def set_details(self, details: bytes, time_us: int, *, wanted: bool) -> None:
        changed = (details, wanted) != (self.details, self.details_wanted)
        self.details, self.details_us, self.details_wanted = details, time_us, wanted
        if changed:
            self._changed(self, False)

    def report(self, source: object, findings: Iterable[Finding]) -> None:
        """Replace what `source` last found."""
        findings, before = tuple(findings), self._findings.get(source, ())
        if findings == before:
            return
        self.raised |= dict.fromkeys(finding for finding in findings if finding not in before)
        if findings:
            self._findings[source] = findings
        else:
            del self._findings[source]
        self._changed(self, False)

    def restore(self, saved: pb.Device) -> None:
        status = saved.status
        self.remembered_points = [PointInfo.from_proto(point) for point in saved.points]
        self.heard_us, self.old = status.heard_us, bool(status.heard_us)
        self.status_byte = status.status_byte if status.HasField("status_byte") else None
        self.details, self.details_us = status.details, status.details_us

    def status(self, since_us: int | None = None) -> pb.DeviceStatus:
        if not self.heard_us:
            link = pb.LINK_NEVER_HEARD
        elif self.silence is not None:
            link = pb.LINK_UNREACHABLE
        else:
            link = pb.LINK_UNSPECIFIED if self.old else pb.LINK_ANSWERING
        if self.silence is not None:
            texts = [self.silence]
        elif self.old:
            texts = ["It has not been heard since its RTU, or its channel, was restarted"]
        else:
            texts = [finding.text for finding in self.findings] if self._findings else []
            texts += ["Its answer is overdue"] * self.overdue
        seen_bits = self.status_byte or 0
        if since_us is not None and max(self._cleared_us) >= max(since_us, 1):
            since_us = max(since_us, 1)
            seen_bits |= sum(1 << bit for bit, at in enumerate(self._cleared_us) if at >= since_us)
        return pb.DeviceStatus(
            health=cast("pb.Health.ValueType", self.health),
            link=link,
            heard_us=self.heard_us,
            status_byte=self.status_byte,
            findings=texts,
            old=self.old,
            seen_bits=seen_bits,
            details=self.details,
            details_us=self.details_us,
            details_wanted=self.details_wanted,
        )
