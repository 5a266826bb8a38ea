"""Export and merge between a centre and a laptop, each a db-server with its own database."""

import asyncio
import json
import random
import uuid

import pytest
import pytest_asyncio

from db_server.changes import ADA, Device, now
from db_server.export_files import ORIGIN, entry, file_of
from db_server.rig import Rig, at
from fieldloom.bus import methods
from fieldloom.clock import from_us
from fieldloom.v1 import logs_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor, ListTransactionsRequest
from fieldloom_db_server._transactions import _exporting, _file, _uploads
from support.broker import Broker
from support.postgres import empty_database

pytestmark = pytest.mark.asyncio(loop_scope="module")

ENGINEER = Actor(user="Eve", computer="10.0.0.9", reason="back from the field")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def laptop(postgres_url, tmp_path_factory):
    broker = Broker(folder := tmp_path_factory.mktemp("laptop"))
    broker.start()
    try:
        with empty_database(postgres_url) as url:
            async with broker.connect() as bus:
                rig = Rig(broker, bus, url, folder)
                async with rig.serve():
                    yield rig
    finally:
        broker.kill()


async def export(db, site, **fields):
    selection, data, cursor = ListTransactionsRequest(sites=[site], **fields), b"", ""
    while True:
        piece = await db.ask(methods.EXPORT_TRANSACTIONS, selection=selection, cursor=cursor)
        data += piece.data
        if not (cursor := piece.next_cursor):
            return data


async def merge(db, data, **fields):
    usual = {"actor": ENGINEER, "all_sites": True, "data": data}
    return await db.ask(methods.MERGE_TRANSACTIONS, **usual | fields)


async def refusal(db, data, **fields):
    usual = {"actor": ENGINEER, "all_sites": True, "data": data}
    return await db.refusal(methods.MERGE_TRANSACTIONS, **usual | fields)


def findings(report):
    return [pb.MergeNoteKind.Name(note.kind).split("KIND_")[1].lower() for note in report.notes]


async def test_a_laptops_changes_arrive_whole_at_their_times_and_once(
    db, laptop, site, monkeypatch
):
    monkeypatch.setattr(_exporting, "_AT_ONCE", 2)
    here, there = Device(db, site, "Kessel ü"), Device(laptop, site, "Kessel ü")
    await here.polled((0, 1.0), (30, 2.0))
    await there.write(10, 1.0, 2.0)
    for time, value in enumerate(["a\0\u2028\U0001f600", 2**64 - 1, 5.0, 1e-300, True]):
        await there.finish(await there.begin({"x": value}), after=(11 + time, {"x": value}))
    file, before = await export(laptop, site), await here.transactions()

    preview = await merge(db, file, preview=True)
    assert (preview.added, preview.conflicts, findings(preview)) == (7, 0, ["explained"])
    assert preview.notes[0].text == (
        "in the file, Ada changed it from 1 to 2; "
        "in the log, later, it was changed outside from 1 s to 2 s"
    )
    assert await here.transactions() == before

    async with db.serve():
        reports = await asyncio.gather(*(merge(db, file) for _ in range(3)))
    assert sorted((r.added, r.known, len(r.notes)) for r in reports) == [
        *[(0, 7, 0)] * 2,
        (7, 0, 1),
    ]
    sent, merged = await there.transactions(), [t for t in await here.transactions() if t.merged]
    assert (merged[1].actor, merged[1].origin) == (ADA, preview.origin)
    assert preview.origin != before[0].origin
    for one in (*sent, *merged):
        one.number, one.recorded_us, one.merged = 0, 0, False
    assert merged == sent
    assert (await here.state(9.5), await here.state(10)) == ({"damping": 1.0}, {"damping": 2.0})

    first, *_ = lines = await db.every(methods.LIST_AUDIT, "records", sites=[site])
    assert (len(lines), first.user, first.action, first.target) == (
        3,
        "Eve",
        "merge",
        sent[0].origin,
    )
    assert first.detail.startswith("transactions added: 7; conflicts: 0; ")
    assert first.detail.endswith("; reason: back from the field")
    assert (await merge(laptop, await export(db, site))).added == 2


