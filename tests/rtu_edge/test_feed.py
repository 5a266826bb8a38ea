import math

from hypothesis import given
from hypothesis import strategies as st

from fieldloom.readings import GOOD, NOT_READ, STALE, Kind, PointInfo, Quality, Reason, Status
from fieldloom.samples import Layout
from fieldloom_rtu_edge._feed import RECORD_ALL_US, Feed

SECOND = 1_000_000
LAYOUT = Layout([PointInfo("a"), PointInfo("b", kind=Kind.INTEGER), PointInfo("c", kind=Kind.TEXT)])


class Sink(list):
    full = False

    def __call__(self, group):
        if not self.full:
            self.append(group)
        return not self.full


def new_feed():
    sink = Sink()
    return Feed("FT-1", LAYOUT, sink), sink


polls = st.tuples(
    st.tuples(
        st.sampled_from([1.0, 2.0, math.nan, None]),
        st.sampled_from([1, 2**60, 2**60 + 1, None]),
        st.sampled_from(["on", "off", None]),
    ),
    st.sampled_from([GOOD, Status(Quality.UNCERTAIN, Reason.FIXED)]),
    st.booleans(),
)


@given(st.lists(polls, max_size=30))
def test_the_recorded_samples_alone_tell_every_value_and_repeat_none(results):
    feed, sink = new_feed()
    for second, (values, status, sink.full) in enumerate(results, 1):
        feed.publish(values, [status] * 3, second * SECOND, 3 * SECOND)
    history, span = {}, None
    for group in sink:
        if group.since_us != span:
            history, span = {}, group.since_us
        for column in range(3):
            reading = group.reading("north", column)
            state = (reading.value, reading.status)
            assert bool(group.recorded[column]) == (history.get(column) != state)
            history[column] = state


def test_a_late_poll_a_lost_one_and_a_clock_set_back_each_start_a_span():
    feed, sink = new_feed()
    for second, sink.full in [(100, 0), (101, 0), (105, 0), (106, 1), (107, 0), (50, 0), (51, 0)]:
        feed.publish([1.0, 1, "on"], None, second * SECOND, 3 * SECOND)
    assert [group.since_us // SECOND for group in sink] == [100, 100, 105, 107, 50, 50]


def test_a_constant_is_recorded_again_now_and_then():
    feed, sink = new_feed()
    for time_us in range(SECOND, 2 * RECORD_ALL_US + 2 * SECOND, SECOND):
        feed.publish([1.0, 1, "on"], None, time_us, 3 * SECOND)
    assert sum(group.recorded[0] for group in sink) == 3


def test_a_reading_is_not_read_then_good_then_stale():
    feed, _ = new_feed()
    assert feed.reading("north", 0, SECOND).status == NOT_READ
    feed.publish([1.0, 1, "on"], None, SECOND, 3 * SECOND)
    assert feed.reading("north", 0, 4 * SECOND).status == GOOD
    assert feed.reading("north", 0, 4 * SECOND + 1).status == STALE


def test_an_expired_value_cannot_be_made_good_again():
    feed, sink = new_feed()
    feed.publish([1.0, 1, "on"], None, SECOND, 3 * SECOND)
    feed.move_expiry(9 * SECOND, 5 * SECOND)
    assert len(sink) == 1
    assert feed.reading("north", 0, 5 * SECOND).status == STALE
