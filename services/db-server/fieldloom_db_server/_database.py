"""The database: whether it is there, and the connections that each kind of work may use."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator
from dataclasses import dataclass

import psycopg
import structlog
from prometheus_client import Gauge
from psycopg import errors
from psycopg_pool import AsyncConnectionPool

from fieldloom.bus import BusError, Code
from fieldloom.errors import FieldloomError
from fieldloom_db_server._connections import (
    ANSWER_S,
    Connection,
    configure,
    connect_options,
    cut,
    deadline,
    describe,
)
from fieldloom_db_server._schema import check_version, migrate

_CHECK_EVERY_S = 0.5
QUEUE_S = ANSWER_S + 2 * _CHECK_EVERY_S
"""Longer than it takes to notice a frozen database, which should not be reported as a busy one."""

_MIGRATION_S = 600
_AWAY = "the database cannot be reached"

# Operational errors cover a lost connection, a shutdown, a full disk and a deadlock.
_PASSING = (
    psycopg.OperationalError,
    errors.ReadOnlySqlTransaction,
    errors.IdleInTransactionSessionTimeout,
    errors.TransactionTimeout,
)

_CONNECTED = Gauge("fieldloom_database_connected", "1 while the database answers and is in order")

_log = structlog.get_logger()


@dataclass(frozen=True)
class Lane:
    """A kind of work with connections of its own, so that it cannot starve another kind."""

    name: str
    connections: int
    statement_s: float
    queue_s: float = QUEUE_S
    by_index: bool = False
    """Until a table that grew fast is analyzed, the planner would scan all of it for each point."""


ACCOUNTS = Lane("accounts", connections=4, statement_s=3)
HISTORY = Lane("history", connections=4, statement_s=15, queue_s=10, by_index=True)
INGEST = Lane("ingest", connections=1, statement_s=30, by_index=True)
EVENT_INGEST = Lane("events", connections=1, statement_s=30)
HIERARCHY = Lane("the hierarchy", connections=2, statement_s=15, by_index=True)
RECORDS = Lane("audit records", connections=2, statement_s=3)
UPKEEP = Lane("upkeep", connections=1, statement_s=60)
WRITES = Lane("device parameters", connections=3, statement_s=15, by_index=True)
RECONCILING = Lane("changes to settings", connections=2, statement_s=30, by_index=True)
MERGES = Lane("merges", connections=1, statement_s=30, queue_s=30, by_index=True)
LOCKS = Lane("locks and methods", connections=2, statement_s=5, by_index=True)
_LANES = (
    *(ACCOUNTS, HISTORY, INGEST, EVENT_INGEST, HIERARCHY, RECORDS, UPKEEP),
    *(WRITES, RECONCILING, LOCKS, MERGES),
)


class Database:
    """While the database is away, asking for a connection fails at once as unavailable."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._pools: dict[Lane, AsyncConnectionPool[Connection]] = {}
        self._places = {lane: asyncio.Semaphore(lane.connections) for lane in _LANES}
        self._in_use: set[Connection] = set()
        self._up = asyncio.Event()
        self._down = asyncio.Event()
        self.problem: str | None = "not connected yet"
        """What is wrong, in words that hold no address: probes need no sign-in."""

    async def wait_up(self) -> None:
        await self._up.wait()

    async def wait_down(self) -> None:
        await self._down.wait()

    async def keep(self) -> None:
        """Connect, migrate and watch, again and again."""
        logged = ""
        while True:
            try:
                options = connect_options(self._url)
                async with await Connection.connect(self._url, **options) as watch:
                    await configure(watch, _MIGRATION_S)
                    with deadline(watch, _MIGRATION_S):
                        await migrate(watch)
                    logged = ""
                    await self._serve_while_it_answers(watch)
            except (psycopg.Error, FieldloomError) as error:
                if isinstance(error, FieldloomError):
                    self.problem = str(error)
                elif isinstance(error, psycopg.OperationalError):
                    self.problem = _AWAY
                else:
                    self.problem = f"the database cannot be set up: {describe(error)}"
                if describe(error) != logged:
                    logged = describe(error)
                    _log.warning("cannot use the database; trying again", cause=logged)
            await asyncio.sleep(_CHECK_EVERY_S)

    @contextlib.asynccontextmanager
    async def connection(self, lane: Lane) -> AsyncIterator[Connection]:
        """A connection on which each statement commits by itself."""
        try:
            async with asyncio.timeout(lane.queue_s):
                await self._places[lane].acquire()
        except TimeoutError:
            raise BusError(Code.BUSY, f"the database is too busy with {lane.name}") from None
        try:
            if (pool := self._pools.get(lane)) is None:
                raise BusError(Code.UNAVAILABLE, self.problem or _AWAY)
            async with pool.connection() as connection:
                self._in_use.add(connection)
                try:
                    with deadline(connection, 2 * lane.statement_s):
                        yield connection
                finally:
                    self._in_use.discard(connection)
        except _PASSING as error:
            problem = f"the database failed: {describe(error)}" if error.sqlstate else _AWAY
            raise BusError(Code.UNAVAILABLE, problem) from error
        finally:
            self._places[lane].release()

    @contextlib.asynccontextmanager
    async def searching(self) -> AsyncIterator[Connection]:
        """A connection for a query whose cost is up to the one who asks."""
        async with self.connection(HISTORY) as connection:
            try:
                yield connection
            except errors.QueryCanceled:
                raise BusError(Code.TIMEOUT, "the query took too long; ask for less") from None

    @contextlib.asynccontextmanager
    async def transaction(self, lane: Lane) -> AsyncIterator[Connection]:
        async with self.connection(lane) as connection:
            committing = False
            try:
                async with connection.transaction():
                    yield connection
                    committing = True
            except psycopg.OperationalError as error:
                if not committing:
                    raise
                raise BusError(
                    Code.TIMEOUT, "the database went away; the change may or may not be stored"
                ) from error

    async def _serve_while_it_answers(self, watch: Connection) -> None:
        # New pools for each connection leave no dead connection and no long back-off behind.
        pools = {lane: self._new_pool(lane) for lane in _LANES}
        try:
            for pool in pools.values():
                await pool.open()
            self._set_pools(pools)
            _log.info("connected to the database")
            while True:
                # No notice ever comes. Unlike a sleep, this ends as the server hangs up.
                async for _ in watch.notifies(timeout=_CHECK_EVERY_S):
                    pass
                with deadline(watch, ANSWER_S):
                    await check_version(watch)
        finally:
            self._set_pools({})
            for connection in self._in_use:
                cut(connection)
            await asyncio.gather(*(pool.close() for pool in pools.values()))

    def _set_pools(self, pools: dict[Lane, AsyncConnectionPool[Connection]]) -> None:
        self._pools = pools
        self.problem = None if pools else _AWAY
        (self._up if pools else self._down).set()
        (self._down if pools else self._up).clear()
        _CONNECTED.set(bool(pools))

    def _new_pool(self, lane: Lane) -> AsyncConnectionPool[Connection]:
        return AsyncConnectionPool(
            self._url,
            kwargs=connect_options(self._url),
            configure=functools.partial(
                configure, statement_s=lane.statement_s, by_index=lane.by_index
            ),
            name=lane.name,
            min_size=0,
            max_size=lane.connections,
            timeout=ANSWER_S,
            reconnect_timeout=1,
            num_workers=1,
            open=False,
        )
