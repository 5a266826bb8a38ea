import math
import struct

import pytest
from structlog.testing import capture_logs

from db_server.rig import DAY, FLOW, START, S, batch, metric, poll
from fieldloom.readings import GOOD, NO_VALUE, Kind, PointInfo, Quality, Reason, Status
from fieldloom.samples import Columns, Layout
from fieldloom_db_server._ingest._set_aside import KEPT_PER_CAUSE

pytestmark = pytest.mark.asyncio(loop_scope="module")

GARBLED = Status(Quality.BAD, Reason.GARBLED)
PAIR = Layout([PointInfo("a"), PointInfo("b")])


async def set_aside(db, site):
    query = "SELECT cause, detail, data FROM set_aside_batches WHERE subject LIKE %s ORDER BY id"
    return await db.sql(query, f"%.{site}.%")


async def values(db, name):
    return [value for _, value, _ in await db.items(name) if value is not None]


async def test_only_recorded_samples_become_rows(db, site):
    marks = [[1, 1], [0, 0], [0, 1], [1, 0]]
    polls = [poll(t, t, 10 + t, layout=PAIR, recorded=marks[t]) for t in range(4)]
    for group in polls:
        await db.record(site, group)
    assert await values(db, f"{site}/FT-1/a") == [0, 3]
    assert await values(db, f"{site}/FT-1/b") == [10, 12]


async def test_repeats_in_any_grouping_and_late_batches_are_stored_once(db, site):
    stored, repeated = metric("samples_stored_total"), metric("samples_repeated_total")
    commits = metric("ingest_lag_seconds_count")
    polls = [poll(t, float(t)) for t in range(9)]
    await db.record(site, *polls[4:8])
    await db.settle()
    await db.record(site, *polls[4:8])
    await db.settle()
    await db.record(site, polls[1])
    await db.record(site, polls[1], *polls[2:6], polls[2], polls[8])
    await db.settle()
    await db.record(site, polls[0])
    assert await values(db, f"{site}/FT-1/flow") == list(range(9))
    assert await db.as_of(f"{site}/FT-1/flow", 11) == (8, 8, GOOD)
    assert metric("samples_stored_total") - stored == 9
    assert metric("samples_repeated_total") - repeated == 8
    assert metric("ingest_lag_seconds_count") - commits == 5
    assert await set_aside(db, site) == []


async def test_what_cannot_be_stored_is_set_aside_and_costs_no_other_batch(db, site):
    await db.sql(
        """
        CREATE FUNCTION unlucky() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF NEW.value = 1313 THEN RAISE check_violation USING MESSAGE = 'unlucky'; END IF;
            RETURN NEW;
        END $$;
        CREATE TRIGGER unlucky BEFORE INSERT ON samples FOR EACH ROW EXECUTE FUNCTION unlucky()
        """
    )
    bad = {
        "malformed": b"\xff\0 not a batch",
        "wrong_site": batch("elsewhere", poll(0, 1.0)),
        "rejected": batch(site, poll(0, 1313.0, tag="FT-2")),
    }
    counts = {cause: metric("batches_set_aside_total", cause=cause) for cause in bad}
    messages = [batch(site, poll(0, 1.0)), *bad.values(), *bad.values(), batch(site, poll(1, 2.0))]
    with capture_logs() as logs:
        await db.publish(site, *messages)
        await db.drained()
    await db.sql("DROP FUNCTION unlucky CASCADE")

    assert await values(db, f"{site}/FT-1/flow") == [1, 2]
    assert await db.items(f"{site}/FT-2/flow") == [(0, None, GARBLED)]
    assert await db.sql("SELECT key FROM points WHERE key LIKE 'elsewhere/%'") == []
    rows = await set_aside(db, site)
    assert sorted((cause, data) for cause, _, data in rows) == sorted(bad.items())
    assert ("rejected", "unlucky") in [row[:2] for row in rows]
    for cause, count in counts.items():
        assert metric("batches_set_aside_total", cause=cause) == count + 1
    assert {entry["cause"] for entry in logs if entry["log_level"] == "error"} == set(bad)


async def test_a_flood_of_one_kind_is_bounded_and_keeps_the_evidence_of_another(db, site):
    await db.publish(site, batch("elsewhere", poll(0, 1.0)))
    await db.publish(site, *[b"\xff%d" % n for n in range(KEPT_PER_CAUSE + 20)])
    await db.drained()
    rows = await set_aside(db, site)
    assert [cause for cause, _, _ in rows] == ["wrong_site"] + ["malformed"] * KEPT_PER_CAUSE
    assert rows[-1][2] == b"\xff%d" % (KEPT_PER_CAUSE + 19)


@pytest.mark.parametrize(
    ("time_us", "cause", "year"),
    [(400 * DAY, "too_old", "1971"), (2_567_700 * DAY, "in_the_future", "9000")],
)
async def test_a_wrong_clock_makes_no_partition_and_costs_no_other_group(
    db, site, time_us, cause, year
):
    await db.record(site, poll(0, 1.0))
    tables = await db.sql("SELECT count(*) FROM pg_inherits")
    time = (time_us - START) // S
    wrong = [poll(t, 5.0, since=t) for t in range(time, time + 50 * 86400, 86400)]
    await db.record(site, *wrong, poll(1, 2.0))
    assert await db.sql("SELECT count(*) FROM pg_inherits") == tables
    assert await values(db, f"{site}/FT-1/flow") == [1, 2]
    [(found, detail, _)] = await set_aside(db, site)
    assert (found, year in detail) == (cause, True)


async def test_a_text_over_the_limit_is_stored_as_bad(db, site):
    layout = Layout([PointInfo("note", kind=Kind.TEXT), PointInfo("flow")])
    texts = ["ä" * 4096, "x" * 4097]
    await db.record(site, *[poll(t, texts[t], 1.0 + t, layout=layout) for t in range(2)])
    assert await db.items(f"{site}/FT-1/note") == [
        (0, texts[0], GOOD),
        (1, None, GARBLED),
    ]
    assert await values(db, f"{site}/FT-1/flow") == [1, 2]
    assert [cause for cause, _, _ in await set_aside(db, site)] == ["text_too_long"]


async def test_a_careless_publisher_cannot_store_nothing_as_good(db, site):
    sent = [(math.nan, GOOD.code), (math.inf, GOOD.code), (1.0, 0), (2.0, 0xFFF1)]
    await db.record(
        site,
        *[
            poll(t, 0.0, layout=FLOW)._replace(
                columns=Columns(struct.pack("<d", value), struct.pack("<H", code), {})
            )
            for t, (value, code) in enumerate(sent)
        ],
    )
    assert await db.items(f"{site}/FT-1/flow", end=3) == [
        (0, None, NO_VALUE),
        (1, None, NO_VALUE),
        (2, 1, Status(Quality.BAD)),
        (3, 2, GOOD),
    ]
    assert await db.sql("SELECT value FROM samples WHERE value >= 'infinity'") == []
