"""How long the field is worth waiting for at a start, and what to say of the part that fails."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

from fieldloom.bus import Bus, methods
from fieldloom.hart import Identity, MalformedError
from fieldloom.v1 import devices_pb2 as pb
from fieldloom.v1.readings_pb2 import REASON_NOT_READ
from fieldloom_cli._supervisor._devices import ChannelReport, Survey

_FIRST_ANSWER_S = 3.0
_FIRST_READINGS_S = 8.0
_RESTART_S = 11.0
"""From the launch. A second start is to be ready within 15 s."""
_NAMES_IN_READ = 200
_MOST_LINES = 10

# A HART device lists a point only once it has shown that it has it.
_HART_PARAMETERS = (
    *("pv", "sv", "tv", "qv", "loop_current", "tag", "long_tag", "descriptor", "message"),
    *("upper_range", "lower_range", "damping"),
)


class Deadlines(NamedTuple):
    first_answer: float
    """For a channel on which nothing has answered: its devices may well be switched off."""
    first_readings: float

    @classmethod
    def after(cls, began: float, restarted_at: float | None) -> Self:
        answer, readings = began + _FIRST_ANSWER_S, began + _FIRST_READINGS_S
        if restarted_at is not None:
            readings = max(answer, min(readings, restarted_at + _RESTART_S))
        return cls(answer, readings)


async def worth_waiting(bus: Bus, survey: Survey, deadlines: Deadlines, now: float) -> bool:
    if now >= deadlines.first_readings:
        return False
    if survey.lagging:
        return True
    answering = [report for report in survey.channels if _answers(report)]
    if now < deadlines.first_answer and any(map(_is_undecided, survey.channels)):
        return True
    # Where one device answers, the others may only be waiting for their turn.
    if any(_is_undecided(report) or _lacks_sub_devices(report) for report in answering):
        return True
    for report in answering:
        if await _has_unread_points(bus, report):
            return True
    return False


def channel_problems(channels: Sequence[ChannelReport]) -> list[str]:
    lines = [
        f"{r.rtu.site}/{r.rtu.name}/{r.channel.name} ({r.channel.url}): {problem}"
        for r in channels
        if (problem := r.channel.problem or ("" if _answers(r) else "no device has answered yet"))
    ]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"... and {len(lines) - _MOST_LINES} more"]
    return lines


def _answers(report: ChannelReport) -> bool:
    return any(device.status.link == pb.LINK_ANSWERING for device in report.devices)


def _is_undecided(report: ChannelReport) -> bool:
    if report.channel.problem:
        return False
    # A device that answers, and has a finding, has been told why its health is unknown.
    return not report.devices or any(
        status.health == pb.HEALTH_UNSPECIFIED and (status.old or not status.findings)
        for status in (device.status for device in report.devices)
    )


def _lacks_sub_devices(report: ChannelReport) -> bool:
    """A gateway's own values come before its list."""
    gateways = {device.gateway for device in report.devices}
    return any(d.discovered and d.tag not in gateways and _has_list(d) for d in report.devices)


def _has_list(device: pb.Device) -> bool:
    if device.gateway or device.status.link != pb.LINK_ANSWERING:
        return False
    try:
        identity = Identity.parse(device.hart.reply)
    except MalformedError:
        return False
    return identity.is_bridge and identity.hart_revision >= 7


async def _has_unread_points(bus: Bus, report: ChannelReport) -> bool:
    method = methods.RTU_READ_POINTS.at(report.rtu.site, report.rtu.name)
    names = list(_point_names(report))
    for start in range(0, len(names), _NAMES_IN_READ):
        request = pb.ReadPointsRequest(names=names[start : start + _NAMES_IN_READ])
        response = await bus.request(method, request)
        if any(result.reading.reason == REASON_NOT_READ for result in response.results):
            return True
    return False


def _point_names(report: ChannelReport) -> Iterator[str]:
    for device in report.devices:
        if device.status.link == pb.LINK_ANSWERING:
            parameters = {point.parameter for point in device.points}
            parameters.update(_HART_PARAMETERS if device.protocol == "hart" else ())
            yield from (f"{device.site}/{device.tag}/{parameter}" for parameter in parameters)
