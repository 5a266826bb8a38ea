import random
import uuid

import pytest

from db_server.rig import DAY, at, metric, poll
from fieldloom.bus import EVENTS, StreamReader, StreamWriter, subjects
from fieldloom.bus.methods import LIST_EVENTS
from fieldloom.v1 import devices_pb2
from fieldloom.v1.events_pb2 import EVENT_KIND_BACK as BACK
from fieldloom.v1.events_pb2 import EVENT_KIND_LOST as LOST
from fieldloom.v1.events_pb2 import EVENT_KIND_RTU_LOST as RTU_LOST
from fieldloom.v1.events_pb2 import Event
from fieldloom_db_server import _events, _upkeep
from fieldloom_db_server._ingest import _set_aside
from support.waiting import eventually

shared = pytest.mark.asyncio(loop_scope="module")


def event(site, seconds=0, **fields):
    usual = {"id": uuid.uuid4().hex, "time_us": at(seconds), "tag": "FT-1", "kind": LOST}
    return Event(site=site, rtu="rtu-1", **usual | fields)


async def publish(rig, site, *events):
    """Each under a new message id, so that the broker hides no repeat."""
    writer = StreamWriter(rig.bus, EVENTS)
    for one in events:
        data = one if isinstance(one, bytes) else one.SerializeToString()
        await writer.append(subjects.events(site, "status", "x"), data, uuid.uuid4().hex)


def backlog(rig):
    return StreamReader(rig.bus, EVENTS, "db-server", redeliver_s=5).backlog()


async def store(rig, site, *events):
    async def acknowledged():
        return await backlog(rig) == 0

    await publish(rig, site, *events)
    await eventually(acknowledged, timeout=40)


async def listed(rig, *sites, **fields):
    return await rig.every(LIST_EVENTS, "events", sites=sites, **fields)


@shared
async def test_events_are_listed_by_time_filtered_and_paged_both_ways(db, site):
    events = [
        event(site, 0, tag="Ä-1"),
        event(site, 1, tag="Ä-1", kind=BACK),
        *[event(site, 2, text=f"at the same moment: {n}") for n in range(3)],
        event(site, 3, tag="", kind=RTU_LOST),
    ]
    elsewhere = event(f"{site} 2", 1.5, tag="Ä-1", id=events[0].id)
    await store(db, site, *events[2:], events[1], events[0])
    await store(db, elsewhere.site, elsewhere)
    for limit in (1, 2, 0):
        assert await listed(db, site.upper(), limit=limit) == events
        assert await listed(db, site, limit=limit, newest_first=True) == events[::-1]
    assert await listed(db, site, elsewhere.site, tag="ä-1") == [*events[:2], elsewhere]
    assert await listed(db, all_sites=True, tag="ä-1", kinds=[LOST]) == [events[0], elsewhere]
    assert await listed(db, site, kinds=[BACK, RTU_LOST]) == [events[1], events[5]]
    assert await listed(db, site, from_us=at(1), to_us=at(2)) == events[1:5]
    assert await listed(db) == await listed(db, "\0", tag="\0") == []


@shared
async def test_a_wrong_request_is_refused_with_its_cause(db, site):
    await store(db, site, event(site), event(site))
    cursor = (await db.ask(LIST_EVENTS, sites=[site], limit=1)).next_cursor
    for fields, cause in [
        ({"cursor": cursor, "newest_first": True}, "cursor"),
        ({"cursor": _events.encode_cursor("events", f"{10**18 - 1} 1")}, "cursor"),
        ({"limit": 1001}, "1000"),
        ({"from_us": 2, "to_us": 1}, "ends before"),
        ({"to_us": 2**63 - 1}, "9999"),
    ]:
        why = await db.refusal(LIST_EVENTS, sites=[site], **fields)
        assert (why.startswith("invalid"), cause in why) == (True, True), why


@shared
async def test_odd_text_a_wrong_clock_and_a_newer_publisher_cost_no_event(db, site):
    odd = "a\0\"{,}\\'%s\n"
    status = devices_pb2.DeviceStatus(health=5, status_byte=0x90, findings=[odd], details=b"\0")
    events = [
        event(site, time_us=1, tag=odd, text=odd, status=status, previous_health=1),
        event(site, 0, kind=99, tag="", text="NULL"),
        *[event(site, 1, text="x" * 250_000) for _ in range(5)],
        event(site, time_us=at(0) + 9000 * DAY),
    ]
    events[1].MergeFromString(b"\xf8\x3e\x07")  # Field 1007.
    await store(db, site, *events)
    assert await listed(db, site) == events
    assert await listed(db, site, tag=odd) + await listed(db, site, kinds=[99]) == events[:2]
    shown = odd.replace("\0", "\ufffd")
    assert await db.sql(
        """
        SELECT tag, kind, text, previous_health, health, status_byte FROM events
        WHERE site = %s ORDER BY time LIMIT 2
        """,
        site,
    ) == [
        (shown, "lost", shown, "ok", "failure", 0x90),
        (None, "unknown", "NULL", None, None, None),
    ]


