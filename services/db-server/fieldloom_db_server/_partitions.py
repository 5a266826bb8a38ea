"""How the samples table is cut up by time: the one place that knows of TimescaleDB.

A database keeps the kind of table that it was made with.
"""

import re
from collections.abc import Set
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Protocol

import structlog
from psycopg import errors, sql

from fieldloom.clock import from_us, to_us
from fieldloom_db_server._connections import Connection, Lock, describe, one_value
from fieldloom_db_server._retention import DAY_US

_COMPRESS_AFTER = timedelta(days=1)
_NAME = re.compile(r"samples_(\d{8})_(\d+)d")

_log = structlog.get_logger()


class Partitions(Protocol):
    """Days count from 1970-01-01, in UTC."""

    async def provide(self, days: Set[int]) -> None:
        """Make room for samples of these days."""

    async def drop_before(self, time_us: int) -> int:
        """Drop the partitions that end by this time, without holding ingest up. Count them."""


async def partition_if_new(transaction: Connection) -> None:
    """Convert the plain table that the migration leaves, in the migration's own transaction."""
    if await _is_native(transaction) or await _is_hypertable(transaction):
        return
    if await _enable_timescale(transaction):
        await _make_hypertable(transaction)
    else:
        # With no partition yet, the INSERT fails rather than let a table with rows be dropped.
        await transaction.execute(
            """
            CREATE TABLE partitioned (LIKE samples) PARTITION BY RANGE (time);
            INSERT INTO partitioned SELECT * FROM samples;
            DROP TABLE samples;
            ALTER TABLE partitioned RENAME TO samples;
            ALTER TABLE samples ADD PRIMARY KEY (point_id, time)
            """
        )


async def open_partitions(connection: Connection, width_days: int) -> Partitions:
    kind = _Native if await _is_native(connection) else _Hypertable
    return kind(connection, width_days)


class _Block(NamedTuple):
    """A native partition. Its name holds its bounds, which spares parsing them from the catalog."""

    days: range

    @property
    def table(self) -> sql.Identifier:
        first = from_us(self.days.start * DAY_US)
        return sql.Identifier(f"samples_{first:%Y%m%d}_{len(self.days)}d")

    @classmethod
    def named(cls, name: str) -> "_Block | None":
        if (match := _NAME.fullmatch(name)) is None:
            return None
        first = to_us(datetime.strptime(match[1], "%Y%m%d").replace(tzinfo=UTC)) // DAY_US
        return cls(range(first, first + int(match[2])))


class _Native:
    def __init__(self, connection: Connection, width_days: int) -> None:
        self._connection = connection
        self._width = width_days
        self._covered: set[int] = set()

    async def provide(self, days: Set[int]) -> None:
        for day in sorted(days - self._covered):
            async with self._connection.transaction():
                await Lock.PARTITIONS.take(self._connection)
                tables = await self._tables()
                covered = {d for b, state in tables.items() if state != "detached" for d in b.days}
                if day not in covered:
                    first = day - day % self._width
                    whole = range(first, first + self._width)
                    # Beside partitions from a time with another width, single days fill in.
                    block = _Block(whole if covered.isdisjoint(whole) else range(day, day + 1))
                    await self._attach(block)
                    covered.update(block.days)
            self._covered = covered

    async def drop_before(self, time_us: int) -> int:
        dropped = 0
        for block, state in sorted((await self._tables()).items(), key=lambda t: t[0].days.start):
            if block.days.stop * DAY_US > time_us and state != "detaching":
                continue
            # A plain DROP would wait for the slowest query, and make ingest wait behind it.
            if state != "detached":
                how = sql.SQL("FINALIZE" if state == "detaching" else "CONCURRENTLY")
                detach = sql.SQL("ALTER TABLE samples DETACH PARTITION {} {}")
                await self._connection.execute(detach.format(block.table, how))
            await self._connection.execute(sql.SQL("DROP TABLE {}").format(block.table))
            dropped += 1
        return dropped

    async def _attach(self, block: _Block) -> None:
        # Unlike CREATE TABLE ... PARTITION OF, this does not wait for running queries.
        statements = sql.SQL(
            """
            CREATE TABLE IF NOT EXISTS {table} (LIKE samples INCLUDING ALL);
            ALTER TABLE samples ATTACH PARTITION {table} FOR VALUES FROM ({start}) TO ({end})
            """
        )
        start, end = from_us(block.days.start * DAY_US), from_us(block.days.stop * DAY_US)
        await self._connection.execute(statements.format(table=block.table, start=start, end=end))

    async def _tables(self) -> dict[_Block, str]:
        """Each partition's state. A crash can leave one at any step of being dropped."""
        cursor = await self._connection.execute(
            """
            SELECT relname, CASE inhdetachpending
                WHEN false THEN 'attached' WHEN true THEN 'detaching' ELSE 'detached' END
            FROM pg_class LEFT JOIN pg_inherits ON inhrelid = oid
            WHERE relnamespace = 'fieldloom'::regnamespace AND relkind = 'r'
            """
        )
        rows = await cursor.fetchall()
        return {block: state for name, state in rows if (block := _Block.named(name))}


