"""Locks and the leases of runs, with the test playing device-server."""

import asyncio
import uuid

import pytest

from db_server.changes import ADA, Device
from fieldloom.bus import BusError, methods
from fieldloom.events import EventKind
from fieldloom.v1 import runs_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor
from fieldloom_db_server._locks import _holding, _runs, _serving
from support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")

BOB = Actor(user="Bob")


def locking(site, block="", actor=ADA, **more):
    return {
        "site": site,
        "tag": "FT-1",
        "block": block,
        "actor": actor,
        "duration_ms": 60_000,
    } | more


async def standing(db, site, **more):
    return await db.every(methods.LIST_LOCKS, "locks", sites=[site], **more)


async def told(db, site, count):
    async def events():
        found = await db.every(methods.LIST_EVENTS, "events", sites=[site])
        return len(found) >= count and [EventKind(event.kind).word for event in found]

    return await eventually(events)


def beginning(site, tag="FT-1", actor=ADA):
    run = pb.MethodRun(id=uuid.uuid4().hex, site=site, tag=tag, label="Loop test", actor=actor)
    return {"run": run, "progress": pb.RunProgress(changed=True), "replica": uuid.uuid4().hex}


async def once_in(db, run, state):
    async def look():
        found = (await db.ask(methods.READ_RUN, site=run.site, tag=run.tag, id=run.id)).run
        return found.state == state and found

    return await eventually(look)


@pytest.mark.parametrize(
    ("held", "free", "locked"),
    [("AO", [["pid"], [""]], [["ao"], ["pid", "ao"], []]), ("", [], [["ao"], [""], []])],
)
async def test_what_a_lock_covers(db, site, held, free, locked):
    await db.ask(methods.TAKE_LOCK, **locking(site.upper(), held))
    device = Device(db, site, "ft-1")
    for blocks in locked:
        write = device.beginning({"x": 1}, actor=BOB, blocks=blocks)
        assert "is locked by Ada until" in await db.refusal(methods.BEGIN_WRITE, **write)
        await device.finish(await device.begin({}, actor=Actor(user="ADA"), blocks=blocks))
    for blocks in free:
        await device.finish(await device.begin({}, actor=BOB, blocks=blocks))
    for block in ("", "ao"):
        assert "by Ada" in await db.refusal(methods.TAKE_LOCK, **locking(site, block, BOB))


async def test_of_many_who_ask_at_once_one_gets_it(db, site):
    asking = (locking(site, actor=Actor(user=f"user {n}")) for n in range(12))
    answers = await asyncio.gather(
        *(db.ask(methods.TAKE_LOCK, **each) for each in asking), return_exceptions=True
    )
    assert [a.lock for a in answers if not isinstance(a, BusError)] == await standing(db, site)
    assert len(await standing(db, site)) == 1


async def test_no_lock_is_given_during_another_s_write(db, site):
    await Device(db, site).begin({"x": 1}, actor=BOB)
    assert "busy with a write by Bob" in await db.refusal(methods.TAKE_LOCK, **locking(site))


async def test_each_change_of_a_lock_is_audited_and_announced(db, site):
    first = (await db.ask(methods.TAKE_LOCK, **locking(site))).lock
    renewing = locking(site, actor=Actor(user="Ada"), duration_ms=120_000)
    again = (await db.ask(methods.TAKE_LOCK, **renewing)).lock
    assert (again.taken_us, again.holder.reason) == (first.taken_us, "too noisy")
    assert again.expires_us > first.expires_us
    await db.ask(methods.RELEASE_LOCK, site=site, tag="FT-1", actor=ADA)
    await db.ask(methods.TAKE_LOCK, **locking(site))
    await db.ask(methods.RELEASE_LOCK, site=site, tag="FT-1", actor=BOB, force=True)
    await db.ask(methods.TAKE_LOCK, **locking(site, duration_ms=1000))

    assert await told(db, site, 7) == ["locked", *["locked", "unlocked"] * 3]
    records = await db.every(methods.LIST_AUDIT, "records", sites=[site])
    assert [f"{record.user} {record.action}" for record in records] == [
        *("Ada lock", "Ada renew_lock", "Ada unlock", "Ada lock", "Bob break_lock", "Ada lock"),
        "fieldloom/platform expire_lock",
    ]
    assert await standing(db, site) == []


