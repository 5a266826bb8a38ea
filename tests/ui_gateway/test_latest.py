from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from fieldloom.bus import BusError, Code
from fieldloom.clock import SECOND_US
from fieldloom.readings import GOOD, NOT_READ, STALE, Quality, Reading, Reason, Status
from fieldloom_ui_gateway.live._latest import SILENCE_S, Latest, Now

UNKNOWN = BusError(Code.NOT_FOUND, "unknown")
AWAY = BusError(Code.UNAVAILABLE, "away")


def polled(second, valid_s=3, status=GOOD):
    """A reading whose value is the second at which it was polled."""
    return Reading("a/b/c", second, "", status, second * SECOND_US, (second + valid_s) * SECOND_US)


def stand_in(second, status):
    return Reading("a/b/c", None, "", status, second * SECOND_US)


def at(second, wall=None):
    return Now(second, (second if wall is None else wall) * SECOND_US)


def holding(reading, now):
    latest = Latest()
    assert latest.sampled(reading, now)
    return latest


def answer(latest, reading, now):
    return latest.answered(reading, latest.news, now)


def shown(latest):
    return latest.update.content.value, latest.update.content.status


def test_a_value_expires_by_the_earlier_of_the_two_clocks():
    assert holding(polled(100), at(102)).expires_at == 103
    ahead = holding(polled(5000), at(100))
    assert not ahead.expire(102.999)
    assert ahead.expire(103)
    assert shown(ahead) == (5000, STALE)
    assert shown(holding(polled(100), at(103))) == (100, STALE)


def test_a_bad_value_keeps_its_reason_when_it_expires():
    no_reply = Status(Quality.BAD, Reason.NO_REPLY)
    latest = holding(polled(100, status=no_reply), at(100))
    assert not latest.expire(103)
    assert shown(latest) == (100, no_reply)


def test_a_repeat_neither_prolongs_nor_revives_a_value():
    latest = holding(polled(5000), at(100))
    assert not latest.sampled(polled(5000), at(102))
    assert not answer(latest, polled(5000), at(102))
    assert latest.expire(103)
    assert not latest.sampled(polled(5000), at(104))
    assert not latest.sampled(polled(4999), at(104))
    assert not answer(latest, polled(5000), at(105))
    assert shown(latest) == (5000, STALE)


def test_an_older_sample_is_believed_only_once_the_cache_agrees():
    latest = holding(polled(5000, valid_s=60), at(100))
    assert not latest.due(101)
    assert not latest.sampled(polled(101), at(101))
    assert latest.due(101)
    assert answer(latest, polled(102), at(102))
    assert latest.sampled(polled(103), at(103))
    assert shown(latest) == (103, GOOD)


def test_an_older_answer_alone_is_no_sign_of_a_clock_step():
    latest = holding(polled(100), at(100))
    assert not answer(latest, polled(99), at(101))
    latest.sampled(polled(98), at(101))
    before = latest.news
    latest.sampled(polled(101), at(101))
    latest.sampled(polled(98), at(101))
    for overtaken in (polled(100), stand_in(102, STALE), UNKNOWN):
        assert not latest.answered(overtaken, before, at(102))
    assert shown(latest) == (101, GOOD)


def test_a_first_poll_passes_a_later_word_that_there_is_none():
    latest = Latest()
    assert answer(latest, stand_in(100, NOT_READ), at(100))
    assert not answer(latest, stand_in(101, NOT_READ), at(101))
    assert latest.sampled(polled(99), at(101))
    assert shown(latest) == (99, GOOD)


def test_a_slow_point_is_stale_while_its_rtu_is_away_and_good_when_it_is_back():
    latest = holding(polled(100, valid_s=3600), at(100))
    assert answer(latest, stand_in(110, STALE), at(110))
    assert shown(latest) == (100, STALE)
    assert latest.due(112)
    assert answer(latest, polled(100, valid_s=3600), at(112))
    assert (shown(latest), latest.expires_at) == ((100, GOOD), 3700)
    assert answer(latest, replace(polled(100), status=STALE), at(122))
    assert shown(latest) == (100, STALE)


def test_a_failed_read_is_told_once_and_never_hides_a_valid_value():
    latest = Latest()
    told = [answer(latest, error, at(1)) for error in (AWAY, AWAY, UNKNOWN, UNKNOWN)]
    assert told == [True, False, True, False]
    latest.sampled(polled(100), at(100))
    assert not answer(latest, UNKNOWN, at(101))
    latest.expire(103)
    assert not answer(latest, AWAY, at(104))
    assert answer(latest, UNKNOWN, at(105))


def test_reads_back_off_while_in_vain_and_a_quiet_point_is_still_read():
    latest = Latest()
    reads = []
    for second in range(40):
        if latest.due(second):
            reads.append(second)
            answer(latest, UNKNOWN, at(second))
    assert reads == [0, 1, 3, 7, 15, 25, 35]
    quiet = holding(polled(100, valid_s=3600), at(100))
    assert (quiet.due(99 + SILENCE_S), quiet.due(100 + SILENCE_S)) == (False, True)


@given(st.lists(st.tuples(st.sampled_from(["sample", "ask", "answer"]), st.integers(0, 8))))
def test_late_repeated_and_crossing_news_never_goes_back_or_stays_good(events):
    latest, asked, newest = Latest(), None, 0
    for second, (event, delay) in enumerate(events, start=100):
        latest.expire(second)
        if event == "sample":
            latest.sampled(polled(second - delay), at(second))
        elif event == "ask" and asked is None:
            asked = (polled(second), latest.news)
        elif event == "answer" and asked is not None:
            latest.answered(*asked, at(second))
            asked = None
        if latest.update is not None:
            value, status = shown(latest)
            assert value >= newest
            assert status == (GOOD if second < value + 3 else STALE)
            newest = value


def test_an_answer_that_was_on_its_way_does_not_vouch_for_a_lost_rtu():
    latest = holding(polled(100, valid_s=3600), at(100))
    before = latest.news
    assert latest.withdraw()
    assert not latest.answered(polled(100, valid_s=3600), before, at(104))
    assert (shown(latest), latest.due(104)) == ((100, STALE), True)