class _Hypertable:
    def __init__(self, connection: Connection, width_days: int) -> None:
        self._connection = connection
        self._width = timedelta(days=width_days)
        self._width_is_set = False

    async def provide(self, days: Set[int]) -> None:
        """TimescaleDB makes the chunks itself, and needs only their width."""
        if self._width_is_set:
            return
        width = await one_value(
            self._connection,
            """
            SELECT time_interval FROM timescaledb_information.dimensions
            WHERE hypertable_schema = 'fieldloom' AND hypertable_name = 'samples'
            """,
        )
        if width != self._width:
            await _call(self._connection, "set_chunk_time_interval('samples', %s)", self._width)
        self._width_is_set = True

    async def drop_before(self, time_us: int) -> int:
        drop = "drop_chunks('samples', older_than => %s)"
        return await _call(self._connection, drop, from_us(time_us))


async def _is_native(connection: Connection) -> bool:
    query = "SELECT relkind = 'p' FROM pg_class WHERE oid = 'samples'::regclass"
    return bool(await one_value(connection, query))


async def _is_hypertable(connection: Connection) -> bool:
    return await _timescale_schema(connection) is not None and bool(
        await one_value(
            connection,
            """
            SELECT true FROM timescaledb_information.hypertables
            WHERE hypertable_schema = 'fieldloom' AND hypertable_name = 'samples'
            """,
        )
    )


async def _timescale_schema(connection: Connection) -> str | None:
    query = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = %s"
    schema: str | None = await one_value(connection, query, ["timescaledb"])
    return schema


async def _enable_timescale(transaction: Connection) -> bool:
    if await _timescale_schema(transaction) is not None:
        return True
    # Only a preloaded TimescaleDB has this setting. Creating any other ends the connection.
    loaded = "SELECT EXISTS (SELECT FROM pg_settings WHERE name = 'timescaledb.disable_load')"
    if not await one_value(transaction, loaded):
        return False
    try:
        async with transaction.transaction():
            await transaction.execute("CREATE EXTENSION timescaledb SCHEMA public")
    except (errors.InsufficientPrivilege, errors.InvalidSchemaName) as error:
        _log.warning("cannot enable TimescaleDB; using native partitions", cause=describe(error))
        return False
    return True


async def _make_hypertable(transaction: Connection) -> None:
    await _call(
        transaction,
        "create_hypertable('samples', 'time', chunk_time_interval => %s,"
        " create_default_indexes => false)",
        timedelta(days=1),
    )
    if await one_value(transaction, "SHOW timescaledb.license") != "timescale":
        _log.warning("this edition of TimescaleDB cannot compress history")
        return
    await transaction.execute(
        """
        ALTER TABLE samples SET (
            timescaledb.compress,
            timescaledb.compress_segmentby = 'point_id',
            timescaledb.compress_orderby = 'time'
        )
        """
    )
    await _call(transaction, "add_compression_policy('samples', %s)", _COMPRESS_AFTER)


async def _call(connection: Connection, call: str, argument: object) -> int:
    """Call a function of TimescaleDB, in whichever schema it was put. Count the rows."""
    schema = (await _timescale_schema(connection) or "").replace("%", "%%")
    return (await connection.execute(f"SELECT {schema}.{call}", [argument])).rowcount
