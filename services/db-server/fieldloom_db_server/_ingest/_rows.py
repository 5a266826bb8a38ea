"""Sample groups as rows in the binary format of COPY, built with no loop over the values."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldloom.readings import NO_VALUE, Kind, Quality
from fieldloom.samples import Group
from fieldloom_db_server._ingest._layouts import COLUMN, StoredLayout
from fieldloom_db_server._retention import DAY_US

COPY_COLUMNS = "time, point_id, version, status, value, text"

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_POSTGRES_EPOCH_US = 946_684_800_000_000  # 2000-01-01
_NULL = -1
_LENGTH = struct.Struct(">i")

_SAMPLE = np.dtype(
    [("time", "i8"), ("value", "f8"), ("point_id", "i4"), ("version", "i2"), ("status", "u2")]
)
# A row is a count of fields, and then each field behind its length.
_ALWAYS = {"time": ">i8", "point_id": ">i4", "version": ">i2", "status": ">u2"}


class Rows(NamedTuple):
    data: bytes
    size: int
    """The number of rows."""
    days: set[int]


def build_rows(polls: Sequence[tuple[StoredLayout, Group]]) -> Rows:
    """The recorded samples. Any two lists hold the rows that they share in the same order, so
    replicas that store the same batch wait for each other instead of deadlocking."""
    groups = [group for _, group in polls]
    ends = np.cumsum([len(group.recorded) for group in groups], dtype=np.int64)
    kept = np.flatnonzero(np.frombuffer(b"".join([g.recorded for g in groups]), np.uint8))
    columns = np.frombuffer(b"".join([layout.columns for layout, _ in polls]), COLUMN)
    poll_times = np.array([group.time_us for group in groups], np.int64)
    times = np.repeat(poll_times, np.diff(ends, prepend=0))[kept]
    # By point, which also makes the index cheaper to fill and a trend cheaper to read.
    order = np.lexsort((times, columns["point_id"][kept]))
    kept, times = kept[order], times[order]

    samples = np.empty(len(kept), _SAMPLE)
    samples["time"] = times - _POSTGRES_EPOCH_US
    samples["point_id"] = columns["point_id"][kept]
    samples["version"] = columns["version"][kept]
    samples["value"] = np.frombuffer(b"".join([g.columns.values for g in groups]), "<f8")[kept]
    statuses = np.frombuffer(b"".join([g.columns.statuses for g in groups]), "<u2")[kept]

    texts = _texts(groups, ends.tolist())
    is_text = columns["is_text"][kept]
    has_number = np.isfinite(samples["value"]) & ~is_text
    has_text = np.isin(kept, list(texts)) & (is_text | has_number)
    samples["status"] = _trusted(statuses, has_number | has_text)

    parts = [_HEADER]
    for with_number in (True, False):
        alike = has_number == with_number
        parts.append(_pack(samples[alike & ~has_text], with_number).tobytes())
        packed = _pack(samples[alike & has_text], with_number)
        for row, place in zip(packed, kept[alike & has_text].tolist(), strict=True):
            text = texts[place].encode()
            parts += (row.tobytes()[: -_LENGTH.size], _LENGTH.pack(len(text)), text)
    parts.append(_TRAILER)
    return Rows(b"".join(parts), len(kept), set(np.unique(poll_times // DAY_US).tolist()))


def _texts(groups: Sequence[Group], ends: Sequence[int]) -> dict[int, str]:
    """By the place of their sample among those of all the groups."""
    return {
        end - len(group.recorded) + column: text
        for group, end in zip(groups, ends, strict=True)
        if group.columns.texts
        for column, text in group.columns.texts.items()
        if group.recorded[column] and group.layout.points[column].kind in (Kind.TEXT, Kind.INTEGER)
    }


def _trusted(statuses: NDArray[np.uint16], has_value: NDArray[np.bool_]) -> NDArray[np.uint16]:
    """No quality, or no value, means bad. Settled here, SQL can go by the status alone."""
    statuses = np.where(statuses & 3, statuses, statuses | Quality.BAD.value)
    return np.where(has_value | (statuses & 3 == Quality.BAD.value), statuses, NO_VALUE.code)


def _pack(samples: NDArray[Any], with_number: bool) -> NDArray[Any]:
    """Rows of one width, whose last field, the text, is null."""
    fields = {**_ALWAYS, "value": ">f8" if with_number else None, "text": None}
    shape = [("fields", ">i2")]
    for name, form in fields.items():
        shape += [(f"{name} length", ">i4"), (name, form)] if form else [(f"{name} length", ">i4")]
    rows = np.empty(len(samples), shape)
    rows["fields"] = len(fields)
    for name, form in fields.items():
        rows[f"{name} length"] = np.dtype(form).itemsize if form else _NULL
        if form:
            rows[name] = samples[name]
    return rows
