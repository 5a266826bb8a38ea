import pytest

from db_server.rig import at, brief, failure_of, poll
from fieldloom.bus import Code
from fieldloom.bus.methods import READ_AS_OF, READ_HISTORY
from fieldloom.readings import (
    GOOD,
    NO_VALUE,
    NOT_READ,
    Kind,
    Limit,
    PointInfo,
    Quality,
    Reason,
    Status,
)
from fieldloom.samples import Layout

pytestmark = pytest.mark.asyncio(loop_scope="module")

NO_REPLY = Status(Quality.BAD, Reason.NO_REPLY)
AT_LIMIT = Status(Quality.UNCERTAIN, Reason.OUT_OF_LIMITS, Limit.HIGH)


async def test_values_come_back_with_their_type_and_all_their_digits(db, site):
    sent = [
        (Kind.FLOAT64, 0.1 + 0.2, 0.1 + 0.2),
        (Kind.FLOAT32, 77.51460266113281, 77.5146),
        (Kind.BOOLEAN, False, False),
        (Kind.INTEGER, -7, -7),
        (Kind.INTEGER, 2**53 + 1, 2**53 + 1),
        (Kind.INTEGER, -(2**63), -(2**63)),
        (Kind.INTEGER, 2**64 - 1, 2**64 - 1),
        (Kind.TEXT, "Kessel ä\t'; DROP\\N\n🔥 %s", "Kessel ä\t'; DROP\\N\n🔥 %s"),
        (Kind.TEXT, "", ""),
        (Kind.TEXT, None, None),
        (Kind.FLOAT64, float("nan"), None),
    ]
    layout = Layout(PointInfo(f"p{n}", kind=kind) for n, (kind, _, _) in enumerate(sent))
    await db.record(site, poll(0, *[value for _, value, _ in sent], layout=layout))
    await db.settle()
    for n, (_, _, value) in enumerate(sent):
        expected = (0, value, NO_VALUE if value is None else GOOD)
        [item] = await db.items(f"{site}/FT-1/p{n}", end=1)
        assert (item, type(item[1])) == (expected, type(value))
        assert await db.as_of(f"{site}/FT-1/p{n}", 1) == expected


async def test_each_item_has_the_unit_and_kind_that_it_had_then(db, site):
    bar = Layout([PointInfo("p", "bar")])
    kpa = Layout([PointInfo("P", "kPa", Kind.INTEGER)])
    await db.record(site, poll(0, 1.5, layout=bar), poll(1, 150, since=1, layout=kpa))
    await db.settle()
    page = await db.history(f"{site}/FT-1/p", end=2)
    assert (page.name, page.unit) == (f"{site}/FT-1/P", "kPa")
    assert [(i.WhichOneof("value"), i.unit) for i in page.items] == [
        ("number", "bar"),
        ("integer", "kPa"),
    ]
    then = await db.ask(READ_AS_OF, names=[f"{site}/FT-1/p"], at_us=at(0.5))
    assert then.results[0].reading.unit == "bar"

    await db.record(site, poll(2, 1.6, since=2, layout=bar))
    assert (await db.history(f"{site}/FT-1/p")).unit == "bar"


async def test_names_ignore_letter_case_and_stay_text(db, site):
    tag = "Straße É'; -- 100%"
    await db.record(site, poll(0, 1.0, tag=tag))
    page = await db.history(f"{site.upper()}/STRASSE e\u0301'; -- 100%/FLOW", end=1)
    assert (page.name, len(page.items)) == (f"{site}/{tag}/flow", 1)


async def test_the_range_holds_both_its_ends_and_the_first_page_has_what_came_before(db, site):
    await db.record(site, *[poll(t, float(t)) for t in range(6)])
    await db.settle()
    name = f"{site}/FT-1/flow"
    assert await db.items(name, 2, 4) == [(2, 2, GOOD), (3, 3, GOOD), (4, 4, GOOD)]
    first = await db.history(name, 2, 4, limit=2)
    assert brief(first.before) == (1, 1, GOOD)
    second = await db.history(name, 2, 4, limit=2, cursor=first.next_cursor)
    assert not second.HasField("before")
    assert not (await db.history(name, 0, 4)).HasField("before")
    assert not (await db.history(name, 2, 4, limit=3)).next_cursor


