"""The requests that db-server answers."""

from fieldloom.bus import Bus, methods
from fieldloom.clock import from_us, to_us
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom_db_server._columns import checked_key
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import RECORDS, Database
from fieldloom_db_server._listing import Where, read_page
from fieldloom_db_server._maintenance._rows import IS_KEY, Key, kind_word, latest, not_found
from fieldloom_db_server._maintenance._saving import save_version


async def serve_maintenance(bus: Bus, database: Database) -> None:
    maintenance = _Maintenance(database)
    await bus.serve(methods.SAVE_MAINTENANCE, maintenance.save)
    await bus.serve(methods.LIST_MAINTENANCE, maintenance.page)
    await bus.serve(methods.LIST_MAINTENANCE_VERSIONS, maintenance.versions)


class _Maintenance:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def save(self, request: pb.SaveMaintenanceRequest) -> pb.SaveMaintenanceResponse:
        async with self._database.transaction(RECORDS) as transaction:
            await save_version(transaction, request.record)
        return pb.SaveMaintenanceResponse(record=request.record)

    async def page(self, request: pb.ListMaintenanceRequest) -> pb.ListMaintenanceResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        kind, backwards = kind_word(request.kind), request.newest_first
        listing = f"{kind} backwards" if backwards else kind
        where = Where()
        where.add("kind = %s", kind)
        where.sites(request.sites, request.all_sites)
        where.times(request.from_us, request.to_us)
        if request.tag:
            where.add("tag_key = %s", checked_key(request.tag, "tag"))
        if request.number:
            where.add("number = %s", request.number)
        if not request.closed_too:
            where.add("NOT closed")
        if request.cursor:
            start = decode_cursor(listing, request.cursor, r"(\d{1,17}) (\d{1,18})")
            condition = f"(time, id) {'<=' if backwards else '>='} (%s, %s)"
            where.add(condition, from_us(int(start[1])), int(start[2]))
        async with self._database.searching() as connection:
            page = await read_page(
                connection, "maintenance", where, ["time", "id"], limit, descending=backwards
            )
        response = pb.ListMaintenanceResponse(
            records=[pb.MaintenanceRecord.FromString(row[-1]) for row in page.rows]
        )
        if page.following:
            time, row_id = page.following
            response.next_cursor = encode_cursor(listing, f"{to_us(time)} {row_id}")
        return response

    async def versions(
        self, request: pb.ListMaintenanceVersionsRequest
    ) -> pb.ListMaintenanceVersionsResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        key = Key.checked(request.site, request.tag, kind_word(request.kind), request.number)
        where = Where()
        where.add(IS_KEY, *key)
        if request.cursor:
            start = decode_cursor("versions", request.cursor, r"(\d{1,9})")
            where.add("version >= %s", int(start[1]))
        async with self._database.searching() as connection:
            if await latest(connection, key) is None:
                raise not_found(key, request.site, request.tag)
            page = await read_page(connection, "maintenance_versions", where, ["version"], limit)
        return pb.ListMaintenanceVersionsResponse(
            records=[pb.MaintenanceRecord.FromString(row[-1]) for row in page.rows],
            next_cursor=encode_cursor("versions", str(page.following[0])) if page.following else "",
        )
