"""Connections on which nothing can wait for ever."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Iterator
from datetime import UTC, datetime
from enum import IntEnum
from typing import Any, TypeAlias

import psycopg
from psycopg.conninfo import conninfo_to_dict

from fieldloom.clock import to_us

Connection: TypeAlias = psycopg.AsyncConnection[tuple[Any, ...]]

ANSWER_S = 3
"""A database that takes longer over something trivial is taken to be away."""

FIRST_TIME_US = to_us(datetime.min.replace(tzinfo=UTC))
LAST_TIME_US = to_us(datetime.max.replace(tzinfo=UTC))
"""The times that can be passed to a query."""

_LOCK_SPACE = 0x464C4D31  # "FLM1"

_UNLESS_IN_URL = {
    "application_name": "fieldloom db-server",
    "connect_timeout": ANSWER_S,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
}


class Lock(IntEnum):
    """Advisory locks. Replicas of different releases meet on these numbers."""

    MIGRATIONS = 1
    ACCOUNTS = 2
    LAYOUTS = 3
    PARTITIONS = 4
    UPKEEP = 5
    EVENTS = 6
    STATUS_RULES = 7
    AUDIT = 8
    TRANSACTIONS = 9
    UPLOADS = 10
    MAINTENANCE = 20
    CONFIGURATIONS = 30

    @property
    def key(self) -> int:
        return _LOCK_SPACE << 32 | self

    async def take(self, connection: Connection) -> None:
        """Wait for the lock, and hold it until the transaction ends."""
        await connection.execute("SELECT pg_advisory_xact_lock(%s)", [self.key])


def connect_options(url: str) -> dict[str, Any]:
    given = conninfo_to_dict(url)
    return {
        **{name: value for name, value in _UNLESS_IN_URL.items() if name not in given},
        "autocommit": True,
        "client_encoding": "UTF8",
        # The generic plan of a prepared statement would lock every partition.
        "prepare_threshold": None,
    }


async def configure(connection: Connection, statement_s: float, *, by_index: bool = False) -> None:
    """Set a new session up, whatever the defaults of its server are."""
    limit_ms = round(statement_s * 1000)
    wanted = {
        "search_path": "fieldloom",
        "TimeZone": "UTC",
        "DateStyle": "ISO",
        "extra_float_digits": "1",
        "default_transaction_isolation": "read committed",
        "jit": "off",
        "enable_seqscan": "off" if by_index else "on",
        # Past this limit TimescaleDB would refuse a large late batch, however often it came.
        "timescaledb.max_tuples_decompressed_per_dml_transaction": "0",
        "statement_timeout": str(limit_ms),
        # These two free the locks of a replica that froze. The second is new in PostgreSQL 17.
        "idle_in_transaction_session_timeout": "10s",
        "transaction_timeout": str(2 * limit_ms),
    }
    with deadline(connection, ANSWER_S):
        await connection.execute(
            """
            SELECT set_config(name, value, false)
            FROM unnest(%s::text[], %s::text[]) AS wanted (name, value)
            WHERE current_setting(name, true) IS NOT NULL
            """,
            [list(wanted), list(wanted.values())],
        )


def cut(connection: Connection) -> None:
    """Make whatever waits on this connection fail now.

    Cancelling the task would not do: psycopg then asks the server to cancel the query, and
    waits for an answer that a frozen server does not give.
    """
    with (
        contextlib.suppress(OSError, psycopg.Error),
        socket.socket(fileno=os.dup(connection.fileno())) as link,
    ):
        link.shutdown(socket.SHUT_RDWR)


@contextlib.contextmanager
def deadline(connection: Connection, seconds: float) -> Iterator[None]:
    loop = asyncio.get_running_loop()
    timer = loop.call_later(seconds, cut, connection)
    try:
        yield
    except psycopg.OperationalError as error:
        if loop.time() < timer.when():
            raise
        raise psycopg.OperationalError(f"no answer within {seconds:g} s") from error
    finally:
        timer.cancel()


async def one_value(connection: Connection, query: str, parameters: Any = None) -> Any:
    """The first column of the first row, or `None` without a row."""
    row = await (await connection.execute(query, parameters)).fetchone()
    return None if row is None else row[0]


async def database_now_us(connection: Connection) -> int:
    return to_us(await one_value(connection, "SELECT now()"))


def describe(error: Exception) -> str:
    """An error on one line, without the detail in which PostgreSQL quotes the rows."""
    primary = error.diag.message_primary if isinstance(error, psycopg.Error) else None
    return " ".join((primary or str(error) or type(error).__name__).split())
