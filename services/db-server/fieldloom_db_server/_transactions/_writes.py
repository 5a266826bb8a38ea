"""Open writes: one at a time for each device, and none past its deadline."""

from fieldloom.bus import BusError, Code
from fieldloom.clock import SECOND_US, from_us, to_us
from fieldloom.v1 import transactions_pb2 as pb
from fieldloom_db_server._audit import append_record
from fieldloom_db_server._columns import checked_key
from fieldloom_db_server._connections import Connection, database_now_us, one_value
from fieldloom_db_server._database import WRITES, Database
from fieldloom_db_server._lock_check import check_locks
from fieldloom_db_server._transactions._doubts import add_doubts
from fieldloom_db_server._transactions._write_audit import outcome_line, request_line
from fieldloom_db_server._transactions._write_checks import check_beginning

OVERDUE = "state = 'open' AND deadline < now()"

_LONGEST_US = 180 * SECOND_US
_CLOCK_SLACK_US = 10 * SECOND_US
_DEVICE_LOCKS = 0x464C4D32  # "FLM2"
_EXPIRED = "the write expired before it could be recorded, and was not sent"


async def hold_device(transaction: Connection, site_key: str, tag_key: str) -> None:
    """Until the transaction ends, no write of this device begins. Take it before any `Lock`."""
    await transaction.execute(
        "SELECT pg_advisory_xact_lock(%s, hashtext(%s))", [_DEVICE_LOCKS, f"{site_key}/{tag_key}"]
    )


async def begin_write(database: Database, request: pb.BeginWriteRequest) -> pb.BeginWriteResponse:
    check_beginning(request)
    device = checked_key(request.site, "site"), checked_key(request.tag, "tag")
    async with database.transaction(WRITES) as transaction:
        await hold_device(transaction, *device)
        if await one_value(transaction, "SELECT true FROM writes WHERE id = %s", [request.id]):
            raise BusError(Code.REPEATED, f"a write with the id {request.id!r} was made before")
        now_us = await database_now_us(transaction)
        if request.deadline_us > now_us + _LONGEST_US + _CLOCK_SLACK_US:
            raise BusError(Code.INVALID, "a write's deadline is at most 3 minutes ahead")
        if expired := request.deadline_us <= now_us:
            await _insert(transaction, request, device, "finished")
            line = outcome_line(request, pb.WRITE_OUTCOME_NOT_SENT, _EXPIRED)
        else:
            await _admit(transaction, request, device)
            await _insert(transaction, request, device, "open")
            line = request_line(request)
        await append_record(transaction, line)
    if expired:
        raise BusError(Code.INVALID, _EXPIRED)
    return pb.BeginWriteResponse()


async def _admit(
    transaction: Connection, request: pb.BeginWriteRequest, device: tuple[str, str]
) -> None:
    """Raise for whatever forbids this write now. The device is held, so the answer stays true."""
    await check_locks(transaction, device, request.actor, request.blocks)
    cursor = await transaction.execute(
        """
        SELECT deadline < now(), begun, message FROM writes
        WHERE (site_key, tag_key) = (%s, %s) AND state = 'open' FOR UPDATE
        """,
        device,
    )
    for overdue, begun, message in await cursor.fetchall():
        other = pb.BeginWriteRequest.FromString(message)
        if not overdue:
            busy = f"{request.site}/{request.tag} is busy with a write by {other.actor.user}"
            raise BusError(Code.BUSY, busy)
        await _close_as_unknown(transaction, other, to_us(begun))


async def close_an_overdue_write(transaction: Connection) -> None:
    cursor = await transaction.execute(
        f"SELECT begun, message FROM writes WHERE {OVERDUE} LIMIT 1 FOR UPDATE"
    )
    for begun, message in await cursor.fetchall():
        await _close_as_unknown(transaction, pb.BeginWriteRequest.FromString(message), to_us(begun))


async def _close_as_unknown(
    transaction: Connection, write: pb.BeginWriteRequest, begun_us: int
) -> None:
    await transaction.execute("UPDATE writes SET state = 'overdue' WHERE id = %s", [write.id])
    parameters = [setting.parameter for setting in write.requested]
    await add_doubts(transaction, write, parameters, begun_us=begun_us)
    silence = "no outcome was reported by the deadline"
    await append_record(transaction, outcome_line(write, pb.WRITE_OUTCOME_UNSPECIFIED, silence))


async def _insert(
    transaction: Connection, request: pb.BeginWriteRequest, device: tuple[str, str], state: str
) -> None:
    cursor = await transaction.execute(
        """
        INSERT INTO writes (id, site_key, tag_key, begun, deadline, state, message)
        VALUES (%s, %s, %s, now(), %s, %s, %b) ON CONFLICT (id) DO NOTHING
        """,
        [request.id, *device, from_us(request.deadline_us), state, request.SerializeToString()],
    )
    if not cursor.rowcount:
        raise BusError(Code.REPEATED, f"a write with the id {request.id!r} was made before")
