"""What one poll publishes: its values, how long they hold, and which of them history keeps."""

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from operator import ne

from fieldloom.clock import SECOND_US
from fieldloom.readings import NOT_READ, Kind, Quality, Reading, Reason, Status, Value
from fieldloom.samples import Columns, Group, Layout

RECORD_ALL_US = 600 * SECOND_US
"""History gets every point this often, so that retention never takes a constant's only row."""

_EXACT_KINDS = (Kind.BOOLEAN, Kind.TEXT)


class Feed:
    """Turns the results of one recurring read into sample groups.

    `accept` takes a group for publishing, and returns whether it had room for it.
    """

    __slots__ = (
        "_accept",
        "_all_recorded_us",
        "_bands",
        "_deadbands",
        "_kept",
        "_unbroken",
        "latest",
        "layout",
        "tag",
    )

    def __init__(
        self,
        tag: str,
        layout: Layout,
        accept: Callable[[Group], bool],
        deadbands: Mapping[str, float] = {},
    ) -> None:
        self.tag = tag
        self._deadbands = deadbands
        self._kept: dict[int, Value] = {}
        """For each column with a deadband, the value that history last got."""
        self.change_layout(layout)
        self._accept = accept
        self._unbroken = False
        self._all_recorded_us = 0

    def change_layout(self, layout: Layout) -> None:
        self.layout = layout
        self.latest: Group | None = None
        self._bands = [
            (column, self._deadbands[name])
            for name, column in layout.columns.items()
            if self._deadbands.get(name) and layout.points[column].kind not in _EXACT_KINDS
        ]

    def publish(
        self,
        values: Sequence[Value],
        statuses: Sequence[Status] | None,
        now_us: int,
        valid_us: int,
    ) -> None:
        columns = self.layout.pack(values, statuses)
        last = self.latest
        if last is not None and last.time_us - SECOND_US < now_us <= last.time_us:
            now_us = last.time_us + 1  # History has room for one row per microsecond.
        if last is None or not self._unbroken or not last.time_us < now_us <= last.valid_until_us:
            since_us, recorded = now_us, self._record_all(now_us)
        elif now_us - self._all_recorded_us >= RECORD_ALL_US:
            since_us, recorded = last.since_us, self._record_all(now_us)
        else:
            since_us, recorded = last.since_us, _changes(last.columns, columns)
            if self._bands:
                recorded = self._beyond_deadbands(values, recorded, last.columns, columns)
        for column, _ in self._bands:
            if recorded[column]:
                self._kept[column] = values[column]
        self._send(
            Group(self.tag, self.layout, columns, now_us, now_us + valid_us, since_us, recorded)
        )

    def fail(self, reason: Reason, now_us: int, valid_us: int) -> None:
        count = len(self.layout)
        self.publish([None] * count, [Status(Quality.BAD, reason)] * count, now_us, valid_us)

    def move_expiry(self, until_us: int, now_us: int) -> None:
        """Let values that still hold do so for longer, or for less long. None is recorded again."""
        last = self.latest
        if last is None or not last.time_us < now_us <= last.valid_until_us:
            return
        # One microsecond on, so that readers take it for the later word.
        group = last._replace(
            time_us=last.time_us + 1, valid_until_us=until_us, recorded=bytes(len(self.layout))
        )
        if self._unbroken:
            self._send(group)
        else:
            self.latest = group

    def reading(self, site: str, column: int, now_us: int) -> Reading:
        if self.latest is not None:
            return self.latest.reading(site, column).as_of(now_us)
        point = self.layout.points[column]
        return Reading(f"{site}/{self.tag}/{point.parameter}", None, point.unit, NOT_READ, now_us)

    def _beyond_deadbands(
        self, values: Sequence[Value], changed: bytes, before: Columns, after: Columns
    ) -> bytes:
        """Measured from the value last recorded, so that a slow drift is not lost."""
        recorded = bytearray(changed)
        for column, band in self._bands:
            new, old = values[column], self._kept[column]
            status = slice(2 * column, 2 * column + 2)
            steady = before.statuses[status] == after.statuses[status]
            if steady and isinstance(new, int | float) and isinstance(old, int | float):
                recorded[column] = abs(new - old) > band
        return bytes(recorded)

    def _record_all(self, now_us: int) -> bytes:
        self._all_recorded_us = now_us
        return b"\1" * len(self.layout)

    def _send(self, group: Group) -> None:
        self.latest = group
        self._unbroken = self._accept(group)


def _changes(before: Columns, after: Columns) -> bytes:
    count = len(after.statuses) // 2
    if before == after:
        return bytes(count)
    # Bit patterns are compared, since NaN differs from itself.
    bits, codes = _unpackers(count)
    changed = bytes(map(ne, bits(before.values), bits(after.values)))
    if before.statuses == after.statuses and before.texts == after.texts:
        return changed
    old, new = codes(before.statuses), codes(after.statuses)
    return bytes(
        changed[i] or old[i] != new[i] or before.texts.get(i) != after.texts.get(i)
        for i in range(count)
    )


@cache
def _unpackers(count: int) -> tuple[Callable[[bytes], tuple[int, ...]], ...]:
    return struct.Struct(f"<{count}q").unpack, struct.Struct(f"<{count}H").unpack
