"""What configurations and plans share: their limits, their cursors and their audit lines."""

import uuid
from collections.abc import Sequence
from urllib.parse import quote, unquote

from fieldloom.bus import BusError, Code
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1.transactions_pb2 import Actor, Setting
from fieldloom.values import value_from_proto
from fieldloom_db_server._audit import append_record
from fieldloom_db_server._columns import checked_key, storable
from fieldloom_db_server._connections import Connection, database_now_us
from fieldloom_db_server._cursors import decode_cursor, encode_cursor

_MAX_REASON_LENGTH = 1000
_MAX_DETAIL_LENGTH = 4000


def check_settings(settings: Sequence[Setting], most: int, most_bytes: int) -> None:
    if not 0 < len(settings) <= most:
        raise BusError(Code.INVALID, f"expected 1 to {most:,} settings, not {len(settings):,}")
    if sum(each.ByteSize() for each in settings) > most_bytes:
        raise BusError(Code.INVALID, f"the settings take more than {most_bytes:,} bytes")
    seen = set()
    for each in settings:
        if (key := checked_key(each.parameter, "parameter")) in seen:
            raise BusError(Code.INVALID, f"{each.parameter} is given twice")
        if value_from_proto(each.value) is None:
            raise BusError(Code.INVALID, f"{each.parameter}: expected a value")
        seen.add(key)


async def audit_line(
    transaction: Connection,
    actor: Actor,
    site: str,
    target: str,
    action: str,
    detail: str,
    outcome: "audit.AuditOutcome.ValueType" = audit.AUDIT_OUTCOME_DONE,
    command_id: str = "",
) -> None:
    """Call it last in a transaction. It refuses a nameless actor, or too long a reason."""
    if len(actor.reason) > _MAX_REASON_LENGTH:
        raise BusError(Code.INVALID, f"a reason has at most {_MAX_REASON_LENGTH:,} characters")
    record = audit.AuditRecord(
        id=uuid.uuid4().hex,
        time_us=await database_now_us(transaction),
        user=actor.user,
        computer=actor.computer,
        site=site,
        target=target,
        action=action,
        detail=detail[:_MAX_DETAIL_LENGTH] + (actor.reason and f"; reason: {actor.reason}"),
        outcome=outcome,
        command_id=command_id,
    )
    await append_record(transaction, record)


def keys_cursor(listing: str, keys: Sequence[object] | None) -> str:
    return encode_cursor(listing, "/".join(quote(str(key)) for key in keys)) if keys else ""


def cursor_keys(listing: str, cursor: str, *patterns: str) -> list[str]:
    place = decode_cursor(listing, cursor, "/".join(f"({each})" for each in patterns))
    return [storable(unquote(key)) for key in place.groups()]
