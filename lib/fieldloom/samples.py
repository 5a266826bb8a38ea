"""Column-packed sample batches. `proto/fieldloom/v1/samples.proto` states the format."""

import math
import struct
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from fieldloom.names import check_part, fold
from fieldloom.readings import GOOD, NO_VALUE, Kind, PointInfo, Reading, Status, Value, typed_value
from fieldloom.v1 import samples_pb2 as pb

MAX_LAYOUT_POINTS = 2000

_NUMBER = struct.Struct("<d")
_STATUS = struct.Struct("<H")
_EXACT = 2**53
_LAST_TIME_US = 253_402_214_400_000_000  # The last day of the year 9999.


class MalformedBatchError(ValueError):
    """A message on a samples subject that breaks the format."""


class Layout:
    """The points that one poll reads. Equal layouts have equal `serialized` bytes."""

    __slots__ = (
        "_has_integers",
        "_has_text",
        "_numbers",
        "all_good",
        "columns",
        "points",
        "serialized",
    )

    def __init__(self, points: Iterable[PointInfo]) -> None:
        self.points = tuple(points)
        self.columns = {
            fold(check_part(point.parameter, "parameter")): column
            for column, point in enumerate(self.points)
        }
        if len(self.columns) != len(self.points):
            raise ValueError("a layout names a parameter twice")
        if not 0 < len(self.points) <= MAX_LAYOUT_POINTS:
            raise ValueError(f"a layout holds 1 to {MAX_LAYOUT_POINTS} points")
        if any("\0" in point.unit for point in self.points):
            raise ValueError("a unit holds a NUL character")
        message = pb.Layout(points=[point.to_proto() for point in self.points])
        self.serialized = message.SerializeToString(deterministic=True)
        self.all_good = _STATUS.pack(GOOD.code) * len(self.points)
        self._numbers = struct.Struct(f"<{len(self.points)}d")
        self._has_text = any(point.kind is Kind.TEXT for point in self.points)
        self._has_integers = any(point.kind is Kind.INTEGER for point in self.points)

    def __len__(self) -> int:
        return len(self.points)

    def pack(self, values: Sequence[Value], statuses: Sequence[Status] | None = None) -> "Columns":
        """Pack one poll. `None` for `statuses` means all good.

        A missing or non-finite value is never left good or uncertain.
        """
        if statuses is None and not self._has_text and self._are_plain(values):
            return Columns(self._numbers.pack(*values), self.all_good, {})
        numbers: list[float] = []
        codes: list[int] = []
        texts: dict[int, str] = {}
        pairs = zip(values, statuses or [GOOD] * len(self), strict=True)
        for column, (value, status) in enumerate(pairs):
            if isinstance(value, str):
                # PostgreSQL's text type cannot hold NUL.
                texts[column] = value.replace("\0", "\ufffd")
                value = math.nan
            elif value is None or not math.isfinite(value):
                value = math.nan
                if status.quality is not NO_VALUE.quality:
                    status = NO_VALUE
            elif isinstance(value, int) and abs(value) > _EXACT:
                texts[column] = str(value)
            numbers.append(value)
            codes.append(status.code)
        return Columns(self._numbers.pack(*numbers), struct.pack(f"<{len(codes)}H", *codes), texts)

    def _are_plain(self, values: Sequence[Any]) -> bool:
        """Whether all are finite numbers that a float64 holds, found without a loop in Python."""
        try:
            if not math.isfinite(sum(values)):
                return False
        except TypeError:
            return False
        return not self._has_integers or (min(values) >= -_EXACT and max(values) <= _EXACT)


class Columns(NamedTuple):
    """The values and statuses of one poll, as they travel."""

    values: bytes
    statuses: bytes
    texts: dict[int, str]


class Group(NamedTuple):
    """One poll of one device."""

    tag: str
    layout: Layout
    columns: Columns
    time_us: int
    valid_until_us: int
    since_us: int
    recorded: bytes

    def reading(self, site: str, column: int) -> Reading:
        point = self.layout.points[column]
        (number,) = _NUMBER.unpack_from(self.columns.values, column * 8)
        (code,) = _STATUS.unpack_from(self.columns.statuses, column * 2)
        value = typed_value(point.kind, number, self.columns.texts.get(column))
        status = Status.from_code(code)
        if value is None and status.quality is not NO_VALUE.quality:
            status = NO_VALUE
        name = f"{site}/{self.tag}/{point.parameter}"
        return Reading(name, value, point.unit, status, self.time_us, self.valid_until_us)


class Batch(NamedTuple):
    id: str
    site: str
    publisher: str
    groups: Sequence[Group]


def encode_batch(batch: Batch) -> bytes:
    message = pb.SampleBatch(id=batch.id, site=batch.site, publisher=batch.publisher)
    layouts: dict[bytes, int] = {}
    add = message.groups.add
    for tag, layout, (
        values,
        statuses,
        texts,
    ), time_us, until_us, since_us, recorded in batch.groups:
        add(
            tag=tag,
            layout=layouts.setdefault(layout.serialized, len(layouts)),
            time_us=time_us,
            valid_until_us=until_us,
            since_us=since_us,
            values=values,
            statuses=statuses,
            texts=texts or None,
            recorded=recorded,
        )
    message.layouts.extend(layouts)
    return message.SerializeToString()


def decode_batch(data: bytes) -> Batch:
    """Parse and check a batch, so that no later use of it can fail."""
    try:
        message = pb.SampleBatch.FromString(data)
        check_part(message.site, "site")
        layouts = [parse_layout(layout) for layout in message.layouts]
        groups = [_decode_group(group, layouts) for group in message.groups]
    except (DecodeError, ValueError) as error:
        raise MalformedBatchError(str(error)) from error
    return Batch(message.id, message.site, message.publisher, groups)


@lru_cache(maxsize=4096)
def parse_layout(serialized: bytes) -> Layout:
    return Layout(PointInfo.from_proto(p) for p in pb.Layout.FromString(serialized).points)


def _decode_group(message: pb.SampleGroup, layouts: Sequence[Layout]) -> Group:
    if message.layout >= len(layouts):
        raise ValueError("a group names a layout that the batch lacks")
    layout = layouts[message.layout]
    texts = dict(message.texts) if message.texts else {}
    group = Group(
        check_part(message.tag, "tag"),
        layout,
        Columns(message.values, message.statuses, texts),
        message.time_us,
        message.valid_until_us,
        message.since_us,
        message.recorded,
    )
    count = len(layout)
    lengths = (len(group.columns.values), len(group.columns.statuses), len(group.recorded))
    if lengths != (count * 8, count * 2, count):
        raise ValueError(f"the columns of {group.tag!r} do not match its layout")
    if not 0 < group.since_us <= group.time_us <= group.valid_until_us <= _LAST_TIME_US:
        raise ValueError(f"the times of {group.tag!r} are out of order or out of range")
    for column, text in texts.items():
        if column >= count or "\0" in text:
            raise ValueError(f"{group.tag!r} has a text that fits no point")
        if layout.points[column].kind is Kind.INTEGER and not -(2**63) <= int(text) < 2**64:
            raise ValueError(f"{group.tag!r} has an integer of more than 64 bits")
    return group
