"""The operators' status schedule, and the requests that it comes to for one RTU."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fieldloom.names import fold
from fieldloom.v1 import schedule_pb2 as pb
from fieldloom.v1.devices_pb2 import Device

DEFAULT_PERIOD_S = 30.0
_MOST_TAGS = 1000


class Sweep(NamedTuple):
    """One recurring status request. With no group and no tags, it is for all."""

    period_s: float
    group: str = ""
    tags: tuple[str, ...] = ()


class Rules:
    def __init__(self, rules: Iterable[pb.StatusRule] = ()) -> None:
        self._periods = {
            (fold(rule.site), rule.scope, fold(rule.name)): rule.period_ms / 1000
            for rule in rules
            if rule.period_ms
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rules) and self._periods == other._periods

    def period_s(self, device: Device) -> float:
        site = fold(device.site)
        by_group = (self._periods.get((site, pb.RULE_SCOPE_GROUP, fold(g))) for g in device.groups)
        return (
            self._periods.get((site, pb.RULE_SCOPE_DEVICE, fold(device.tag)))
            or min(filter(None, by_group), default=None)
            or self._periods.get((site, pb.RULE_SCOPE_RTU, fold(device.rtu)))
            or DEFAULT_PERIOD_S
        )

    def sweeps(self, devices: Mapping[str, Device]) -> list[Sweep]:
        """Each device is in one, and each names its devices in the shortest way."""
        by_period: dict[float, set[str]] = defaultdict(set)
        by_group: dict[str, set[str]] = defaultdict(set)
        for tag, device in devices.items():
            by_period[self.period_s(device)].add(tag)
            for group in device.groups:
                by_group[group].add(tag)
        if len(by_period) == 1:
            return [Sweep(period_s) for period_s in by_period]
        sweeps = []
        for period_s, tags in by_period.items():
            if group := next((name for name, members in by_group.items() if members == tags), ""):
                sweeps.append(Sweep(period_s, group))
                continue
            ordered = sorted(tags)
            for start in range(0, len(ordered), _MOST_TAGS):
                sweeps.append(Sweep(period_s, tags=tuple(ordered[start : start + _MOST_TAGS])))
        return sweeps
