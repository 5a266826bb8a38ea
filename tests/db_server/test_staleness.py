"""History never shows a value as good for longer than its publisher vouched for it."""

import random
from datetime import timedelta

import pytest

from db_server.rig import FLOW, START, S, batch, brief, poll
from fieldloom.clock import now_us
from fieldloom.readings import GOOD, STALE, PointInfo, Quality, Reason, Status
from fieldloom.samples import Layout
from fieldloom_db_server._history import _requests
from support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")

NO_REPLY = Status(Quality.BAD, Reason.NO_REPLY)
DOUBTFUL = Status(Quality.UNCERTAIN, Reason.POOR_ACCURACY)
WIDER = Layout([PointInfo("flow", "m3/h"), PointInfo("level", "%")])


def unchanged(time, value, **more):
    return poll(time, value, recorded=[0], **more)


async def test_a_killed_publisher_does_not_look_like_a_steady_value(db, site):
    name = f"{site}/FT-1/flow"
    await db.record(site, poll(0, 5.0), *[unchanged(t, 5.0) for t in range(1, 11)])

    async def ends_stale():
        assert await db.items(name) == [(0, 5, GOOD), (13, None, STALE)]
        return True

    await eventually(ends_stale)
    assert await db.items(name, buckets=1) == [(0, 5, GOOD), (13, None, STALE)]
    assert await db.as_of(name, 13) == (0, 5, GOOD)
    assert await db.as_of(name, 13.000001) == (0, 5, STALE)
    assert brief((await db.history(name, 13)).before) == (0, 5, GOOD)
    assert brief((await db.history(name, 13.000001)).before) == (0, 5, STALE)


async def test_only_the_end_of_a_span_that_still_grows_waits_for_ingest(db, site, monkeypatch):
    name = f"{site}/FT-1/flow"
    await db.record(site, poll(0, 1.0), poll(10, 2.0, since=10))
    await db.sql("UPDATE spans SET extended = now() + interval '1 hour'")
    backlog = [(0, 1, GOOD), (3, None, STALE), (10, 2, GOOD), (13, None, STALE)]
    assert await db.items(name) == backlog

    monkeypatch.setattr(_requests, "_INGEST_ALLOWANCE", timedelta(days=1))
    assert await db.items(name) == backlog[:3]
    assert await db.items(name, end=5) == backlog[:2]
    assert await db.as_of(name, 14) == (10, 2, STALE)
    await db.sql("UPDATE spans SET extended = now() - interval '2 days'")
    assert await db.items(name) == backlog

    await db.record(site, poll(10, 2.0, since=10))
    assert await db.items(name) == backlog, "a repeat is no sign of life"


async def test_no_marker_lies_in_the_future(db, site):
    now = (now_us() - START) // S
    await db.record(site, poll(now, 1.0, since=now, valid=600))
    await db.settle()
    assert await db.items(f"{site}/FT-1/flow", end=now + 9999) == [(now, 1, GOOD)]


CASES = {
    "a restart in time leaves no gap": (
        [poll(0, 1.0), poll(2, 1.0, since=2), unchanged(4, 1.0, since=2)],
        [(0, 1, GOOD), (2, 1, GOOD), (7, None, STALE)],
    ),
    "nor does one at the last moment": (
        [poll(0, 1.0), poll(3, 1.0, since=3)],
        [(0, 1, GOOD), (3, 1, GOOD), (6, None, STALE)],
    ),
    "nor does a new layout": (
        [poll(0, 1.0), poll(1, 2.0, 9.0, since=1, layout=WIDER)],
        [(0, 1, GOOD), (1, 2, GOOD), (4, None, STALE)],
    ),
    "a value that is bad already keeps its reason": (
        [poll(0, 1.0), poll(1, None, statuses=[NO_REPLY])],
        [(0, 1, GOOD), (1, None, NO_REPLY)],
    ),
    "an uncertain value expires too": (
        [poll(0, 1.0, statuses=[DOUBTFUL])],
        [(0, 1, DOUBTFUL), (3, None, STALE)],
    ),
    "the latest poll may shorten a span": (
        [poll(0, 1.0, valid=500), unchanged(1, 1.0, valid=2)],
        [(0, 1, GOOD), (3, None, STALE)],
    ),
    "a slow span does not vouch for the fast one that replaced it": (
        [poll(0, 1.0, valid=500), poll(10, 2.0, since=10)],
        [(0, 1, GOOD), (10, 2, GOOD), (13, None, STALE)],
    ),
    "a second publisher that comes and goes does not end the first": (
        [poll(0, 1.0, valid=20), poll(5, 1.0, since=5), unchanged(19, 1.0, valid=20)],
        [(0, 1, GOOD), (5, 1, GOOD), (39, None, STALE)],
    ),
    "a marker follows a sample of the same moment": (
        [poll(0, 1.0, valid=0), poll(5, 2.0, since=5, valid=0)],
        [(0, 1, GOOD), (0, None, STALE), (5, 2, GOOD), (5, None, STALE)],
    ),
}


