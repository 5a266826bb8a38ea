"""How the parts of db-server are put together."""

import functools

from fieldloom.bus import methods
from fieldloom.runtime import Runtime, Service
from fieldloom_db_server._accounts import serve_accounts
from fieldloom_db_server._database import Database
from fieldloom_db_server._history import History
from fieldloom_db_server._ingest import Consumer
from fieldloom_db_server._retention import Retention
from fieldloom_db_server._settings import Settings
from fieldloom_db_server._upkeep import keep_tidy


async def _start(runtime: Runtime, settings: Settings) -> None:
    database = Database(settings.database_url.get_secret_value())
    runtime.spawn("database", database.keep)
    runtime.require("database", lambda: database.problem)
    await serve_accounts(runtime, database, settings.admin_password_file)

    retention = Retention(settings.retention)
    consumer = Consumer(runtime.bus, database, retention)
    runtime.spawn("ingest", consumer.run)
    runtime.spawn("backlog", consumer.watch_backlog)
    runtime.spawn("upkeep", functools.partial(keep_tidy, database, retention))

    history = History(database)
    await runtime.bus.serve(methods.READ_HISTORY, history.read)
    await runtime.bus.serve(methods.READ_AS_OF, history.read_as_of)


SERVICE = Service("db-server", Settings, _start)
