"""The hash chains, against someone who can write to the tables."""

import asyncio
import contextlib
import uuid

import pytest
import pytest_asyncio
from psycopg import errors

from db_server.changes import Device
from db_server.rig import at
from fieldloom.bus import methods
from fieldloom.v1 import logs_pb2 as pb
from fieldloom.v1.audit_pb2 import AuditRecord
from fieldloom_db_server import _schema
from fieldloom_db_server._audit import AUDIT
from fieldloom_db_server._chain import row_hash
from fieldloom_db_server._transactions import _verifying
from fieldloom_db_server._transactions._table import TRANSACTIONS

module_loop = pytest.mark.asyncio(loop_scope="module")
both_logs = pytest.mark.parametrize("chain", [TRANSACTIONS, AUDIT], ids=lambda chain: chain.table)

ALTERED = {
    "text": "{0} || 'x'",
    "bytea": "{0} || 'x'",
    "boolean": "NOT {0}",
    "uuid": "gen_random_uuid()",
    "timestamp with time zone": "{0} + interval '1 microsecond'",
}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def device(db):
    device = Device(db, "north")
    for value in range(1, 9):
        await device.write(2 * value, value - 1, value)
    return device


@pytest.fixture(autouse=True)
def _short_steps(monkeypatch):
    monkeypatch.setattr(_verifying, "ROWS_AT_ONCE", 4)
    monkeypatch.setattr(_verifying, "STEP_S", 0)


async def verify(db, *noted):
    """The damage in brief, and the last step's answer."""
    found, cursor = [], ""
    while True:
        step = await db.ask(methods.VERIFY_LOGS, noted=noted, cursor=cursor)
        for one in step.damage:
            kind = pb.DamageKind.Name(one.kind).removeprefix("DAMAGE_KIND_").lower()
            found.append((one.log, kind, one.first, one.last))
        if not (cursor := step.next_cursor):
            assert step.damage_count == len(found)
            return found, step


async def tamper(db, table, statement):
    await db.sql(
        f"ALTER TABLE {table} DISABLE TRIGGER append_only; {statement}; "
        f"ALTER TABLE {table} ENABLE ALWAYS TRIGGER append_only"
    )


@contextlib.asynccontextmanager
async def restoring(db):
    tables = ("transactions", "audit", "chain_heads")
    await db.sql("; ".join(f"CREATE TABLE kept_{t} AS SELECT * FROM {t}" for t in tables))
    try:
        yield
    finally:
        for t in tables:
            restore = f"DELETE FROM {t}; INSERT INTO {t} SELECT * FROM kept_{t}"
            await tamper(db, t, f"{restore}; DROP TABLE kept_{t}")


async def last_of(db, chain):
    return (await db.sql(f"SELECT max(number) FROM {chain.table}"))[0][0]


async def rehash(db, chain, *numbers):
    """As someone would who has read the documentation."""
    for number in numbers:
        [(previous, *fields)] = await db.sql(
            f"SELECT (SELECT hash FROM {chain.table} WHERE number = %s), {chain.hashed} "
            f"FROM {chain.table} WHERE number = %s",
            *(number - 1, number),
        )
        hashes = f"'\\x{previous.hex()}', '\\x{row_hash(previous, fields).hex()}'"
        update = f"UPDATE {chain.table} SET (previous, hash) = ({hashes}) WHERE number = {number}"
        await tamper(db, chain.table, update)


async def copy_row(db, chain, number, place):
    await db.sql(
        f"CREATE TEMPORARY TABLE one AS SELECT * FROM {chain.table} WHERE number = {number}; "
        f"UPDATE one SET (number, id) = ({place}, gen_random_uuid()); "
        f"INSERT INTO {chain.table} SELECT * FROM one"
    )


@module_loop
async def test_untouched_logs_are_intact_also_while_they_grow(db, device):
    growing = asyncio.gather(*(Device(db, "north", f"T-{n}").write(1, 0, 1) for n in range(6)))
    while not growing.done():
        assert (await verify(db))[0] == []
    await growing
    damage, end = await verify(db)
    assert [head.log for head in end.heads] == ["transactions", "audit"]
    assert (damage, end.rows_checked) == ([], sum(head.number for head in end.heads))
    await device.write(100, 8, 9)
    assert (await verify(db, *end.heads))[0] == []


@module_loop
async def test_the_database_refuses_to_change_the_transactions(db, device):
    for statement in (
        "UPDATE transactions SET new = '0'",
        "DELETE FROM transactions",
        "TRUNCATE transactions",
        "DELETE FROM standing_transactions",
        "SET session_replication_role = replica; DELETE FROM chain_heads",
    ):
        with pytest.raises(errors.InsufficientPrivilege, match="is append-only"):
            await db.sql(statement)


