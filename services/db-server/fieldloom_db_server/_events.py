"""Listing stored events, as `proto/fieldloom/v1/events.proto` states it, and deleting old ones."""

from fieldloom.bus import BusError, Code
from fieldloom.clock import from_us, to_us
from fieldloom.v1 import events_pb2 as pb
from fieldloom_db_server._columns import key_of, time_or_none
from fieldloom_db_server._connections import Connection
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import Database
from fieldloom_db_server._listing import Where, read_page

DELETED_AT_ONCE = 50_000


class Events:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def page(self, request: pb.ListEventsRequest) -> pb.ListEventsResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        backwards = request.newest_first
        listing = "events backwards" if backwards else "events"
        where = Where()
        where.sites(request.sites, request.all_sites)
        where.times(request.from_us, request.to_us)
        if request.tag:
            where.add("tag_key = %s", key_of(request.tag))
        if request.kinds:
            where.one_of("kind_code", sorted(set(request.kinds)))
        if request.cursor:
            start = decode_cursor(listing, request.cursor, r"(\d{1,18}) (\d{1,18})")
            if (time := time_or_none(int(start[1]))) is None:
                raise BusError(Code.INVALID, "the cursor is not one that this list gave")
            where.add(f"(time, number) {'<=' if backwards else '>='} (%s, %s)", time, int(start[2]))
        async with self._database.searching() as connection:
            page = await read_page(
                connection, "events", where, ["time", "number"], limit, descending=backwards
            )
        response = pb.ListEventsResponse(events=[pb.Event.FromString(row[-1]) for row in page.rows])
        if page.following:
            next_time, number = page.following
            response.next_cursor = encode_cursor(listing, f"{to_us(next_time)} {number}")
        return response


async def delete_events_before(connection: Connection, time_us: int) -> int:
    """An event must also have been stored by then, so that a plant's wrong clock costs none."""
    deleted = 0
    while True:
        cursor = await connection.execute(
            """
            DELETE FROM events WHERE number = ANY(ARRAY(
                SELECT number FROM events WHERE time < %(before)s AND received < %(before)s
                ORDER BY time LIMIT %(most)s
            ))
            """,
            {"before": from_us(time_us), "most": DELETED_AT_ONCE},
        )
        deleted += cursor.rowcount
        if cursor.rowcount < DELETED_AT_ONCE:
            return deleted