async def test_withdrawals_travel_with_what_they_withdraw(db, laptop, site):
    here, there = Device(db, site), Device(laptop, site)
    await there.polled((0, 1.0), (3, 3.0))
    await merge(db, await export(laptop, site))
    await there.polled((2, 2.0))
    report = await merge(db, await export(laptop, site, from_us=at(1)))
    assert (report.added, report.known, findings(report)) == (3, 1, [])
    assert await here.log() == await there.log()


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        ([], [(10, 1, 2), (20, 2, 1)], []),
        ([(30, 2, 3, "user")], [(10, 1, 2)], []),
        ([(30, 1, 3, "external")], [(10, 1, 2), (20, 2, 3)], ["explained"]),
        ([(8, 1, 2, "external")], [(10, 1, 2)], ["explained"]),
        ([(8, 1, 2, "user")], [(2000, 1, 2, "external")], ["explained"]),
        ([(30, 1, 2, "external")], [(10, None, 2, "initial")], ["explained"]),
        ([(8, 1, 2, "external")], [(2000, 1, 2)], ["both_changed"]),
        ([(30, 1, 3, "external")], [(10, 1, 2)], ["both_changed"]),
        ([(30, 1, 2, "user")], [(10, 1, 2)], ["both_changed"]),
        ([(5, 1, 3, "user")], [(10, 1, 2)], ["both_changed"]),
        ([], [(10, 7, 2)], ["old_differs"]),
        ([], [(10, None, 7, "initial")], ["old_differs"]),
    ],
)
async def test_conflicts_and_explanations(db, site, ours, theirs, expected):
    def entries(changes):
        return [entry(site, *c[:3], source=(*c, "user")[3]) for c in changes]

    await merge(db, file_of(*entries([(0, None, 1, "initial"), *ours])))
    report = await merge(db, file_of(*entries(theirs)))
    assert (findings(report), report.added) == (expected, len(theirs))
    assert report.conflicts == len(expected) - report.explained
    assert report.explained == expected.count("explained")


async def test_a_merged_value_that_the_device_does_not_hold_is_found_by_the_next_poll(db, site):
    device = Device(db, site)
    await device.polled((0, 1.0))
    await merge(db, file_of(entry(site, 10, 1.0, 2.0)))
    await device.polled((now() + 1, 1.0), recorded=[0])
    assert (await device.log())[-1][1:] == (2.0, 1.0, "external")


async def test_as_of_reads_agree_with_a_plain_replay_whatever_is_merged_when(db, laptop, site):
    for seed in range(6):
        dice = random.Random(seed)
        here, there = Device(db, site, f"T-{seed}"), Device(laptop, site, f"T-{seed}")
        names, truth = ["a", "ao.mode", "b", "Ü"], {}
        # Few distinct times, so that ties are the rule.
        offline = [
            entry(site, dice.randrange(12), None, value, tag=here.tag, parameter=dice.choice(names))
            | {"id": str(uuid.UUID(int=dice.getrandbits(128)))}
            for value in range(40)
        ]
        files = [offline[n : n + dice.randint(8, 14)] for n in range(0, 40, 8)]
        for turn, entries in enumerate(dice.sample(files, len(files))):
            name, time, value = dice.choice(names), dice.randrange(1, 12), 100 + turn
            write = await here.begin({name: value})
            await here.finish(write, after=(time, {name: value}))
            [own] = [t for t in await here.transactions() if t.write_id == write]
            truth[own.id] = (from_us(at(time)).isoformat(), own.id, name, value)
            await merge(db, file_of(*entries))
            truth |= {e["id"]: (e["time"], e["id"], e["parameter"], e["new"]) for e in entries}
            for time in dice.sample(range(-1, 13), 5):
                assert await here.state(time) == replay(truth, time), (seed, turn, time)
        for entries in files:
            await merge(laptop, file_of(*entries))
        await merge(laptop, await export(db, site, tag=here.tag))
        for time in range(12):
            assert await there.state(time) == replay(truth, time), (seed, time)


def replay(truth, seconds):
    until = from_us(at(seconds)).isoformat()
    return {name: value for time, _, name, value in sorted(truth.values()) if time <= until}


async def test_a_file_as_people_save_it_gives_the_clean_files_result(db, site):
    text = file_of(entry(site, 1, None, "Süd")).decode()
    saved = [
        text.replace("\n", "\r\n").encode("utf-16"),
        text.encode("utf-8-sig"),
        text.rstrip().encode("cp1252"),
        b"\n" + text.replace("\n", " \n\n").encode(),
    ]
    assert [(await merge(db, data)).added for data in saved] == [1, 0, 0, 0]
    assert await Device(db, site).state() == {"damping": "Süd"}


