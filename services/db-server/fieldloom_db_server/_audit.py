"""The audit log, as `proto/fieldloom/v1/audit.proto` states it: append-only, and chained."""

from fieldloom.bus import BusError, Code
from fieldloom.names import MAX_PART_LENGTH
from fieldloom.v1 import audit_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor
from fieldloom_db_server._chain import Chain, Field
from fieldloom_db_server._columns import key_of, storable, time_or_none
from fieldloom_db_server._connections import Connection, Lock, one_value
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import RECORDS, Database
from fieldloom_db_server._listing import Where, read_page
from fieldloom_db_server._lock_check import check_locks

MAX_RECORD_BYTES = 2**16
MAX_TARGET_LENGTH = 400

AUDIT = Chain(
    "audit",
    (
        *("time", "id", "site_key", "target_key", "user_name", "computer", "site", "target"),
        *("action", "detail", "outcome", "command_id", "message"),
    ),
)

_OUTCOMES: dict[int, str] = {
    pb.AUDIT_OUTCOME_REQUESTED: "requested",
    pb.AUDIT_OUTCOME_DONE: "done",
    pb.AUDIT_OUTCOME_REJECTED: "rejected",
    pb.AUDIT_OUTCOME_NOT_SENT: "not_sent",
}


class Audit:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def record(self, request: pb.RecordAuditRequest) -> pb.RecordAuditResponse:
        async with self._database.transaction(RECORDS) as transaction:
            if request.unless_locked:
                device = key_of(request.record.site), key_of(request.record.target)
                await check_locks(transaction, device, Actor(user=request.record.user), ())
            await append_record(transaction, request.record)
        return pb.RecordAuditResponse()

    async def page(self, request: pb.ListAuditRequest) -> pb.ListAuditResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        backwards = request.newest_first
        listing = "audit backwards" if backwards else "audit"
        where = Where()
        where.sites(request.sites, request.all_sites)
        where.times(request.from_us, request.to_us)
        if request.target:
            where.add("target_key = %s", key_of(request.target))
        if request.cursor:
            start = int(decode_cursor(listing, request.cursor, r"(\d{1,18})")[1])
            where.add("number <= %s" if backwards else "number >= %s", start)
        async with self._database.searching() as connection:
            page = await read_page(
                connection, "audit", where, ["number"], limit, descending=backwards
            )
        return pb.ListAuditResponse(
            records=[pb.AuditRecord.FromString(message) for _, message in page.rows],
            next_cursor=encode_cursor(listing, str(page.following[0])) if page.following else "",
        )


async def append_record(transaction: Connection, record: pb.AuditRecord) -> None:
    """Call this last in a transaction: from here to the commit, every other record waits."""
    _check(record)
    await Lock.AUDIT.take(transaction)
    known = await one_value(transaction, "SELECT message FROM audit WHERE id = %s", [record.id])
    if known is None:
        await AUDIT.append(transaction, [_row(record)])
    elif pb.AuditRecord.FromString(known) != record:
        raise BusError(Code.CONFLICT, f"another audit record has the id {record.id!r}")


def _row(record: pb.AuditRecord) -> tuple[Field, ...]:
    return (
        time_or_none(record.time_us),
        record.id,
        key_of(record.site),
        key_of(record.target),
        *map(storable, (record.user, record.computer, record.site, record.target)),
        *map(storable, (record.action, record.detail)),
        _OUTCOMES.get(record.outcome, "unknown"),
        storable(record.command_id),
        record.SerializeToString(),
    )


def _check(record: pb.AuditRecord) -> None:
    """What a record says is never a cause to refuse it."""
    if not (0 < len(record.id) <= MAX_PART_LENGTH and record.id.isprintable()):
        problem = f"needs an id of 1 to {MAX_PART_LENGTH} visible characters"
    elif time_or_none(record.time_us) is None:
        problem = "needs a time within the years 1970 to 9999"
    elif not (record.user and record.action):
        problem = "needs a user and an action"
    elif len(record.site) > MAX_PART_LENGTH:
        problem = f"has a site of at most {MAX_PART_LENGTH} characters"
    elif len(record.target) > MAX_TARGET_LENGTH:
        problem = f"has a target of at most {MAX_TARGET_LENGTH} characters"
    elif record.ByteSize() > MAX_RECORD_BYTES:
        problem = f"takes at most {MAX_RECORD_BYTES:,} bytes"
    else:
        return
    raise BusError(Code.INVALID, f"an audit record {problem}")