@module_loop
@both_logs
async def test_a_change_to_any_column_names_its_row(db, device, chain):
    columns = await db.sql(
        "SELECT column_name, data_type FROM information_schema.columns "
        "WHERE (table_schema, table_name) = ('fieldloom', %s) AND column_name <> 'number'",
        chain.table,
    )
    last = await last_of(db, chain)
    for start in range(0, len(columns), last):
        async with restoring(db):
            rows = list(zip(range(last, 0, -1), columns[start:], strict=False))
            updates = [
                f"UPDATE {chain.table} SET {name} = {ALTERED[kind].format(name)} WHERE number = {n}"
                for n, (name, kind) in rows
            ]
            await tamper(db, chain.table, "; ".join(updates))
            assert (await verify(db))[0] == [(chain.table, "changed", n, n) for n, _ in rows[::-1]]


@module_loop
@both_logs
async def test_removed_rows_are_named_and_stay_missed(db, device, chain):
    last, log = await last_of(db, chain), chain.table
    async with restoring(db):
        await tamper(db, log, f"DELETE FROM {log} WHERE number IN (1, 4, 5, {last})")
        missed = [(log, "removed", 1, 1), (log, "removed", 4, 5), (log, "removed", last, last)]
        assert (await verify(db))[0] == missed
        await device.write(200, 0, 1, uuid.uuid4().hex)
        assert (await verify(db))[0] == missed
    async with restoring(db):
        await tamper(db, log, f"TRUNCATE {log}")
        assert (await verify(db))[0] == [(log, "removed", 1, last)]
        await tamper(db, "chain_heads", f"DELETE FROM chain_heads WHERE log = '{log}'")
        assert (await verify(db))[0] == [(log, "removed", 0, 0)]


@module_loop
@both_logs
async def test_inserted_rows_are_named_and_do_not_stop_the_log(db, device, chain, monkeypatch):
    last, log = await last_of(db, chain), chain.table
    async with restoring(db):
        for place in (0, last + 1):
            await copy_row(db, chain, 2, place)
        await rehash(db, chain, last + 1)
        inserted = [(log, "inserted", 0, 0), (log, "inserted", last + 1, last + 1)]
        assert (await verify(db))[0] == inserted
        await device.write(200, 0, 1, uuid.uuid4().hex)
        monkeypatch.setattr(_verifying, "ROWS_AT_ONCE", 1000)
        assert (await verify(db))[0] == inserted


@module_loop
@both_logs
async def test_a_rewritten_chain_shows_only_against_a_noted_head(db, device, chain):
    last, log = await last_of(db, chain), chain.table
    noted = (await verify(db))[1].heads
    async with restoring(db):
        await tamper(db, log, f"UPDATE {log} SET user_name = 'eve' WHERE number = {last - 1}")
        for number in (last - 1, last):
            await rehash(db, chain, number)
            assert (await verify(db))[0] == [(log, "changed", number, number)]
        await db.sql(
            f"UPDATE chain_heads SET hash = (SELECT hash FROM {log} WHERE number = %s) "
            "WHERE log = %s",
            *(last, log),
        )
        assert (await verify(db))[0] == []
        assert (await verify(db, *noted))[0] == [(log, "rewritten", 1, last)]


@module_loop
async def test_nonsense_in_a_row_is_named_and_stops_nothing(db, device):
    async with restoring(db):
        await tamper(db, "transactions", "UPDATE transactions SET new = '[' WHERE number = 9")
        await tamper(db, "audit", "UPDATE audit SET time = 'infinity' WHERE number = 3")
        step = await db.ask(methods.VERIFY_LOGS)
        while not step.damage:
            step = await db.ask(methods.VERIFY_LOGS, cursor=step.next_cursor)
        assert step.damage[0].text.startswith("transactions: row 9 was changed (north/FT-1/damping")
        assert (await verify(db))[0][1:] == [("audit", "changed", 3, 3)]
        await device.polled((17, 4.0))
        assert await device.log(from_us=at(17), to_us=at(17)) == [(17, "[", 4.0, "external")]


@module_loop
async def test_a_wrong_head_or_cursor_is_refused(db):
    assert "hash" in await db.refusal(methods.VERIFY_LOGS, noted=[pb.LogHead(log="audit")])
    assert "cursor" in await db.refusal(methods.VERIFY_LOGS, cursor="x")


async def test_audit_records_from_before_the_chain_are_chained(rig, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_schema, "MIGRATIONS", _schema.MIGRATIONS[:4])
        async with rig.connect() as connection:
            await _schema.migrate(connection)
    for number in (1, 2):
        record = AuditRecord(id=str(number), user="Zoë", site="süd")
        await rig.sql(
            "INSERT INTO audit VALUES "
            "(%s, DEFAULT, now(), %s, 'süd', '', 'Zoë', '', 'süd', '', 'a', '', 'done', '', %s)",
            *(number, record.id, record.SerializeToString()),
        )
    async with rig.serve():
        await Device(rig, "süd").write(1, 0, 1)
        damage, end = await verify(rig)
        assert (damage, end.heads[1].number >= 4) == ([], True)