@shared
async def test_what_cannot_be_stored_is_set_aside_and_holds_up_nothing(db, site, monkeypatch):
    await db.sql("ALTER TABLE events ADD CONSTRAINT picky CHECK (text <> 'unwelcome')")
    wrong = [
        (event(site, text="unwelcome"), "rejected", "picky"),
        (event("another"), "wrong_site", "'another'"),
        (b"\xff\xff", "malformed", "parsing"),
        (event(site).SerializeToString() + b"\x3a\x01\xff", "malformed", "parsing"),
        (event(""), "malformed", "site is empty"),
        (event(site, id=""), "malformed", "no id"),
        (event(site, id="\0"), "malformed", "no id"),
        (event(site, tag="x" * 129), "malformed", "128"),
        (event(site, time_us=0), "malformed", "no time"),
        (event(site, time_us=2**63 - 1), "malformed", "no time"),
        (event(site, text="x" * 2**18), "malformed", "262,144"),
    ]
    good = [event(site, n) for n in range(2)]
    counted = metric("events_set_aside_total", cause="malformed")
    await store(db, site, good[0], *[one for one, _, _ in wrong], good[1])
    assert await listed(db, site, "another") == good
    assert metric("events_set_aside_total", cause="malformed") - counted == 9
    query = "SELECT cause, detail FROM set_aside_batches WHERE stream = 'events' AND data = %s"
    for one, cause, words in wrong:
        [row] = await db.sql(query, one if isinstance(one, bytes) else one.SerializeToString())
        assert (row[0], words in row[1]) == (cause, True), row

    monkeypatch.setattr(_set_aside, "KEPT_PER_CAUSE", 1)
    await db.publish(site, b"\xff", b"\xfe")
    await db.drained()
    assert await db.sql(
        "SELECT stream, count(*) FROM set_aside_batches WHERE cause = 'malformed' "
        "GROUP BY 1 ORDER BY 1"
    ) == [("events", 9), ("samples", 1)]


@shared
async def test_no_damage_to_an_event_jams_the_consumer(db, site):
    dice = random.Random(3)
    damaged = []
    for _ in range(300):
        status = devices_pb2.DeviceStatus(health=1, status_byte=3, heard_us=at(0), findings=["a"])
        one = event(site, id=dice.randbytes(8).hex(), text="text", status=status)
        data = bytearray(one.SerializeToString())
        for _ in range(dice.randint(1, 3)):
            data[dice.randrange(len(data))] = dice.choice([0, 0xFF, dice.randrange(128)])
        damaged.append(bytes(data))
    await store(db, site, *damaged, last := event(site))
    stored = await listed(db, site)
    assert last in stored
    assert 10 < len(stored) < 290


async def test_two_replicas_store_repeated_events_once(rig):
    events = [event("north", n) for n in range(300)]
    repeated = events * 2
    random.Random(1).shuffle(repeated)
    await publish(rig, "north", *repeated)
    before = metric("events_stored_total")
    async with rig.serve(wait=False), rig.serve():
        await store(rig, "north")
        assert await listed(rig, "north") == events
    assert metric("events_stored_total") - before == 300


async def test_an_event_is_acknowledged_only_after_its_commit_and_comes_again_harmlessly(rig):
    one = event("north")
    async with rig.serve():
        async with rig.holding("LOCK events"):
            await publish(rig, "north", one)
            await rig.blocked()
            await rig.record("north", poll(0, 1.0))
            await eventually(lambda: metric("ingest_backlog_events") == 1)
            rig.broker.kill()
        await eventually(lambda: rig.sql("SELECT true FROM events"))
    repeated = metric("events_repeated_total")
    rig.broker.start()
    async with rig.serve():
        await eventually(lambda: rig.bus.connected and metric("events_repeated_total") > repeated)
        await store(rig, "north")
        assert await listed(rig, "north") == [one]


async def test_events_have_a_retention_of_their_own(rig, monkeypatch):
    monkeypatch.setattr(_events, "DELETED_AT_ONCE", 2)
    old = [event("north", time_us=at(n) - 400 * DAY, text="old") for n in range(5)]
    late, recent = event("north", time_us=at(0) - 400 * DAY), event("north", text="old")
    async with rig.serve():
        await store(rig, "north", *old, late, recent)
    await rig.sql("UPDATE events SET received = now() - interval '400 days' WHERE text = 'old'")

    async def tidied(connection, retention):
        await tidy(connection, retention)
        rounds.append(retention)

    tidy, rounds = _upkeep._tidy, []
    monkeypatch.setattr(_upkeep, "_tidy", tidied)
    for settings, left in (({"retention": "1d"}, 7), ({"event_retention": "365d"}, 2)):
        rounds.clear()
        async with rig.serve(**settings):
            await eventually(lambda: rounds)
            assert len(kept := await listed(rig, "north")) == left
    assert kept == [late, recent]
