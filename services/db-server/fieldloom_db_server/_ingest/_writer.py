"""Stores batches. The key of the samples table is all that it takes to store nothing twice."""

import contextlib
from collections.abc import Sequence

from prometheus_client import Counter, Histogram
from psycopg import errors

from fieldloom.clock import SECOND_US, now_us
from fieldloom.samples import Group
from fieldloom_db_server._connections import Connection, database_now_us, describe
from fieldloom_db_server._ingest._layouts import LayoutKey, Layouts, StoredLayout
from fieldloom_db_server._ingest._rows import COPY_COLUMNS, Rows, build_rows
from fieldloom_db_server._ingest._screening import Screened, screen, without_values
from fieldloom_db_server._ingest._set_aside import (
    CONTENT_ERRORS,
    Cause,
    Complaint,
    Message,
    SetAside,
)
from fieldloom_db_server._ingest._spans import extend_spans
from fieldloom_db_server._partitions import Partitions, open_partitions
from fieldloom_db_server._retention import Clocks, Retention
from fieldloom_db_server._transactions import observe_polls

_STORED = Counter("fieldloom_samples_stored", "Rows added to history")
_REPEATED = Counter("fieldloom_samples_repeated", "Samples that history held already")
_LAG = Histogram(
    "fieldloom_ingest_lag_seconds",
    "From the oldest poll of a commit to that commit",
    buckets=(0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600, 3600, 86400),
)
_SET_ASIDE = Counter("fieldloom_batches_set_aside", "Batches not stored in full", ["cause"])
for _cause in Cause:
    _SET_ASIDE.labels(_cause)


class SampleWriter:
    def __init__(self, connection: Connection, retention: Retention) -> None:
        self.connection = connection
        self._retention = retention
        self._layouts = Layouts(connection)
        self._set_aside = SetAside(connection, "samples", _SET_ASIDE)
        self._partitions: Partitions | None = None

    async def store(self, messages: Sequence[Message]) -> None:
        now = Clocks(now_us(), await database_now_us(self.connection))
        accepted_us = self._retention.accepted_us(now)
        batches = [screen(message, accepted_us) for message in messages]
        complaints = [batch.complaint for batch in batches if batch.complaint]
        try:
            await self._commit(batches)
        except CONTENT_ERRORS:
            self._partitions = None  # Another replica may have dropped one.
            for message, batch in zip(messages, batches, strict=True):
                try:
                    await self._commit([batch])
                except CONTENT_ERRORS as error:
                    complaints.insert(0, Complaint(message, Cause.REJECTED, describe(error)))
                    with contextlib.suppress(*CONTENT_ERRORS):
                        await self._commit([without_values(batch)])
        await self._set_aside.add(complaints)

    async def _commit(self, batches: Sequence[Screened]) -> None:
        groups = [group for batch in batches for group in batch.groups]
        if not groups:
            return
        keys = [LayoutKey(b.site, g.tag, g.layout.serialized) for b in batches for g in b.groups]
        layouts = await self._layouts.find(set(keys))
        polls = [(layouts[key], group) for key, group in zip(keys, groups, strict=True)]
        rows = build_rows(polls)
        if self._partitions is None:
            width_days = self._retention.partition_days
            self._partitions = await open_partitions(self.connection, width_days)
        await self._partitions.provide(rows.days)
        try:
            stored = await self._write(batches, rows, polls, sifting=False)
        except errors.UniqueViolation:
            stored = await self._write(batches, rows, polls, sifting=True)
        _STORED.inc(stored)
        _REPEATED.inc(rows.size - stored)
        _LAG.observe(max(now_us() - min(group.time_us for group in groups), 0) / SECOND_US)

    async def _write(
        self,
        batches: Sequence[Screened],
        rows: Rows,
        polls: Sequence[tuple[StoredLayout, Group]],
        *,
        sifting: bool,
    ) -> int:
        """Spans come last, so that replicas hold their locks only for a moment."""
        stored = rows.size
        async with self.connection.transaction():
            if sifting:
                stored = await self._sift(rows)
            elif rows.size:
                await self._copy(rows, "samples")
            await observe_polls(self.connection, [(batch.site, batch.groups) for batch in batches])
            await extend_spans(self.connection, polls)
        return stored

    async def _sift(self, rows: Rows) -> int:
        """The slower way, for rows of which some are there already. COPY cannot skip those."""
        await self.connection.execute(
            "CREATE TEMPORARY TABLE IF NOT EXISTS arrivals (LIKE samples) ON COMMIT DELETE ROWS"
        )
        await self._copy(rows, "arrivals")
        cursor = await self.connection.execute(
            "INSERT INTO samples SELECT * FROM arrivals ON CONFLICT (point_id, time) DO NOTHING"
        )
        return cursor.rowcount

    async def _copy(self, rows: Rows, table: str) -> None:
        statement = f"COPY {table} ({COPY_COLUMNS}) FROM STDIN (FORMAT BINARY)"
        async with self.connection.cursor() as cursor, cursor.copy(statement) as copy:
            await copy.write(rows.data)
