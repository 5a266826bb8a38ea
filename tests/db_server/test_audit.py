import asyncio
import uuid

import pytest
from psycopg import errors

from db_server.rig import at
from fieldloom.bus.methods import LIST_AUDIT, RECORD_AUDIT
from fieldloom.v1 import audit_pb2 as pb

pytestmark = pytest.mark.asyncio(loop_scope="module")


def record(site, **fields):
    usual = {"id": uuid.uuid4().hex, "time_us": at(0), "user": "ada", "action": "hart_command"}
    return pb.AuditRecord(site=site, **usual | fields)


async def listed(db, *sites, **fields):
    return await db.every(LIST_AUDIT, "records", sites=sites, **fields)


async def test_a_record_is_kept_whole_and_once(db, site):
    texts = dict.fromkeys(("user", "computer", "target", "detail", "command_id"), "a\0'b\n")
    odd = record(site, outcome=pb.AUDIT_OUTCOME_NOT_SENT, **texts)
    await asyncio.gather(*[db.ask(RECORD_AUDIT, record=odd) for _ in range(3)])
    assert (await db.refusal(RECORD_AUDIT, record=record(site, id=odd.id))).startswith("conflict")
    assert await listed(db, site, target="A\0'B\n") == await listed(db, site) == [odd]
    plain = await db.sql("SELECT user_name, action, outcome FROM audit WHERE site = %s", site)
    assert plain == [("a\ufffd'b\n", "hart_command", "not_sent")]


async def test_the_list_is_in_the_order_of_recording_filtered_and_paged(db, site):
    records = [record(site, time_us=at(-n), target=f"FT-{n % 2}") for n in range(5)]
    elsewhere, central = record(f"{site} 2", target="FT-1"), record("")
    for one in (*records, elsewhere, central):
        await db.ask(RECORD_AUDIT, record=one)
    assert await listed(db, site.upper(), limit=2) == records
    assert await listed(db, site, limit=2, newest_first=True) == records[::-1]
    assert await listed(db, site, elsewhere.site, target="ft-1") == [*records[1::2], elsewhere]
    assert await listed(db, site, from_us=at(-3), to_us=at(-2)) == records[2:4]
    assert (await listed(db, all_sites=True))[-2:] == [elsewhere, central]
    assert await listed(db) == []
    cursor = (await db.ask(LIST_AUDIT, sites=[site], limit=1)).next_cursor
    assert "cursor" in await db.refusal(LIST_AUDIT, cursor=cursor, newest_first=True)


async def test_replicas_number_the_records_without_a_gap(db, site):
    records = [record(site, detail="x" * 60_000) for _ in range(20)]
    async with db.serve():
        await asyncio.gather(*[db.ask(RECORD_AUDIT, record=one) for one in records * 2])
    assert sorted(one.id for one in await listed(db, site)) == sorted(one.id for one in records)
    assert await db.sql("SELECT min(number), max(number) - count(*) FROM audit") == [(1, 0)]


async def test_the_database_refuses_to_change_the_log_even_for_a_superuser(db, site):
    await db.ask(RECORD_AUDIT, record=(kept := record(site)))
    for statement in (
        "UPDATE audit SET user_name = 'eve'",
        "DELETE FROM audit",
        "TRUNCATE audit",
        "INSERT INTO audit SELECT * FROM audit ON CONFLICT (id) DO UPDATE SET detail = ''",
        "SET session_replication_role = replica; DELETE FROM audit",
    ):
        with pytest.raises(errors.InsufficientPrivilege, match="audit is append-only"):
            await db.sql(statement)
    assert await listed(db, site) == [kept]


async def test_what_is_no_record_is_refused_with_its_cause(db, site):
    for wrong, cause in [
        (record(site, id=""), "an id"),
        (record(site, id="\0"), "an id"),
        (record(site, time_us=0), "a time"),
        (record(site, time_us=2**63 - 1), "a time"),
        (record(site, user=""), "a user"),
        (record("x" * 129), "128"),
        (record(site, target="x" * 401), "400"),
        (record(site, detail="x" * 2**16), "65,536"),
    ]:
        why = await db.refusal(RECORD_AUDIT, record=wrong)
        assert (why.startswith("invalid"), cause in why) == (True, True), why
    assert await listed(db, site) == []
