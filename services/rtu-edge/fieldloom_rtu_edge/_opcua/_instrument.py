"""One device behind a server: its points, and what they say of its health."""

import asyncio
from collections import defaultdict

import structlog

from fieldloom.clock import now_us
from fieldloom.health import Finding, Health
from fieldloom.names import fold
from fieldloom.readings import Limit, Reason
from fieldloom.site import OpcUaDevice
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._opcua._points import MAX_SHEAF, Point, Sheaf
from fieldloom_rtu_edge._opcua._samples import Condition
from fieldloom_rtu_edge._units import polled

_MOST_FINDINGS = 20

_log = structlog.get_logger()


class Instrument:
    def __init__(self, entry: OpcUaDevice, device: Device) -> None:
        self.device = device
        known = {info.parameter: info for info in device.remembered_points}
        every = [
            Point(each, entry.node_of(each), entry.period_of(each), known.get(each.name))
            for each in entry.description.parameters
        ]
        self._by_name = {fold(point.parameter.name): point for point in every}
        self.points = [self._by_name[fold(p.name)] for p in polled(entry.description.parameters)]
        for point in self.points:
            if source := self._by_name.get(fold(point.parameter.unit_from)):
                source.followers = [*source.followers, point]
        self.turn = asyncio.Lock()
        self.errands = 0
        """The tunnelled requests that have the turn, or wait for it."""
        device.list_points([point.parameter.name for point in self.points])
        by_period: dict[float, list[Point]] = defaultdict(list)
        for point in self.points:
            by_period[point.period_s].append(point)
        self.sheaves = [
            Sheaf(device, points[start : start + MAX_SHEAF], now_us())
            for points in by_period.values()
            for start in range(0, len(points), MAX_SHEAF)
        ]
        self._alive = False
        self._logged: set[tuple[Point, str]] = set()

    def point(self, name: str) -> Point | None:
        """Also one that is read only on demand."""
        return self._by_name.get(fold(name))

    def review(self, time_us: int) -> None:
        """The server has sent all that it has."""
        if any(sheaf.conditions_changed for sheaf in self.sheaves):
            for sheaf in self.sheaves:
                sheaf.conditions_changed = False
            self._judge()
        if self._alive:
            self.device.heard(time_us)

    def fail(self, reason: Reason, time_us: int) -> None:
        self._alive = False
        for sheaf in self.sheaves:
            sheaf.fail(reason, time_us)

    def _judge(self) -> None:
        troubled: dict[Condition, list[Point]] = defaultdict(list)
        for point in self.points:
            if (condition := point.sample.condition).cause:
                # The limit bits come and go without the cause changing.
                status = condition.status._replace(limit=Limit.NONE)
                troubled[condition._replace(status=status)].append(point)
        findings = [
            Finding(condition.health, f"{_names(points)}: {condition.cause}")
            for condition, points in troubled.items()
        ]
        findings.sort(key=lambda finding: -finding.health)
        unread = [p for p in self.points if p.parameter.reports_status and not _is_readable(p)]
        del findings[_MOST_FINDINGS:]
        if unread:
            findings.append(
                Finding(Health.UNKNOWN, f"Its status, {_names(unread)}, cannot be read")
            )
        for condition, points in troubled.items():
            if condition.status.reason is Reason.REFUSED:
                self._log_refusal(points, condition.cause)
        self._alive = any(point.sample.condition.shows_life for point in self.points)
        if self._alive:
            self.device.report(self, findings)
        elif troubled:
            self.device.fell_silent(f"No value comes from it: {next(iter(troubled)).cause}")
        elif self.device.heard_us or self.device.silence is not None:
            self.device.fell_silent("The server has no value from it yet")

    def _log_refusal(self, points: list[Point], cause: str) -> None:
        new = [point for point in points if (point, cause) not in self._logged]
        if new:
            self._logged.update((point, cause) for point in new)
            _log.warning(
                "nodes cannot be read",
                channel=self.device.nameplate.channel,
                tag=self.device.tag,
                parameters=_names(new),
                first_node=str(new[0].node),
                cause=cause,
            )


def _is_readable(point: Point) -> bool:
    return (point.value if point.parameter.enum else point.code) is not None


def _names(points: list[Point]) -> str:
    names = [point.parameter.name for point in points]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"
