"""Named configurations, of which every version is kept."""

from fieldloom.bus import BusError, Code
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom_db_server._columns import checked_key
from fieldloom_db_server._configurations._records import (
    audit_line,
    check_settings,
    cursor_keys,
    keys_cursor,
)
from fieldloom_db_server._connections import Connection, Lock, database_now_us, one_value
from fieldloom_db_server._cursors import page_size
from fieldloom_db_server._database import RECORDS, WRITES, Database
from fieldloom_db_server._listing import Where, read_page

MAX_SETTINGS = 1000
MAX_BYTES = 100_000

_IS_NAMED = "(site_key, name_key) = (%s, %s)"
_LATEST = "configurations NATURAL JOIN configuration_versions"


class NamedConfigurations:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def save(self, request: pb.SaveConfigurationRequest) -> pb.SaveConfigurationResponse:
        new = request.configuration
        key = _key(new.site, new.name)
        check_settings(new.settings, MAX_SETTINGS, MAX_BYTES)
        async with self._database.transaction(RECORDS) as transaction:
            await Lock.CONFIGURATIONS.take(transaction)
            query = f"SELECT version FROM configurations WHERE {_IS_NAMED}"
            latest = await one_value(transaction, query, key) or 0
            if request.HasField("after_version") and request.after_version != latest:
                stands = f"is at version {latest}" if latest else "does not exist"
                raise BusError(Code.CONFLICT, f"configuration {new.site}/{new.name} {stands}")
            query = f"SELECT max(version) FROM configuration_versions WHERE {_IS_NAMED}"
            new.version = (await one_value(transaction, query, key) or 0) + 1
            new.setting_count, new.saved_us = len(new.settings), await database_now_us(transaction)
            summary = pb.Configuration.FromString(whole := new.SerializeToString())
            summary.ClearField("settings")
            await transaction.execute(
                "INSERT INTO configuration_versions VALUES (%s, %s, %s, %b, %b)",
                [*key, new.version, summary.SerializeToString(), whole],
            )
            await transaction.execute(
                """
                INSERT INTO configurations VALUES (%s, %s, %s)
                ON CONFLICT (site_key, name_key) DO UPDATE SET version = excluded.version
                """,
                [*key, new.version],
            )
            origin = f"{new.origin.site}/{new.origin.tag}" if new.origin.tag else "given values"
            detail = f"version {new.version}, from {origin}; settings: {new.setting_count}"
            await audit_line(
                transaction, new.actor, new.site, new.name, "save_configuration", detail
            )
        return pb.SaveConfigurationResponse(configuration=new)

    async def read(self, request: pb.ReadConfigurationRequest) -> pb.ReadConfigurationResponse:
        async with self._database.connection(WRITES) as connection:
            found = await read_version(connection, request.site, request.name, request.version)
        return pb.ReadConfigurationResponse(configuration=found)

    async def page(self, request: pb.ListConfigurationsRequest) -> pb.ListConfigurationsResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        where, source, order = Where(), _LATEST, ["site_key", "name_key", "version"]
        where.sites(request.sites, request.all_sites)
        if request.name:
            source = "configuration_versions"
            where.add("name_key = %s", checked_key(request.name, "name"))
        if request.cursor:
            *key, version = cursor_keys("named", request.cursor, "[^/]+", "[^/]+", r"\d{1,9}")
            where.add("(site_key, name_key, version) >= (%s, %s, %s)", *key, int(version))
        async with self._database.searching() as connection:
            page = await read_page(connection, source, where, order, limit)
        if request.name and not page.rows:
            raise BusError(Code.NOT_FOUND, f"there is no configuration {request.name}")
        return pb.ListConfigurationsResponse(
            configurations=[pb.Configuration.FromString(row[-1]) for row in page.rows],
            next_cursor=keys_cursor("named", page.following),
        )

    async def retire(
        self, request: pb.RetireConfigurationRequest
    ) -> pb.RetireConfigurationResponse:
        key = _key(request.site, request.name)
        async with self._database.transaction(RECORDS) as transaction:
            await Lock.CONFIGURATIONS.take(transaction)
            latest = await read_version(transaction, request.site, request.name, 0)
            query = f"SELECT message FROM golden WHERE {_IS_NAMED} LIMIT 1"
            if (message := await one_value(transaction, query, key)) is not None:
                golden = pb.Golden.FromString(message)
                holder = golden.tag or f"the group {golden.group}"
                raise BusError(Code.CONFLICT, f"{latest.name} is still golden for {holder}")
            await transaction.execute(f"DELETE FROM configurations WHERE {_IS_NAMED}", key)
            detail = f"at version {latest.version}"
            await audit_line(
                transaction, request.actor, latest.site, latest.name, "retire_configuration", detail
            )
        return pb.RetireConfigurationResponse()


async def read_version(
    connection: Connection, site: str, name: str, version: int
) -> pb.Configuration:
    """Version 0 is the latest. One that is retired has only numbered versions."""
    where = Where()
    where.add(_IS_NAMED, *_key(site, name))
    if version:
        where.add("version = %s", version)
    query = f"SELECT whole FROM {'configuration_versions' if version else _LATEST} WHERE {where}"
    if (whole := await one_value(connection, query, where.parameters)) is None:
        which = f"version {version} of " if version else ""
        raise BusError(Code.NOT_FOUND, f"there is no {which}configuration {site}/{name}")
    return pb.Configuration.FromString(whole)


def _key(site: str, name: str) -> tuple[str, str]:
    return checked_key(site, "site"), checked_key(name, "name")
