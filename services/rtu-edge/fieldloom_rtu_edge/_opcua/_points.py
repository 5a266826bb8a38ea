"""The points of a device, and how their changes become sample groups."""

from collections import defaultdict
from collections.abc import Sequence

from fieldloom.clock import SECOND_US
from fieldloom.descriptions import NodeId, OpcUaParameter
from fieldloom.readings import Kind, PointInfo, Reason, Value
from fieldloom.samples import Layout
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._line import VALID_PERIODS
from fieldloom_rtu_edge._opcua._samples import AWAITED, Beat, Condition, Sample
from fieldloom_rtu_edge._opcua._times import time_of
from fieldloom_rtu_edge._units import as_unit

MAX_SHEAF = 16
"""Each change is published with its whole sheaf, so a large one would cost by the square."""

_LEAST_VALID_S = 0.3
_LONGEST_LAG_S = 10.0
_BAD_VALID_US = 60 * SECOND_US


class Point:
    __slots__ = (
        "_labels",
        "awaited",
        "followers",
        "info",
        "node",
        "parameter",
        "period_s",
        "sample",
        "sheaf",
    )

    def __init__(
        self, parameter: OpcUaParameter, node: NodeId, period_s: float, known: PointInfo | None
    ) -> None:
        """`known` is what an earlier run learnt from the server."""
        self.parameter = parameter
        self.node = node
        self.period_s = period_s
        self.info = parameter.info
        self.sample = AWAITED
        self.awaited = True
        """Whether this subscription has yet to deliver its first value."""
        self.sheaf: Sheaf
        self.followers: Sequence[Point] = ()
        """The points whose unit is this one's value."""
        self._labels = dict(parameter.enum)
        if known is not None:
            self.describe(known.kind, known.unit)

    @property
    def value(self) -> Value:
        value = self.sample.value
        if not self._labels or value is None:
            return value
        code = self.code
        return str(value) if code is None else self._labels.get(code, str(code))

    @property
    def code(self) -> int | None:
        """The value as a whole number. Some control systems keep even their states in floats."""
        value = self.sample.value
        whole = isinstance(value, int) or (isinstance(value, float) and value.is_integer())
        return int(value or 0) if whole else None

    @property
    def has_servers_unit(self) -> bool:
        return self.parameter.unit is None and not self.parameter.unit_from

    def pass_on_as_unit(self) -> None:
        for follower in self.followers:
            if follower.info.unit != (unit := as_unit(self.value)):
                follower.info = follower.info._replace(unit=unit)
                follower.sheaf.unsettle()

    def describe(self, kind: Kind | None, unit: str | None = None) -> None:
        """Take what the server says, where the description does not say otherwise."""
        if kind is not None and kind is not self.info.kind and not self._labels:
            self.info = self.info._replace(kind=kind)
        if unit is not None and self.has_servers_unit:
            self.info = self.info._replace(unit=unit)

    def refuse(self, condition: Condition) -> None:
        if condition != self.sample.condition:
            self.sample = Sample(None, condition)
            self.sheaf.unsettle()


class Sheaf:
    """Points of one device and one period that are published together."""

    def __init__(self, device: Device, points: Sequence[Point], now_us: int) -> None:
        self.points = points
        self.conditions_changed = True
        self._device = device
        self._period_s = points[0].period_s
        self._feed = device.add_feed(Layout(point.info for point in points))
        self._time_us = now_us
        """History has been told of everything up to here, perhaps by an earlier run."""
        self._confirmed_us = 0
        for point in points:
            point.sheaf = self

    def start_over(self) -> None:
        """A new subscription vouches for nothing that the last one delivered."""
        for point in self.points:
            point.sample, point.awaited = AWAITED, True
        self.unsettle()

    def unsettle(self) -> None:
        self.conditions_changed = True
        self._confirmed_us = 0

    def take(self, changes: Sequence[tuple[Point, Sample]], beat: Beat) -> None:
        """Publish each change at its time. With none, say once a period that the values hold."""
        lag_us = int(min(self._period_s + beat.interval_s + 1, _LONGEST_LAG_S) * SECOND_US)
        if changes:
            for time_us, samples in _in_order(changes, beat, lag_us):
                for point, sample in samples:
                    self._apply(point, sample)
                self._publish(time_us, beat)
        elif beat.complete_us == beat.sent_us:
            since_s = (beat.complete_us - self._confirmed_us) / SECOND_US
            if not 0 <= since_s < self._period_s - beat.interval_s / 2:
                # Dated back, which leaves room for the changes that are still on their way.
                self._publish(beat.sent_us - lag_us, beat)

    def fail(self, reason: Reason, now_us: int) -> None:
        self._feed.fail(reason, self._after_the_last(now_us, now_us), _BAD_VALID_US)

    def _apply(self, point: Point, sample: Sample) -> None:
        if sample.condition != point.sample.condition or point.parameter.reports_status:
            self.conditions_changed = True
        point.sample, point.awaited = sample, False
        point.describe(sample.kind)
        point.pass_on_as_unit()
        if point.parameter.reports_status:
            value = point.value if point.parameter.enum else point.code
            self._device.report(point, point.parameter.findings(value, sample.width))

    def _publish(self, time_us: int, beat: Beat) -> None:
        infos = tuple(point.info for point in self.points)
        if infos != self._feed.layout.points:
            self._device.change_layout(self._feed, Layout(infos))
        valid_s = max(VALID_PERIODS * max(self._period_s, beat.interval_s), _LEAST_VALID_S)
        time_us = self._after_the_last(time_us, beat.received_us)
        self._confirmed_us = beat.complete_us
        self._feed.publish(
            [point.value for point in self.points],
            [point.sample.condition.status for point in self.points],
            time_us,
            max(beat.complete_us + int(valid_s * SECOND_US) - time_us, 0),
        )

    def _after_the_last(self, time_us: int, now_us: int) -> int:
        clock_went_back = self._time_us > now_us + SECOND_US
        self._time_us = now_us if clock_went_back else max(time_us, self._time_us + 1)
        return self._time_us


def _in_order(
    changes: Sequence[tuple[Point, Sample]], beat: Beat, lag_us: int
) -> list[tuple[int, list[tuple[Point, Sample]]]]:
    """By time, though each point's own stay in the order sent, whatever their stamps say.

    First values all come first, or history would show some as missing until their turn.
    """
    first: dict[Point, Sample] = {}
    later: dict[int, list[tuple[Point, Sample]]] = defaultdict(list)
    last_us: dict[Point, int] = {}
    earliest_us = beat.received_us
    for point, sample in changes:
        time_us = time_of(sample, beat, lag_us)
        earliest_us = min(earliest_us, time_us)
        if point.awaited and point not in first:
            first[point] = sample
        else:
            last_us[point] = max(time_us, last_us.get(point, 0) + 1)
            later[last_us[point]].append((point, sample))
    start = [(earliest_us - (earliest_us in later), list(first.items()))] if first else []
    return start + sorted(later.items())