async def test_a_page_of_long_texts_is_cut_to_fit_one_message(db, site):
    layout = Layout([PointInfo("note", kind=Kind.TEXT)])
    texts = [f"{n:04}" * 1000 for n in range(300)]
    for part in (range(150), range(150, 300)):
        await db.record(site, *[poll(n, texts[n], layout=layout) for n in part])
    assert 0 < len((await db.history(f"{site}/FT-1/note")).items) < 300
    assert [value for _, value, _ in await db.items(f"{site}/FT-1/note", end=299)] == texts


async def test_reduction_keeps_extremes_at_their_times_and_leaves_bad_values_out(db, site):
    special = {
        13: (-5.0, GOOD),
        37: (99.0, AT_LIMIT),
        140: (55.0, AT_LIMIT),
        150: (1e9, NO_REPLY),
        151: (-1e9, NO_REPLY),
        160: (70.0, GOOD),
    }
    polls = [(t, *special.get(t, (50.0, GOOD))) for t in range(200)]
    await db.record(site, *[poll(t, value, statuses=[status]) for t, value, status in polls])
    await db.settle()
    assert await db.items(f"{site}/FT-1/flow", 0, 199, buckets=2, limit=1) == [
        (13, -5, GOOD),
        (37, 99, AT_LIMIT),
        (99, 50, GOOD),
        (100, 50, GOOD),
        (150, 1e9, NO_REPLY),
        (160, 70, GOOD),
        (199, 50, GOOD),
    ]


async def test_as_of_answers_each_name_in_order(db, site):
    await db.record(site, poll(0, 1.0), poll(5, 2.0, since=5, tag="FT-2"))
    names = [f"{site}/ft-2/flow", "no name\0", f"{site}/FT-9/flow", f"{site}/ft-1/flow"] * 2
    results = (await db.ask(READ_AS_OF, names=names, at_us=at(1))).results
    assert [result.name for result in results] == names
    assert [brief(r.reading) if r.HasField("reading") else None for r in results] == [
        (1, None, NOT_READ),
        None,
        None,
        (0, 1, GOOD),
    ] * 2
    assert (results[0].reading.name, results[0].reading.unit) == (f"{site}/FT-2/flow", "m3/h")


async def test_the_widest_range_can_be_read(db, site):
    await db.record(site, poll(0, 1.0))
    widest = {"from_us": -62_135_596_800_000_000, "to_us": 253_402_300_799_999_999}
    for buckets in (0, 1, 2000):
        page = await db.ask(READ_HISTORY, name=f"{site}/FT-1/flow", buckets=buckets, **widest)
        assert brief(page.items[0]) == (0, 1, GOOD)


async def test_bad_requests_are_refused_with_their_cause(db, site):
    await db.record(site, poll(0, 1.0), poll(1, 2.0), poll(0, 1.0, tag="FT-2"))
    good = {"name": f"{site}/FT-1/flow", "from_us": at(0), "to_us": at(9)}
    cursor = (await db.ask(READ_HISTORY, limit=1, **good)).next_cursor
    for change, code, cause in [
        ({"name": f"{site}/FT-1/level"}, Code.NOT_FOUND, "FT-1/level"),
        ({"name": "FT-1"}, Code.INVALID, "site/TAG/parameter"),
        ({"name": f"{site}/FT\0/flow"}, Code.INVALID, "control character"),
        ({"from_us": at(10)}, Code.INVALID, "ends before it starts"),
        ({"to_us": 2**63 - 1}, Code.INVALID, "9999"),
        ({"from_us": -(2**63)}, Code.INVALID, "9999"),
        ({"limit": 10_001}, Code.INVALID, "10000"),
        ({"buckets": 2001}, Code.INVALID, "2000"),
        ({"buckets": 5, "cursor": cursor}, Code.INVALID, "no cursor"),
        ({"cursor": "ä\0"}, Code.INVALID, "cursor"),
        ({"cursor": "AAAAA"}, Code.INVALID, "cursor"),
        ({"cursor": cursor, "name": f"{site}/FT-2/flow"}, Code.INVALID, "cursor"),
    ]:
        error = await failure_of(db.ask(READ_HISTORY, **good | change))
        assert (error.code, cause in str(error)) == (code, True), (change, error)
    for fields in ({"names": ["a/b/c"] * 1001}, {"names": ["a/b/c"], "at_us": 2**62}):
        assert (await failure_of(db.ask(READ_AS_OF, **fields))).code is Code.INVALID
