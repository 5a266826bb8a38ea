"""Numbered forward migrations. A file in `migrations/` never changes once it is released."""

from importlib import resources
from typing import NamedTuple

import structlog

from fieldloom.errors import FieldloomError
from fieldloom_db_server._connections import Connection, Lock, one_value
from fieldloom_db_server._partitions import partition_if_new

_OLDEST_SERVER = 14

_log = structlog.get_logger()


class Migration(NamedTuple):
    version: int
    name: str
    sql: str


MIGRATIONS = sorted(
    Migration(int(file.name[:4]), file.name, file.read_text(encoding="utf-8"))
    for file in (resources.files("fieldloom_db_server") / "migrations").iterdir()
    if file.name.endswith(".sql")
)


async def migrate(connection: Connection) -> None:
    """Bring the schema up to this release: all of the way, or not at all."""
    _check_server(connection)
    async with connection.transaction():
        await Lock.MIGRATIONS.take(connection)
        # `IF NOT EXISTS` would need the right to create, even where there is nothing to do.
        if await one_value(connection, "SELECT to_regnamespace('fieldloom') IS NULL"):
            await connection.execute("CREATE SCHEMA fieldloom")
        if await one_value(connection, "SELECT to_regclass('fieldloom.migrations') IS NULL"):
            await connection.execute(
                """
                CREATE TABLE migrations (
                    version integer PRIMARY KEY,
                    name    text NOT NULL,
                    applied timestamptz NOT NULL DEFAULT now()
                )
                """
            )
        found = await _version(connection)
        missing = [migration for migration in MIGRATIONS if migration.version > found]
        for version, name, sql in missing:
            await connection.execute(sql)
            await connection.execute("INSERT INTO migrations VALUES (%s, %s)", [version, name])
        await partition_if_new(connection)
    if missing:
        _log.info("migrated the database", was=found, now=missing[-1].version)


async def check_version(connection: Connection) -> None:
    """Raise if the schema has changed under us, by a newer replica or by a restore."""
    if await _version(connection) != MIGRATIONS[-1].version:
        raise FieldloomError("the database was replaced by an older one")


async def _version(connection: Connection) -> int:
    found: int = await one_value(connection, "SELECT coalesce(max(version), 0) FROM migrations")
    if found > MIGRATIONS[-1].version:
        raise FieldloomError(
            f"the database is from a newer release of Fieldloom (schema {found}; this release "
            f"knows up to {MIGRATIONS[-1].version}) and was left untouched: run the newer release"
        )
    return found


def _check_server(connection: Connection) -> None:
    if (major := connection.info.server_version // 10000) < _OLDEST_SERVER:
        raise FieldloomError(f"PostgreSQL {major} is too old: {_OLDEST_SERVER} or later is needed")
    # SQL_ASCII keeps any bytes as they come.
    encoding = connection.info.parameter_status("server_encoding")
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise FieldloomError(
            f"the database's encoding is {encoding}, which cannot hold every name: "
            "create it with ENCODING 'UTF8'"
        )
