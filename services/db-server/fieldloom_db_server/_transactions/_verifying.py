"""Checks the chained logs, a bounded stretch at a time."""

import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from fieldloom.bus import BusError, Code
from fieldloom.v1 import logs_pb2 as pb
from fieldloom_db_server._audit import AUDIT
from fieldloom_db_server._chain import START, Chain, Head, row_hash
from fieldloom_db_server._connections import Connection, one_value
from fieldloom_db_server._cursors import decode_cursor, encode_cursor
from fieldloom_db_server._database import Database
from fieldloom_db_server._transactions._damage import FIRST, Inspection, Link
from fieldloom_db_server._transactions._table import TRANSACTIONS

ROWS_AT_ONCE = 1000
STEP_S = 5.0
MAX_NOTED = 20

_DAMAGE_PER_STEP = 100
_LABEL_LENGTH = 120
_LOWEST = -(2**63)
_CHAINS = {chain.table: chain for chain in (TRANSACTIONS, AUDIT)}
_LABELS = {
    "transactions": "concat(site, '/', tag, '/', parameter, ' at ', time)",
    "audit": "concat(action, ' ', site, '/', target, ' at ', time)",
}
_PLACE = struct.Struct(">qqqq32s?q32s")


@dataclass
class _Progress:
    rows: int = 0
    damage: int = 0
    start: int = _LOWEST
    last: Link = FIRST
    first_head: Head | None = None
    """That of the transactions, once they are done."""

    @classmethod
    def parse(cls, cursor: str) -> Self:
        packed = decode_cursor("logs", cursor, f"([0-9a-f]{{{2 * _PLACE.size}}})")[1]
        rows, damage, start, number, digest, sound, *head = _PLACE.unpack(bytes.fromhex(packed))
        if not (0 <= rows < 2**62 and 0 <= damage < 2**62):
            raise BusError(Code.INVALID, "the cursor is not one that this list gave")
        first_head = Head(*head) if head[0] >= 0 else None
        return cls(rows, damage, start, Link(number, b"", digest, sound), first_head)

    @property
    def cursor(self) -> str:
        last = self.last.number, self.last.hash, self.last.sound
        head = self.first_head or Head(-1, START)
        place = _PLACE.pack(self.rows, self.damage, self.start, *last, *head)
        return encode_cursor("logs", place.hex())


async def verify_logs(database: Database, request: pb.VerifyLogsRequest) -> pb.VerifyLogsResponse:
    _check(request.noted)
    response = pb.VerifyLogsResponse()
    progress = _Progress.parse(request.cursor) if request.cursor else _Progress()
    until = time.monotonic() + STEP_S
    while not response.heads:
        chain = AUDIT if progress.first_head else TRANSACTIONS
        async with database.searching() as connection:
            damage, head = await _check_stretch(connection, chain, progress)
            if head is not None:
                damage += await _check_noted(connection, chain, request.noted)
        response.damage.extend(damage)
        progress.damage += len(damage)
        if head is not None and progress.first_head:
            for log, (number, digest) in zip(_CHAINS, (progress.first_head, head), strict=True):
                response.heads.add(log=log, number=number, hash=digest)
        elif head is not None:
            progress.first_head, progress.start, progress.last = head, _LOWEST, FIRST
        elif time.monotonic() > until or len(response.damage) >= _DAMAGE_PER_STEP:
            response.next_cursor = progress.cursor
            break
    response.rows_checked, response.damage_count = progress.rows, progress.damage
    return response


async def _check_stretch(
    connection: Connection, chain: Chain, progress: _Progress
) -> tuple[list[pb.Damage], Head | None]:
    """Also the log's last row, if this stretch reaches it."""
    async with connection.transaction():
        # Rows that are appended meanwhile must not seem to lie beyond the head.
        await connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        head = await chain.head(connection)
        cursor = await connection.execute(
            f"""
            SELECT number AS place, previous, hash, left({_LABELS[chain.table]}, %s), {chain.hashed}
            FROM {chain.table} WHERE number >= %s ORDER BY place FETCH FIRST %s ROWS WITH TIES
            """,
            [_LABEL_LENGTH, progress.start, ROWS_AT_ONCE],
            binary=True,
        )
        rows = await cursor.fetchall()
    inspection = Inspection(chain.table, head, progress.last)
    for row in rows:
        inspection.take(_link(row))
    progress.rows += len(rows)
    progress.last = inspection.last
    if len(rows) >= ROWS_AT_ONCE and rows[-1][0] < 2**63 - 1:
        progress.start = rows[-1][0] + 1
        return inspection.damage, None
    inspection.finish()
    return inspection.damage, Head(inspection.last.number, inspection.last.hash)


def _link(row: Sequence[Any]) -> Link:
    number, previous, digest, label = row[:4]
    previous, digest = previous or b"", digest or b""
    return Link(number, previous, digest, row_hash(previous, row[4:]) == digest, label)


async def _check_noted(
    connection: Connection, chain: Chain, noted: Sequence[pb.LogHead]
) -> list[pb.Damage]:
    damage = []
    query = f"SELECT hash FROM {chain.table} WHERE number = %s"
    for head in (head for head in noted if head.log == chain.table):
        found = await one_value(connection, query, [head.number]) if head.number else START
        if found != head.hash:
            state = "is gone" if found is None else "has another hash than was noted"
            damage.append(
                pb.Damage(
                    log=head.log,
                    kind=pb.DAMAGE_KIND_REWRITTEN,
                    first=min(1, head.number),
                    last=head.number,
                    text=f"{head.log}: row {head.number} {state}, so this is not the log that "
                    "the head was noted from, or it was rewritten or cut short since",
                )
            )
    return damage


def _check(noted: Sequence[pb.LogHead]) -> None:
    if len(noted) > MAX_NOTED:
        raise BusError(Code.INVALID, f"one check takes at most {MAX_NOTED} heads")
    if any(h.log not in _CHAINS or h.number < 0 or len(h.hash) != len(START) for h in noted):
        raise BusError(Code.INVALID, "a head is a log's name, a row's number and its SHA-256 hash")
