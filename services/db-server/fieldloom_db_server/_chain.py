"""Hash-chained logs. docs/transactions.md states the hash, which can never change."""

import hashlib
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, TypeAlias

from fieldloom.clock import to_us
from fieldloom_db_server._connections import Connection

Field: TypeAlias = str | bytes | datetime | None

START = bytes(32)
"""What the first row has for the hash of the row before it."""

_LENGTH = struct.Struct(">i").pack
_NULL = _LENGTH(-1)


class Head(NamedTuple):
    number: int
    hash: bytes


def row_hash(previous: bytes, fields: Iterable[Field]) -> bytes:
    parts = [previous]
    for field in fields:
        if isinstance(field, datetime):
            field = str(to_us(field))
        data = field.encode() if isinstance(field, str) else field
        parts.append(_NULL if data is None else _LENGTH(len(data)) + data)
    return hashlib.sha256(b"".join(parts)).digest()


@dataclass(frozen=True)
class Chain:
    table: str
    columns: tuple[str, ...]
    """All but `number`, `recorded`, `previous` and `hash`, in the order of hashing."""

    @property
    def hashed(self) -> str:
        """The SQL that selects the hashed fields, in a form that loads whatever they hold."""
        return ", ".join(map(_as_hashed, ("number", "recorded", *self.columns)))

    async def head(self, connection: Connection) -> Head | None:
        cursor = await connection.execute(
            "SELECT number, hash FROM chain_heads WHERE log = %s", [self.table]
        )
        row = await cursor.fetchone()
        return None if row is None else Head(*row)

    async def append(self, transaction: Connection, rows: Sequence[Sequence[Field]]) -> None:
        """The caller holds the log's `Lock`. Damage neither stops the log nor is covered up."""
        if not rows:
            return
        number, previous = await self.head(transaction) or Head(0, START)
        cursor = await transaction.execute(
            f"""
            SELECT clock_timestamp(), CASE
                WHEN EXISTS (SELECT FROM {self.table} WHERE number BETWEEN %s AND %s)
                THEN (SELECT max(number) FROM {self.table})
            END
            """,
            [number + 1, number + len(rows)],
        )
        [(recorded, in_the_way)] = await cursor.fetchall()
        number = in_the_way or number
        columns = ", ".join(("number", "recorded", *self.columns, "previous", "hash"))
        async with cursor.copy(f"COPY {self.table} ({columns}) FROM STDIN") as copy:
            for row in rows:
                number += 1
                fields = (str(number), recorded, *row)
                digest = row_hash(previous, fields)
                await copy.write_row((*fields, previous, digest))
                previous = digest
        await transaction.execute(
            """
            INSERT INTO chain_heads VALUES (%s, %s, %s)
            ON CONFLICT (log) DO UPDATE SET (number, hash) = (excluded.number, excluded.hash)
            """,
            [self.table, number, previous],
        )


def _as_hashed(column: str) -> str:
    if column in ("recorded", "time"):
        return f"round(extract(epoch FROM {column}) * 1000000)::text"
    return column if column == "message" else f"{column}::text"
