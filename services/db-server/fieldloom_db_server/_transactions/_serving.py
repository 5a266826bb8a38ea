"""The requests that the log answers, and the work that it does unasked."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

import structlog
from prometheus_client import Gauge

from fieldloom.bus import BusError, methods
from fieldloom.runtime import Runtime
from fieldloom_db_server._connections import Lock
from fieldloom_db_server._database import RECONCILING, Database
from fieldloom_db_server._transactions._announcing import Announcer
from fieldloom_db_server._transactions._descriptions import Descriptions
from fieldloom_db_server._transactions._exporting import export_piece
from fieldloom_db_server._transactions._finishing import finish_write
from fieldloom_db_server._transactions._merging import merge
from fieldloom_db_server._transactions._observations import ANY_DUE, due_observations
from fieldloom_db_server._transactions._on_demand import observe_settings
from fieldloom_db_server._transactions._queries import Queries
from fieldloom_db_server._transactions._reconciling import reconcile
from fieldloom_db_server._transactions._uploads import keep_part
from fieldloom_db_server._transactions._verifying import verify_logs
from fieldloom_db_server._transactions._writes import OVERDUE, begin_write, close_an_overdue_write

_IDLE_S = 0.2

_WAITING = Gauge("fieldloom_observations_waiting", "Readings of settings, not yet compared")

_log = structlog.get_logger()


async def serve_transactions(runtime: Runtime, database: Database) -> None:
    bus = runtime.bus
    await bus.serve(methods.BEGIN_WRITE, partial(begin_write, database))
    await bus.serve(methods.FINISH_WRITE, partial(finish_write, database))
    await bus.serve(methods.OBSERVE_SETTINGS, partial(observe_settings, database))
    queries = Queries(database)
    await bus.serve(methods.READ_STATE, queries.state)
    await bus.serve(methods.LIST_TRANSACTIONS, queries.page)
    await bus.serve(methods.LIST_CHANGE_TIMES, queries.change_times)
    await bus.serve(methods.VERIFY_LOGS, partial(verify_logs, database), at_once=2)
    await bus.serve(methods.EXPORT_TRANSACTIONS, partial(export_piece, database))
    await bus.serve(methods.UPLOAD_PART, partial(keep_part, database), at_once=16)
    await bus.serve(methods.MERGE_TRANSACTIONS, partial(merge, database), at_once=4)
    descriptions = Descriptions(database)
    await bus.serve(methods.SAVE_DESCRIPTION, descriptions.save)
    await bus.serve(methods.READ_DESCRIPTION, descriptions.read)
    for name, step in (
        ("reconciling settings", partial(_catch_up, database)),
        ("announcing changes", Announcer(bus, database).announce),
    ):
        runtime.spawn(name, partial(repeat, database, name, step))


async def _catch_up(database: Database) -> bool:
    async with database.connection(RECONCILING) as connection:
        cursor = await connection.execute(
            f"""
            SELECT EXISTS (SELECT FROM writes WHERE {OVERDUE}), {ANY_DUE},
                (SELECT count(*) FROM (SELECT FROM observations LIMIT 100000) AS waiting)
            """
        )
        [(overdue, due, waiting)] = await cursor.fetchall()
        _WAITING.set(waiting)
        if overdue:
            async with connection.transaction():
                await close_an_overdue_write(connection)
        if due:
            async with connection.transaction():
                await Lock.TRANSACTIONS.take(connection)
                await reconcile(connection, await due_observations(connection))
    return bool(overdue or due)


async def repeat(database: Database, name: str, step: Callable[[], Awaitable[bool]]) -> None:
    """`step` says whether it found work. It looks by itself, since any replica may leave some."""
    logged = ""
    while True:
        await database.wait_up()
        try:
            busy, logged = await step(), ""
        except BusError as error:
            if str(error) != logged:
                _log.warning(f"{name} waits; trying again", cause=str(error))
            busy, logged = False, str(error)
        if not busy:
            await asyncio.sleep(_IDLE_S)
