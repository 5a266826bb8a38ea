import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.readings import (
    GOOD,
    NO_VALUE,
    STALE,
    Kind,
    Limit,
    PointInfo,
    Quality,
    Reading,
    Reason,
    Status,
    shortest_float32,
)
from fieldloom.samples import Batch, Group, Layout, MalformedBatchError, decode_batch, encode_batch
from fieldloom.v1 import readings_pb2, samples_pb2


def batch_of(kinds, values, statuses=None):
    layout = Layout(PointInfo(f"p{i}", "bar", kind) for i, kind in enumerate(kinds))
    group = Group("FT-1", layout, layout.pack(values, statuses), 20, 50, 10, b"\1" * len(kinds))
    return encode_batch(Batch("id", "north", "rtu-1", [group]))


def readings_in(data):
    return [
        group.reading("north", column)
        for group in decode_batch(data).groups
        for column in range(len(group.layout))
    ]


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-(2**63), 2**64 - 1),
    st.booleans(),
    st.text().filter(lambda text: "\0" not in text),
)
def test_every_kind_of_value_arrives_exactly(number, integer, boolean, text):
    values = [number, integer, boolean, text]
    readings = readings_in(batch_of([Kind.FLOAT64, Kind.INTEGER, Kind.BOOLEAN, Kind.TEXT], values))
    readings = [Reading.from_proto(reading.to_proto()) for reading in readings]
    assert [(type(r.value), r.value) for r in readings] == [(type(v), v) for v in values]
    assert {reading.status for reading in readings} == {GOOD}


@pytest.mark.parametrize("missing", [math.nan, math.inf, None])
def test_one_missing_value_is_bad_and_leaves_the_others_good(missing):
    readings = readings_in(batch_of([Kind.FLOAT64] * 3, [1.0, missing, 3.0]))
    assert [(r.value, r.status) for r in readings] == [(1.0, GOOD), (None, NO_VALUE), (3.0, GOOD)]


def test_a_reading_carries_its_name_unit_status_and_times():
    status = Status(Quality.UNCERTAIN, Reason.OUT_OF_LIMITS, Limit.HIGH)
    (reading,) = readings_in(batch_of([Kind.FLOAT64], [2.5], [status]))
    assert reading == Reading("north/FT-1/p0", 2.5, "bar", status, 20, 50)


def test_a_value_turns_bad_by_itself():
    (reading,) = readings_in(batch_of([Kind.FLOAT64], [2.5]))
    assert reading.as_of(50).status == GOOD
    assert (reading.as_of(51).status, reading.as_of(51).value) == (STALE, 2.5)


def test_a_reading_with_no_quality_is_bad():
    assert Reading.from_proto(readings_pb2.Reading(number=1)).status.quality is Quality.BAD


@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_a_shortened_float32_is_the_same_float32(number):
    assert struct.pack("f", shortest_float32(number)) == struct.pack("f", number)


def test_a_float32_shows_no_more_digits_than_it_has():
    (number,) = struct.unpack(">f", bytes.fromhex("429B077A"))
    assert readings_in(batch_of([Kind.FLOAT32], [number]))[0].value == 77.5146


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("layout", 1),
        ("values", b"short"),
        ("statuses", b""),
        ("recorded", b""),
        ("tag", "a/b"),
        ("since_us", 21),
        ("valid_until_us", 2**62),
    ],
)
def test_a_group_that_breaks_the_format_is_refused(field, value):
    message = samples_pb2.SampleBatch.FromString(batch_of([Kind.FLOAT64], [2.5]))
    setattr(message.groups[0], field, value)
    with pytest.raises(MalformedBatchError):
        decode_batch(message.SerializeToString())


@given(st.data())
def test_a_damaged_batch_is_refused_or_wholly_readable(data):
    damaged = bytearray(batch_of([Kind.FLOAT32, Kind.INTEGER, Kind.TEXT], [1.5, 2**60, "run"]))
    for _ in range(data.draw(st.integers(1, 3))):
        damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    try:
        readings = readings_in(bytes(damaged))
    except MalformedBatchError:
        return
    for reading in readings:
        assert Reading.from_proto(reading.to_proto()) == reading
        assert reading.value is not None or reading.status.quality is Quality.BAD


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Quality, readings_pb2.Quality),
        (Reason, readings_pb2.Reason),
        (Limit, readings_pb2.Limit),
        (Kind, readings_pb2.ValueKind),
    ],
)
def test_every_value_of_the_messages_has_a_name_in_python(ours, theirs):
    assert set(ours) - {0} == set(theirs.values()) - {0}
