"""Clocks and status codes, with no server."""

import pytest
from asyncua.ua import StatusCodes
from asyncua.ua.status_codes import code_to_name_doc
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.clock import SECOND_US
from fieldloom.descriptions import NodeId, OpcUaParameter
from fieldloom.readings import Kind, Limit, Quality, Reason
from fieldloom.samples import Batch, decode_batch, encode_batch
from fieldloom_rtu_edge._device import Device, Nameplate
from fieldloom_rtu_edge._opcua._points import Point, Sheaf
from fieldloom_rtu_edge._opcua._quality import _MEANINGS, condition_of, has_overflowed
from fieldloom_rtu_edge._opcua._samples import SOUND, Beat, Sample
from fieldloom_rtu_edge._opcua._times import ServerClock, time_of

START, HOUR, MS = 1_800_000_000 * SECOND_US, 3600 * SECOND_US, 1000


def at(seconds):
    return START + round(seconds * SECOND_US)


def beat(second, *, complete=None, shift_us=0):
    complete_us = at(second if complete is None else complete)
    return Beat(at(second), at(second) + MS, complete_us, at(second - 1), shift_us, 1.0)


def change(value, source_us=None, server_us=None):
    return Sample(value, SOUND, Kind.FLOAT64, source_us=source_us, server_us=server_us)


def sheaf_of(*names):
    groups = []
    device = Device(
        Nameplate("FT-1", "dcs", "opcua"), lambda g: groups.append(g) or True, lambda *_: None
    )
    node = NodeId(2, "x")
    points = [Point(OpcUaParameter(name, node), node, 1.0, None) for name in names]
    return Sheaf(device, points, START), points, groups


def kept(groups, column):
    readings = (g.reading("north", column) for g in groups if g.recorded[column])
    return [(reading.value, reading.time_us) for reading in readings]


@pytest.mark.parametrize("ahead_us", [0, 300 * MS, 2 * HOUR, -2 * HOUR])
def test_a_held_up_response_is_seen_to_be_old_whatever_the_servers_clock_says(ahead_us):
    clock = ServerClock()
    for second in range(1, 4):
        clock.note(at(second) + ahead_us, at(second - 1), at(second) + MS)
    assert clock.shift_us == (MS - ahead_us if abs(ahead_us) > SECOND_US else 0)
    assert at(4) <= clock.note(at(4) + ahead_us, at(3), at(8)) < at(4.1)


@pytest.mark.parametrize("step_us", [HOUR, -HOUR])
def test_a_server_clock_that_is_set_is_followed_at_once(step_us):
    clock = ServerClock()
    clock.note(at(1), at(0), at(1))
    assert clock.note(at(2) + step_us, at(1), at(2)) == at(2)
    assert clock.shift_us == -step_us


@given(st.lists(st.tuples(st.integers(0, 2**58), st.integers(0, 10**7)), max_size=20))
def test_no_stamp_dates_a_response_outside_its_exchange(exchanges):
    clock, asked_us = ServerClock(), START
    for stamp_us, took_us in exchanges:
        assert asked_us <= clock.note(stamp_us, asked_us, asked_us + took_us) <= asked_us + took_us
        asked_us += took_us


@pytest.mark.parametrize(
    ("source_us", "server_us", "shift_us", "expected_us"),
    [
        (at(9.2), at(9.9), 0, at(9.2)),
        (at(9.2) + HOUR, None, -HOUR, at(9.2)),
        (at(10.3), None, 0, at(10) + MS),
        (at(9.2) - HOUR, at(9.9), 0, at(9.9)),
        (at(9.2) + HOUR, at(9.9), 0, at(9.9)),
        (at(9.2) - HOUR, at(9.2) - HOUR, 0, at(10)),
        (None, None, 0, at(10)),
    ],
)
def test_the_time_of_a_change(source_us, server_us, shift_us, expected_us):
    sample = change(1.0, source_us, server_us)
    assert time_of(sample, beat(10, shift_us=shift_us), 3 * SECOND_US) == expected_us