async def test_a_damaged_file_is_refused_with_the_cause_and_adds_nothing(db, site, monkeypatch):
    await Device(db, site).polled((0, 1.0))
    _, own, _ = map(json.loads, (await export(db, site)).splitlines())
    del own["check"]
    withdrawal = own | {"id": ORIGIN, "source": "withdrawal", "withdraws": own["id"]}
    one, two = entry(site, 1, 1, 2), entry(site, 2, 2, 3)
    good = file_of(one, two)
    lines = good.splitlines(keepends=True)
    for data, cause in [
        (b"", "it is empty"),
        (b"time,old,new\n", "does not start as"),
        (bytes(range(256)), "does not start as"),
        (good.replace(b'"version":1', b'"version":2'), "version 2 of the format"),
        (good.replace(b'"new":3', b'"new":4'), "line 3 does not match its checksum"),
        (b"".join(lines[:1] + lines[2:]), "line 2 does not match its checksum"),
        (b"".join(lines[:3]), "cut short after line 3"),
        (good[:-20], "line 4 is damaged or cut short"),
        (good + good, "line 5"),
        (file_of(one, count=2), "wrong number"),
        (file_of(one, one), "line 3 repeats the id"),
        (file_of(one, two | {"tag": "a/b"}), "line 3: tag: the name 'a/b' holds '/'"),
        (file_of(one, two | {"new": float("nan")}), "line 3: new"),
        (file_of(one, two | {"new": 2**64 * 10**400}), "line 3"),
        (file_of(one, two | {"new": "\ud800"}), "line 3"),
        (file_of(one, two | {"user": "\0"}), "line 3: user"),
        (file_of(one, two | {"time": "2025-10-26T02:30:00"}), "line 3: time"),
        (file_of(one, two | {"time": "0001-01-01T00:00:00Z"}), "1970"),
        (file_of(one, entry(site, now() + 700, 2, 3)), "in the future"),
        (file_of(one, own | {"new": 9.0}), "differs from the one in the log"),
        (file_of(one, withdrawal), "withdraws one that it cannot"),
        (file_of(own, withdrawal), "withdraws one that was recorded here"),
    ]:
        why = await refusal(db, data)
        assert (why.startswith("invalid: the file cannot"), cause in why) == (True, True), why
    monkeypatch.setattr(_file, "MAX_TRANSACTIONS", 1)
    assert "more than 1 transactions" in await refusal(db, good)
    assert len(await Device(db, site).log()) == 1


async def test_each_site_in_the_file_must_be_allowed(db, site):
    file = file_of(entry(site, 1, 1, 2), entry(f"{site} 2", 1, 1, 2))
    why = await refusal(db, file, all_sites=False, sites=[site], preview=True)
    assert why == f"forbidden: this needs the role engineer at site {site} 2"
    assert (await merge(db, file, all_sites=False, sites=[site.upper(), f"{site} 2"])).added == 2


async def test_a_file_may_come_in_parts_which_are_bounded(db, site, monkeypatch):
    file = file_of(entry(site, 1, 1, 2))

    async def upload(*parts, user="Eve"):
        for part in parts:
            data = file[:100] if part == 1 else file[100:]
            await db.ask(methods.UPLOAD_PART, user=user, upload=site, part=part, data=data)

    await upload(2)
    assert "lacks its part 1" in await refusal(db, None, upload=site)
    await upload(1, 2, user="Mallory")
    assert (await refusal(db, None, upload=site)).startswith("not_found")
    await upload(2, 1, 1)
    assert (await merge(db, None, upload=site)).added == 1
    assert "parts 1 to 256" in await db.refusal(methods.UPLOAD_PART, upload=site, part=257)

    monkeypatch.setattr(_uploads, "MAX_PARTS_PER_USER", 2)
    third = {"user": "Mallory", "upload": site, "part": 3}
    assert (await db.refusal(methods.UPLOAD_PART, **third)).startswith("busy")
    await db.sql("UPDATE upload_parts SET received = received - interval '61 minutes'")
    await db.ask(methods.UPLOAD_PART, **third)