async def test_locks_and_runs_are_bounded_and_paged(db, site, name, monkeypatch):
    monkeypatch.setattr(_holding, "MAX_LOCKS_OF_USER", 3)
    monkeypatch.setattr(_runs, "MAX_RUNS_OF_USER", 1)
    actor = Actor(user=name)
    await db.ask(methods.BEGIN_RUN, **beginning(site, "Ä 1", actor))
    assert "at most 1 meth" in await db.refusal(methods.BEGIN_RUN, **beginning(site, "B", actor))
    for block in ("b", "a", "a"):
        await db.ask(methods.TAKE_LOCK, **locking(site, block, actor))
    assert "at most 3 locks" in await db.refusal(methods.TAKE_LOCK, **locking(site, "c", actor))
    assert "1s to 8h" in await db.refusal(methods.TAKE_LOCK, **locking(site, duration_ms=10**9))
    paged = await standing(db, site, limit=1)
    assert [(k.tag, k.block) for k in paged] == [("FT-1", "a"), ("FT-1", "b"), ("Ä 1", "")]


async def test_a_late_save_changes_nothing(db, site):
    run = (await db.ask(methods.BEGIN_RUN, **beginning(site))).run
    for sequence, state in ((2, pb.RUN_STATE_ASKING), (1, pb.RUN_STATE_COMPLETED)):
        run.state = state
        await db.ask(methods.SAVE_RUN, run=run, epoch=1, sequence=sequence)
    [stored] = await db.every(methods.LIST_RUNS, "runs", sites=[site])
    assert stored.state == pb.RUN_STATE_ASKING


async def test_a_replica_that_lost_its_lease_is_shut_out_and_time_ends_a_clean_up(
    db, site, monkeypatch
):
    monkeypatch.setattr(_serving, "LEASE_S", 0)
    monkeypatch.setattr(_serving, "_LONGEST_GAP_S", 3600)
    begun = beginning(site)
    run = (await db.ask(methods.BEGIN_RUN, **begun)).run
    await db.sql("UPDATE method_runs SET lease = now() WHERE id = %s", run.id)
    await once_in(db, run, pb.RUN_STATE_CLEANING_UP)

    async def adopt():
        answer = await db.ask(methods.TEND_RUNS, replica=uuid.uuid4().hex)
        return answer.adopted.id == run.id and answer

    adoption = await eventually(adopt)
    assert (adoption.epoch, adoption.progress.changed) == (2, True)
    assert not await adopt()
    assert not (await db.ask(methods.TEND_RUNS, replica=begun["replica"], ids=[run.id])).kept
    assert "taken over" in await db.refusal(methods.SAVE_RUN, run=run, epoch=1, sequence=1)
    device = Device(db, site)
    late = device.beginning({}, actor=Actor(user="Ada", run=run.id, run_epoch=1))
    assert "taken over" in await db.refusal(methods.BEGIN_WRITE, **late)
    adopter = Actor(user="Ada", run=run.id, run_epoch=2)
    await device.finish(await device.begin({}, actor=adopter))

    await db.ask(methods.RELEASE_LOCK, site=site, tag="FT-1", actor=BOB, force=True)
    assert "has not ended" in await db.refusal(methods.TAKE_LOCK, **locking(site, actor=BOB))
    [(minutes,)] = await db.sql(
        "SELECT extract(epoch FROM deadline - now()) / 60 FROM method_runs WHERE id = %s", run.id
    )
    assert 55 < minutes <= 60
    await db.sql("UPDATE method_runs SET deadline = now() WHERE id = %s", run.id)
    failed = await once_in(db, run, pb.RUN_STATE_CLEANUP_FAILED)
    assert failed.cleanup_problem.startswith("it was not possible in time: the device-server")
    assert await told(db, site, 4) == ["locked", "cleanup_delayed", "unlocked", "cleanup_failed"]
    too_late = device.beginning({}, actor=adopter)
    assert "has ended" in await db.refusal(methods.BEGIN_WRITE, **too_late)
    await db.ask(methods.TAKE_LOCK, **locking(site, actor=BOB))
