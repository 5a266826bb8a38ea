"""Whose turn it is, and whose reply it is, on a clock that the test moves."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.hart import Frame, FrameKind, LongAddress
from fieldloom_rtu_edge._hart._arbiter import Arbiter
from fieldloom_rtu_edge._owed import Match, OwedReplies

RT1_PRIMARY, RT1_SECONDARY, RT2 = 0.3025, 0.3758, 0.0733
OURS = Frame.request(LongAddress(1), 1)
THEIRS = replace(OURS, primary=False)


def at(seconds):
    return pytest.approx(seconds, abs=0.0002)


def burst(request):
    return replace(request.reply(), kind=FrameKind.BURST, burst_mode=True)


@pytest.mark.parametrize(("primary", "quiet"), [(True, RT1_PRIMARY), (False, RT1_SECONDARY)])
def test_a_master_listens_first_and_waits_out_what_it_cannot_read(primary, quiet):
    arbiter = Arbiter(primary, 10)
    assert arbiter.turn_at(10) == at(10 + quiet)
    arbiter.heard_carrier(10.2)
    assert arbiter.turn_at(10.2) == at(10.2 + quiet)


def test_a_lone_master_leaves_the_link_grant_time_after_each_reply():
    arbiter = Arbiter(True, 0)
    arbiter.sent(1, 1.1)
    assert arbiter.turn_at(1.1) == at(1.1 + RT1_PRIMARY)
    arbiter.heard_frame(OURS.reply(), 1.3)
    arbiter.heard_noise(1.31)
    assert arbiter.turn_at(1.31) == arbiter.turn_at(1.5) == at(1.3 + RT2)


def test_two_masters_take_turns():
    arbiter = Arbiter(True, 0)
    arbiter.heard_frame(THEIRS, 1)
    assert arbiter.turn_at(1) == at(1 + RT1_PRIMARY)
    arbiter.heard_frame(THEIRS.reply(), 1.2)
    assert arbiter.turn_at(1.21) == 1.2
    assert arbiter.turn_at(1.26) == at(1.2 + RT1_PRIMARY), "the moment has passed"
    arbiter.sent(2, 2.1)
    assert arbiter.turn_at(2.1) > 2.1 + RT1_SECONDARY, "silence must not shut the other one out"


def test_in_burst_mode_only_a_burst_frame_for_the_other_master_gives_the_turn():
    arbiter = Arbiter(True, 0)
    arbiter.heard_frame(burst(OURS), 1)
    assert arbiter.turn_at(1) == at(1 + 2 * RT1_PRIMARY)
    arbiter.heard_frame(burst(THEIRS), 1.3)
    assert arbiter.turn_at(1.3) == 1.3
    arbiter.sent(1.3, 1.4)
    arbiter.heard_frame(OURS.reply(), 1.6)
    assert arbiter.turn_at(1.6) == at(1.6 + 2 * RT1_PRIMARY)
    arbiter.sent(2.3, 2.4)
    arbiter.heard_frame(OURS.reply(), 2.6)
    assert arbiter.turn_at(2.6) == at(2.6 + RT2), "the bursts have stopped"


def test_a_device_that_always_names_us_does_not_shut_us_out():
    arbiter = Arbiter(True, 0)
    arbiter.heard_frame(burst(OURS), 1)
    arbiter.heard_frame(burst(OURS), 1.3)
    assert arbiter.turn_at(1.3) == 1.3


def same_length(reply_to):
    return lambda request: len(request) == len(reply_to)


def lose(owed, request, now):
    owed.sent(1, request, now)
    owed.give_up(now + 1, missed=True)


def ask(owed, request, now):
    owed.sent(1, request, now)
    match = owed.settle(same_length(request), now)
    owed.give_up(now, missed=False)
    return match


def test_after_a_loss_a_like_request_is_in_doubt_until_the_loss_is_old():
    owed = OwedReplies(memory_s=10)
    lose(owed, "a", 0)
    assert ask(owed, "a", 2) is Match.ANSWER
    for now, request in [(3, "b"), (9, "a")]:
        assert [ask(owed, request, now) for _ in range(2)] == [Match.DOUBTFUL, Match.ANSWER]
    assert ask(owed, "b", 11.1) is Match.ANSWER


def test_a_reply_of_another_form_ends_the_doubt():
    owed = OwedReplies(memory_s=10)
    lose(owed, "a", 0)
    assert [ask(owed, request, 2) for request in ("long", "b")] == [Match.ANSWER] * 2
    assert owed.settle(same_length("a"), 3) is Match.STRAY


def test_a_device_that_was_seen_to_be_late_is_not_believed_even_for_a_repeat():
    owed = OwedReplies(memory_s=10)
    lose(owed, "a", 0)
    assert owed.settle(same_length("a"), 1.5) is Match.LATE
    lose(owed, "a", 2)
    assert ask(owed, "a", 4) is Match.DOUBTFUL


steps = st.tuples(st.sampled_from(["a", "b", "cc", "dd"]), st.booleans(), st.integers(0, 3))


@given(st.lists(steps, max_size=30))
def test_no_mix_of_lost_and_late_replies_gives_one_request_the_answer_to_another(script):
    owed, on_their_way = OwedReplies(memory_s=100), []
    for now, (request, lost, arriving) in enumerate(script):
        owed.sent(1, request, now)
        on_their_way += [] if lost else [request]
        for _ in on_their_way[:arriving]:
            cause = on_their_way.pop(0)
            if owed.settle(same_length(cause), now) is Match.ANSWER:
                assert cause == request
        owed.give_up(now, missed=True)