@pytest.mark.parametrize(("polls", "expected"), CASES.values(), ids=CASES)
async def test_markers(db, site, polls, expected):
    name = f"{site}/FT-1/flow"
    await db.record(site, *polls)
    await db.settle()
    assert await db.items(name) == expected
    assert await db.items(name, limit=1) == expected
    end, _, status = expected[-1]
    assert (await db.as_of(name, end + 0.5))[2] == status
    if status == STALE:
        assert (await db.as_of(name, end))[2] == expected[-2][2]


async def test_a_span_whose_start_has_not_arrived_does_not_vouch_for_an_older_value(db, site):
    name = f"{site}/FT-1/flow"
    await db.record(site, poll(0, 1.0), unchanged(11, 2.0, since=10))
    assert await db.as_of(name, 12) == (0, 1, STALE)
    await db.record(site, poll(10, 2.0, since=10))
    assert await db.as_of(name, 12) == (10, 2, GOOD)


def a_troubled_plant(dice):
    """Polls with restarts, gaps and faults, and the history that an onlooker would write down."""
    polls, story, time, last = [], [], 0, None
    for _ in range(25):
        since, layout, valid = time, dice.choice([FLOW, WIDER]), dice.choice([2, 3, 8])
        for step in range(dice.randint(1, 12)):
            time = since + step
            fresh = step == 0 or dice.random() < 0.6
            if fresh:
                status = dice.choice([GOOD] * 5 + [DOUBTFUL, NO_REPLY])
                last = (time, dice.uniform(-100, 100), status)
                story.append(last)
            count = len(layout)
            columns = {"statuses": [last[2]] * count, "recorded": [fresh] * count}
            polls.append(
                poll(time, *[last[1]] * count, since=since, valid=valid, layout=layout, **columns)
            )
        expiry, time = time + valid, time + dice.randint(1, 12)
        if time > expiry and last[2] != NO_REPLY:
            story.append((expiry, None, STALE))
    # The story ends with a gap, whatever the dice said.
    if story[-1][2].quality is not Quality.BAD:
        story.append((expiry, None, STALE))
    return polls, story


def reduced(story, start, end, buckets):
    kept = []
    for n in range(buckets):
        width = (end - start) / buckets + 1e-6
        part = [item for item in story if n * width <= item[0] - start < (n + 1) * width]
        usable = [item for item in part if item[2].quality is not Quality.BAD]
        faults = [i for i in part if i not in usable] or [i for i in part if i[2] != GOOD]
        by_value = sorted(usable, key=lambda item: item[1])
        kept += [i for i in part if i in by_value[:1] + by_value[-1:] + faults[:1] + part[-1:]]
    return kept


@pytest.mark.parametrize("seed", [1, 2])
async def test_every_way_of_reading_tells_the_same_story_in_any_order_of_arrival(db, site, seed):
    dice = random.Random(seed)
    polls, story = a_troubled_plant(dice)
    arrivals = polls + dice.sample(polls, 40)
    dice.shuffle(arrivals)
    for part in (arrivals[0::2], arrivals[1::2]):
        await db.publish(site, *[batch(site, *part[n : n + 9]) for n in range(0, len(part), 9)])
        await db.drained()
        await db.settle()

    name = f"{site}/FT-1/flow"
    assert sum(status == STALE for _, _, status in story) > 5
    for limit in (2, 7, 0):
        assert await db.items(name, limit=limit) == story
    for _ in range(8):
        start = dice.randrange(200)
        end, buckets = start + dice.randrange(1, 150), dice.randint(1, 12)
        within = [item for item in story if start <= item[0] <= end]
        assert await db.items(name, start, end) == within
        assert await db.items(name, start, end, buckets=buckets) == reduced(
            within, start, end, buckets
        )
    for second in range(0, int(story[-1][0]) + 5, 5):
        past = [item for item in story if item[0] <= second]
        expected = (*past[-2][:2], STALE) if past[-1][2] == STALE else past[-1]
        assert await db.as_of(name, second + 0.5) == expected


async def test_reduction_shows_the_first_and_last_of_many_gaps(db, site):
    flapping = [poll(t, 1.0 + t % 7, since=t) for t in range(10, 70, 10)]
    await db.record(site, poll(0, None, statuses=[NO_REPLY]), *flapping)
    await db.settle()
    assert await db.items(f"{site}/FT-1/flow", 1, 99, buckets=1) == [
        (13, None, STALE),
        (20, 7, GOOD),
        (50, 2, GOOD),
        (63, None, STALE),
    ]
