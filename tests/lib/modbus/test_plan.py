from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.modbus import DataType, Field, ReadLimits, ReadPlan, Table


def fields(offsets, data_type=DataType.UINT16, table=Table.HOLDING):
    return [Field(f"p{offset}", table, offset, data_type) for offset in offsets]


def shape(plan):
    return [(read.offset, read.count) for read in plan.reads]


def covers(read, holes):
    return any(read.offset <= hole < read.offset + read.count for hole in holes)


def settle(plan, refuses):
    """Poll until a round teaches nothing."""
    for _ in range(200):
        before = plan
        for read in before.reads:
            plan = plan.after_refusal(read) if refuses(read) else plan.after_answer(read)
        if plan is before:
            return plan
    pytest.fail("the plan never settled")


def test_adjacent_registers_take_one_request():
    assert shape(ReadPlan(fields(range(50)))) == [(0, 50)]


def test_a_long_run_is_divided_between_values():
    assert shape(ReadPlan(fields(range(0, 130, 2), DataType.FLOAT32))) == [(0, 124), (124, 6)]
    assert shape(ReadPlan(fields(range(130)))) == [(0, 125), (125, 5)]


def test_bits_have_their_own_limits():
    coils = fields([*range(0, 2100, 100), 2200], DataType.BOOL, Table.COIL)
    assert shape(ReadPlan(coils)) == [(0, 1901), (2000, 1), (2200, 1)]
    assert shape(ReadPlan(coils[:3], ReadLimits(max_bits=101))) == [(0, 101), (200, 1)]


def test_only_small_gaps_are_bridged():
    assert shape(ReadPlan(fields([0, 9, 19]))) == [(0, 10), (19, 1)]
    assert shape(ReadPlan(fields([0, 1, 3]), ReadLimits(max_gap=0))) == [(0, 2), (3, 1)]


def test_tables_are_never_mixed():
    plan = ReadPlan(fields([0]) + fields([1], table=Table.INPUT))
    assert [(read.table.read_function, read.offset) for read in plan.reads] == [(3, 0), (4, 1)]


def test_no_fields_need_no_reads():
    assert ReadPlan([]).reads == ()


def test_impossible_limits_are_refused():
    with pytest.raises(ValueError, match="1 to 125"):
        ReadLimits(max_registers=126)
    with pytest.raises(ValueError, match="p0 takes more"):
        ReadPlan(fields([0], DataType.FLOAT64), ReadLimits(max_registers=2))


def test_a_hole_is_learnt_from_one_refusal():
    first = ReadPlan(fields([11174, 11176, 11177]))
    second = first.after_refusal(first.reads[0])
    assert shape(first) == [(11174, 4)]
    assert shape(second) == [(11174, 1), (11176, 2)]
    assert second.refused == ()


def test_a_refused_field_ends_alone_and_its_neighbours_together():
    plan = settle(ReadPlan(fields(range(100))), lambda read: covers(read, [37]))
    assert shape(plan) == [(0, 37), (37, 1), (38, 62)]
    assert [read.divisible for read in plan.reads] == [True, False, True]
    assert [each.name for each in plan.refused] == ["p37"]


def test_a_device_that_refuses_long_reads_gets_shorter_ones():
    plan = settle(ReadPlan(fields(range(100))), lambda read: read.count > 32)
    assert shape(plan) == [(0, 25), (25, 25), (50, 25), (75, 25)]


def test_the_bits_of_one_register_are_refused_together():
    bits = [Field(f"b{n}", Table.INPUT, 4, DataType.BOOL, bit=n) for n in (2, 0, 1)]
    plan = settle(ReadPlan(bits), lambda read: True)
    assert shape(plan) == [(4, 1)]
    assert plan.refused == tuple(bits)


def test_a_device_that_refused_everything_while_starting_is_read_whole_again():
    starting = settle(ReadPlan(fields(range(0, 60, 2))), lambda read: True)
    assert len(starting.refused) == len(starting.reads) == 30
    assert shape(settle(starting, lambda read: False)) == [(0, 59)]


def test_learning_leaves_other_reads_as_they_are():
    first = ReadPlan(fields(range(200)))
    assert first.after_refusal(first.reads[0]).reads[-1] is first.reads[-1]


@given(
    st.lists(
        st.tuples(
            st.integers(0, 80), st.sampled_from([DataType.INT16, DataType.INT32, DataType.INT64])
        ),
        max_size=40,
    ),
    st.sets(st.integers(0, 84), max_size=8),
    st.builds(ReadLimits, max_registers=st.integers(4, 125), max_gap=st.integers(0, 20)),
)
def test_in_the_end_only_what_lies_on_a_hole_is_refused(places, holes, limits):
    wanted = [Field(f"p{n}", Table.INPUT, *place) for n, place in enumerate(places)]
    plan = settle(ReadPlan(wanted, limits), lambda read: covers(read, holes))
    assert Counter(each for read in plan.reads for each in read.fields) == Counter(wanted)
    assert set(plan.refused) == {each for each in wanted if covers(each, holes)}
    for read in plan.reads:
        assert read.count <= limits.max_registers
        for each in read.fields:
            assert read.offset <= each.offset < each.end <= read.offset + read.count
            assert covers(read, holes) == covers(each, holes)
