"""Deleting what has had its time."""

import asyncio

import psycopg
import structlog

from fieldloom.bus import BusError
from fieldloom.clock import from_us, now_us
from fieldloom_db_server._accounts import delete_expired_tokens, forget_old_attempts
from fieldloom_db_server._connections import Connection, Lock, database_now_us, one_value
from fieldloom_db_server._database import UPKEEP, Database
from fieldloom_db_server._events import delete_events_before
from fieldloom_db_server._partitions import open_partitions
from fieldloom_db_server._retention import Clocks, Retention

_EVERY_S = 600
_RETRY_S = 2

_log = structlog.get_logger()


async def keep_tidy(database: Database, retention: Retention) -> None:
    logged = ""
    while True:
        await database.wait_up()
        done = False
        try:
            async with database.connection(UPKEEP) as connection:
                done = await _tidy_alone(connection, retention)
        except BusError as error:
            if str(error) != logged:
                logged = str(error)
                _log.warning("old data could not be deleted; trying again", cause=logged)
        await asyncio.sleep(_EVERY_S if done else _RETRY_S)


async def _tidy_alone(connection: Connection, retention: Retention) -> bool:
    """False where another replica is at it."""
    # The session holds this lock, as a partition cannot be detached inside a transaction.
    if not await one_value(connection, "SELECT pg_try_advisory_lock(%s)", [Lock.UPKEEP.key]):
        return False
    try:
        await _tidy(connection, retention)
    except psycopg.Error:
        await connection.close()
        raise
    await connection.execute("SELECT pg_advisory_unlock(%s)", [Lock.UPKEEP.key])
    return True


async def _tidy(connection: Connection, retention: Retention) -> None:
    await delete_expired_tokens(connection)
    await forget_old_attempts(connection)
    now = Clocks(now_us(), await database_now_us(connection))
    if (samples_us := retention.drop_samples_before_us(now)) is not None:
        partitions = await open_partitions(connection, retention.partition_days)
        if dropped := await partitions.drop_before(samples_us):
            _log.info("dropped history past its retention", partitions=dropped)
    if (spans_us := retention.drop_spans_before_us(now)) is not None:
        await connection.execute("DELETE FROM spans WHERE valid_until < %s", [from_us(spans_us)])
    events_us = retention.drop_events_before_us(now)
    if events_us is not None and (deleted := await delete_events_before(connection, events_us)):
        _log.info("deleted events past their retention", events=deleted)
