"""How the parts of db-server are put together."""

import functools

from fieldloom.bus import methods
from fieldloom.runtime import Runtime, Service
from fieldloom_db_server._accounts import serve_accounts
from fieldloom_db_server._audit import Audit
from fieldloom_db_server._configurations import serve_configurations
from fieldloom_db_server._database import Database
from fieldloom_db_server._events import Events
from fieldloom_db_server._hierarchy import Hierarchy
from fieldloom_db_server._history import History
from fieldloom_db_server._ingest import start_ingest
from fieldloom_db_server._locks import serve_locks
from fieldloom_db_server._maintenance import serve_maintenance
from fieldloom_db_server._offline_devices import serve_offline_devices
from fieldloom_db_server._retention import Retention
from fieldloom_db_server._settings import Settings
from fieldloom_db_server._status_rules import StatusRules
from fieldloom_db_server._transactions import serve_transactions
from fieldloom_db_server._upkeep import keep_tidy


async def _start(runtime: Runtime, settings: Settings) -> None:
    database = Database(settings.database_url.get_secret_value())
    runtime.spawn("database", database.keep)
    runtime.require("database", lambda: database.problem)
    await serve_accounts(runtime, database, settings.admin_password_file)

    retention = Retention(settings.retention, settings.event_retention)
    start_ingest(runtime, database, retention)
    runtime.spawn("upkeep", functools.partial(keep_tidy, database, retention))

    bus = runtime.bus
    history = History(database)
    await bus.serve(methods.READ_HISTORY, history.read)
    await bus.serve(methods.READ_AS_OF, history.read_as_of)
    await bus.serve(methods.READ_STEPS, history.read_steps)
    hierarchy = Hierarchy(database)
    await bus.serve(methods.SAVE_RTU, hierarchy.save)
    await bus.serve(methods.DELETE_RTU, hierarchy.delete)
    await bus.serve(methods.LOAD_HIERARCHY, hierarchy.load)
    await bus.serve(methods.LIST_EVENTS, Events(database).page)
    rules = StatusRules(bus, database)
    await bus.serve(methods.SET_STATUS_RULE, rules.set)
    await bus.serve(methods.LIST_STATUS_RULES, rules.page)
    audit = Audit(database)
    await bus.serve(methods.RECORD_AUDIT, audit.record)
    await bus.serve(methods.LIST_AUDIT, audit.page)
    await serve_maintenance(bus, database)
    await serve_configurations(bus, database)
    await serve_offline_devices(bus, database)
    await serve_transactions(runtime, database)
    await serve_locks(runtime, database)


SERVICE = Service("db-server", Settings, _start)
