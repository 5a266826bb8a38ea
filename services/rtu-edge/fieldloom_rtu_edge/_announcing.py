"""Turns changes of a device's status into events in plain words."""

from collections.abc import Sequence
from typing import NamedTuple

from fieldloom.events import EventKind
from fieldloom.health import Finding, Health
from fieldloom.v1.devices_pb2 import DeviceStatus
from fieldloom_rtu_edge._device import Device


class Announced(NamedTuple):
    """What a device's last event left its subscribers believing."""

    health: Health = Health.UNKNOWN
    findings: Sequence[Finding] = ()
    has_answered: bool = False

    @classmethod
    def from_saved(cls, status: DeviceStatus) -> "Announced":
        health = Health(status.health)
        return cls(health, [Finding(health, text) for text in status.findings], status.heard_us > 0)


class News(NamedTuple):
    kind: EventKind
    text: str


def announce(device: Device, before: Announced) -> tuple[Announced, News | None]:
    was_lost = before.health is Health.UNREACHABLE
    if device.silence is not None:
        if was_lost:
            return before, None
        return Announced(Health.UNREACHABLE, (), before.has_answered), News(
            EventKind.LOST, device.silence
        )
    if device.old or device.overdue or device.settling or not device.heard_us:
        return before, None

    now = Announced(device.health, device.findings, True)
    known, standing = {f.text for f in before.findings}, {f.text for f in now.findings}
    raised = sorted(dict.fromkeys([*now.findings, *device.raised]), key=lambda f: -f.health)
    device.raised = {}
    sentences = [finding.text for finding in raised if finding.text not in known]
    # That a restart or a change of settings is over is no news.
    sentences += [
        f"No longer: {finding.text}"
        for finding in before.findings
        if finding.text not in standing and finding.health is not Health.OK
    ]
    if not before.has_answered:
        return now, News(EventKind.JOINED, ". ".join(["It answers for the first time", *sentences]))
    if was_lost:
        return now, News(EventKind.BACK, ". ".join(["It answers again", *sentences]))
    if not sentences and now.health is not before.health:
        sentences = [f"Its health is now {now.health.word.replace('_', ' ')}"]
    return now, News(EventKind.STATUS, ". ".join(sentences)) if sentences else None