def test_a_change_that_comes_late_keeps_its_time_in_spite_of_keep_alives():
    sheaf, (pv, sp), groups = sheaf_of("pv", "sp")
    sheaf.take([(pv, change(1.0, at(-9999))), (sp, change(5.0, at(0.5)))], beat(1))
    for second in range(2, 10):
        sheaf.take([], beat(second))
    sheaf.take([(pv, change(2.0, at(8.5))), (sp, change(6.0, at(7.5)))], beat(10))
    assert kept(groups, 0) == [(1, at(0.5)), (2, at(8.5))]
    assert kept(groups, 1) == [(5, at(0.5)), (6, at(7.5))]
    assert {group.since_us for group in groups} == {at(0.5)}
    assert groups[-1].valid_until_us == at(13)


def test_a_server_that_is_behind_vouches_for_nothing():
    sheaf, (pv, sp), groups = sheaf_of("pv", "sp")
    sheaf.take([(pv, change(1.0)), (sp, change(5.0))], beat(1))
    sheaf.take([(pv, change(2.0))], beat(2, complete=1))
    sheaf.take([], beat(3, complete=1))
    assert [group.valid_until_us for group in groups] == [at(4), at(4)]


def test_values_do_not_wait_for_our_own_clock_after_it_is_set_back():
    sheaf, (pv,), groups = sheaf_of("pv")
    sheaf.take([(pv, change(1.0))], beat(1))
    sheaf.take([], beat(-3600))
    assert (groups[-1].time_us, groups[-1].valid_until_us) == (at(-3600) + MS, at(-3597))


_STAMPS = st.none() | st.integers(at(-5), at(15)) | st.integers(0, 2**58)


@given(st.lists(st.lists(st.tuples(st.integers(0, 1), _STAMPS), max_size=6), max_size=8))
def test_every_change_is_kept_once_and_in_order_whatever_its_stamp(messages):
    sheaf, points, groups = sheaf_of("pv", "sp")
    sheaf.take([(point, change(0.0)) for point in points], beat(0))
    sent = [[0.0], [0.0]]
    for second, message in enumerate(messages, 1):
        changes = []
        for column, stamp_us in message:
            sent[column].append(sent[column][-1] + 1)
            changes.append((points[column], change(sent[column][-1], stamp_us)))
        sheaf.take(changes, beat(second))
        assert groups[-1].time_us < at(second) + 2 * MS
    groups = decode_batch(encode_batch(Batch("id", "north", "rtu", groups))).groups
    assert [[value for value, _ in kept(groups, column)] for column in (0, 1)] == sent
    times = [group.time_us for group in groups]
    assert times == sorted(set(times))


@pytest.mark.parametrize(
    ("code", "status"),
    [
        (0, (Quality.GOOD, Reason.NONE, Limit.NONE)),
        (0x0500, (Quality.GOOD, Reason.NONE, Limit.LOW)),
        (StatusCodes.GoodLocalOverride | 0x0700, (Quality.UNCERTAIN, Reason.FIXED, Limit.CONSTANT)),
        (StatusCodes.UncertainLastUsableValue, (Quality.UNCERTAIN, Reason.STALE, Limit.NONE)),
        (0x4FFF_0000, (Quality.UNCERTAIN, Reason.POOR_ACCURACY, Limit.NONE)),
        (StatusCodes.BadNotConnected | 0x8000, (Quality.BAD, Reason.NO_CONNECTION, Limit.NONE)),
        (0xC000_0000, (Quality.BAD, Reason.NO_VALUE, Limit.NONE)),
    ],
)
def test_status_codes(code, status):
    assert condition_of(code).status == status


def test_every_code_that_is_given_a_meaning_exists_and_none_gains_quality():
    assert set(_MEANINGS) <= {name for name, _ in code_to_name_doc.values()}
    for code, (name, _) in code_to_name_doc.items():
        quality = condition_of(code).status.quality
        assert name.startswith("Bad") == (quality is Quality.BAD)
        assert name.startswith("Good") or quality is not Quality.GOOD


def test_overflow_needs_its_info_type():
    assert [has_overflowed(code) for code in (0x0480, 0x0080, 0x0400)] == [True, False, False]
