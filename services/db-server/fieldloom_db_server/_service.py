"""How the parts of db-server are put together."""

from fieldloom.runtime import Runtime, Service
from fieldloom_db_server._accounts import serve_accounts
from fieldloom_db_server._database import Database
from fieldloom_db_server._settings import Settings


async def _start(runtime: Runtime, settings: Settings) -> None:
    database = Database(settings.database_url.get_secret_value())
    runtime.spawn("database", database.keep)
    runtime.require("database", lambda: database.problem)
    await serve_accounts(runtime, database, settings.admin_password_file)


SERVICE = Service("db-server", Settings, _start)
