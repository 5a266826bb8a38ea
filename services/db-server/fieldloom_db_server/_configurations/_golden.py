"""Which configuration each device or group should hold."""

from fieldloom.bus import BusError, Code
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom_db_server._columns import checked_key, key_of
from fieldloom_db_server._configurations._named import read_version
from fieldloom_db_server._configurations._records import audit_line, cursor_keys, keys_cursor
from fieldloom_db_server._connections import Connection, Lock, database_now_us, one_value
from fieldloom_db_server._cursors import page_size
from fieldloom_db_server._database import RECORDS, Database
from fieldloom_db_server._listing import Where, read_page


class GoldenAssignments:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def set(self, request: pb.SetGoldenRequest) -> pb.SetGoldenResponse:
        golden = request.golden
        scope, holder = golden.WhichOneof("scope") or "tag", golden.tag or golden.group
        key = checked_key(golden.site, "site"), scope, checked_key(holder, scope)
        whom = golden.tag or f"the group {golden.group}"
        async with self._database.transaction(RECORDS) as transaction:
            await Lock.CONFIGURATIONS.take(transaction)
            before = await one_value(
                transaction,
                "DELETE FROM golden WHERE (site_key, scope, scope_key) = (%s, %s, %s) "
                "RETURNING message",
                key,
            )
            if golden.configuration:
                await _assign(transaction, key, golden)
            elif before is None:
                raise BusError(Code.NOT_FOUND, f"{whom} has no golden configuration of its own")
            detail = f"for {whom}: {_in_words(golden)}"
            if before is not None:
                detail += f"; was: {_in_words(pb.Golden.FromString(before))}"
            action = "set_golden" if golden.configuration else "remove_golden"
            await audit_line(transaction, golden.actor, golden.site, holder, action, detail)
        return pb.SetGoldenResponse(golden=golden)

    async def page(self, request: pb.ListGoldenRequest) -> pb.ListGoldenResponse:
        limit = page_size(request.limit, usual=1000, most=1000)
        where, order = Where(), ["site_key", "scope", "scope_key", "version"]
        where.sites(request.sites, request.all_sites)
        if request.cursor:
            start = cursor_keys("golden", request.cursor, *["[^/]+"] * 3)
            where.add("(site_key, scope, scope_key) >= (%s, %s, %s)", *start)
        async with self._database.searching() as connection:
            source = "golden NATURAL JOIN configurations"
            page = await read_page(connection, source, where, order, limit)
        response = pb.ListGoldenResponse(
            next_cursor=keys_cursor("golden", page.following and page.following[:3])
        )
        for *_, latest, message in page.rows:
            golden = pb.Golden.FromString(message)
            golden.current_version = golden.version or latest
            response.assignments.append(golden)
        return response


async def _assign(transaction: Connection, key: tuple[str, str, str], golden: pb.Golden) -> None:
    found = await read_version(transaction, golden.site, golden.configuration, 0)
    if golden.version:
        found = await read_version(transaction, golden.site, golden.configuration, golden.version)
    golden.configuration, golden.current_version = found.name, found.version
    golden.assigned_us = await database_now_us(transaction)
    await transaction.execute(
        "INSERT INTO golden VALUES (%s, %s, %s, %s, %b)",
        [*key, key_of(found.name), golden.SerializeToString()],
    )


def _in_words(golden: pb.Golden) -> str:
    version = f", version {golden.version}" if golden.version else ""
    return f"{golden.configuration or 'none'}{version}"
