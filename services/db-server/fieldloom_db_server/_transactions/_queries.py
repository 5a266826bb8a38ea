"""Reading the log: its transactions, a device's state as of a time, and its times of change."""

from collections.abc import Sequence
from datetime import datetime

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.clock import from_us, to_us
from fieldloom.v1 import transactions_pb2 as pb
from fieldloom.values import value_to_proto
from fieldloom_db_server._columns import checked_key, key_of, time_or_none
from fieldloom_db_server._connections import FIRST_TIME_US, LAST_TIME_US, Connection
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import WRITES, Database
from fieldloom_db_server._listing import Where
from fieldloom_db_server._transactions._change import UUID, Change, value_of
from fieldloom_db_server._transactions._table import BACKWARDS, COLUMNS, POINT, read_changes

MAX_PARAMETERS = 10_000

_ITEM_OVERHEAD_BYTES = 4

# One step in the index for each parameter, however many transactions each has.
_EVERY_PARAMETER = f"""
    SELECT '' COLLATE "C"
    UNION ALL
    SELECT parameter_key FROM wanted, LATERAL (
        SELECT {POINT} FROM transactions WHERE ({POINT}) > (%(site)s, %(tag)s, key)
        ORDER BY {POINT} LIMIT 1
    ) AS following
    WHERE (site_key, tag_key) = (%(site)s, %(tag)s)
"""
_NAMED_PARAMETERS = "SELECT unnest(%(parameters)s::text[])"


class Queries:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def state(self, request: pb.ReadStateRequest) -> pb.ReadStateResponse:
        # A long search must not keep a device from being read.
        async with self._database.connection(WRITES) as connection:
            entries = await read_state(
                connection, request.site, request.tag, request.at_us, request.parameters
            )
        return pb.ReadStateResponse(entries=entries)

    async def page(self, request: pb.ListTransactionsRequest) -> pb.ListTransactionsResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        listing = "transactions backwards" if request.newest_first else "transactions"
        start = None
        if request.cursor:
            place = decode_cursor(listing, request.cursor, rf"(\d{{1,18}}) ({UUID})")
            start = cursor_time(place[1]), place[2]
        response = pb.ListTransactionsResponse()
        size = 0
        for change in await self.select(request, start, limit + 1):
            message = change.to_proto()
            size += message.ByteSize() + _ITEM_OVERHEAD_BYTES
            if len(response.transactions) == limit or size > MAX_REPLY_BYTES:
                response.next_cursor = encode_cursor(listing, f"{change.time_us} {change.id}")
                break
            response.transactions.append(message)
        return response

    async def select(
        self, request: pb.ListTransactionsRequest, start: tuple[datetime, str] | None, most: int
    ) -> list[Change]:
        """The transactions that a request's filters let through, from a time and id on."""
        where = Where()
        where.sites(request.sites, request.all_sites)
        where.times(request.from_us, request.to_us)
        for name in ("tag", "parameter", "user"):
            if text := getattr(request, name):
                where.add(f"{name}_key = %s", key_of(text))
        if not request.with_initial:
            where.add("source <> 'initial'")
        if start is not None:
            where.add(f"(time, id) {'<=' if request.newest_first else '>='} (%s, %s::uuid)", *start)
        source = "transactions" if request.with_withdrawn else "standing_transactions"
        order = "time DESC, id DESC" if request.newest_first else "time, id"
        async with self._database.searching() as connection:
            query = f"SELECT {COLUMNS} FROM {source} WHERE {where} ORDER BY {order} LIMIT %s"
            return await read_changes(connection, query, [*where.parameters, most])

    async def change_times(self, request: pb.ListChangeTimesRequest) -> pb.ListChangeTimesResponse:
        limit = page_size(request.limit, usual=1000, most=10_000)
        where = Where()
        device = checked_key(request.site, "site"), checked_key(request.tag, "tag")
        where.add("(site_key, tag_key) = (%s, %s) AND source <> 'initial'", *device)
        where.times(request.from_us, request.to_us)
        if request.block:
            where.add("starts_with(parameter_key, %s)", f"{key_of(request.block)}.")
        if request.cursor:
            place = decode_cursor("change times", request.cursor, r"(\d{1,18})")
            where.add("time >= %s", cursor_time(place[1]))
        async with self._database.searching() as connection:
            cursor = await connection.execute(
                f"SELECT DISTINCT time FROM standing_transactions WHERE {where} "
                "ORDER BY time LIMIT %s",
                [*where.parameters, limit + 1],
            )
            times_us = [to_us(time) for (time,) in await cursor.fetchall()]
        following = encode_cursor("change times", str(times_us[limit])) if times_us[limit:] else ""
        return pb.ListChangeTimesResponse(times_us=times_us[:limit], next_cursor=following)


async def read_state(
    connection: Connection, site: str, tag: str, at_us: int = 0, parameters: Sequence[str] = ()
) -> list[pb.StateEntry]:
    """As `ReadStateRequest` states it, in the order of the parameters' names."""
    if not FIRST_TIME_US <= at_us <= LAST_TIME_US:
        raise BusError(Code.INVALID, "a time must be within the years 1 to 9999")
    if len(parameters) > MAX_PARAMETERS:
        raise BusError(Code.INVALID, f"one read takes at most {MAX_PARAMETERS:,} parameters")
    cursor = await connection.execute(
        f"""
        WITH RECURSIVE wanted (key) AS ({_NAMED_PARAMETERS if parameters else _EVERY_PARAMETER})
        SELECT parameter, new, unit, time FROM wanted, LATERAL (
            SELECT {POINT}, parameter, new, unit, time FROM standing_transactions
            WHERE ({POINT}, time) <= (%(site)s, %(tag)s, key, %(at)s)
            ORDER BY {BACKWARDS} LIMIT 1
        ) AS latest
        WHERE ({POINT}) = (%(site)s, %(tag)s, key) ORDER BY parameter_key
        """,
        {
            "site": checked_key(site, "site"),
            "tag": checked_key(tag, "tag"),
            "at": from_us(at_us or LAST_TIME_US),
            "parameters": list(set(map(key_of, parameters))),
        },
        binary=True,
    )
    return [
        pb.StateEntry(
            setting=pb.Setting(parameter=name, value=value_to_proto(value_of(value)), unit=unit),
            time_us=to_us(time),
        )
        for name, value, unit, time in await cursor.fetchall()
    ]


def cursor_time(digits: str) -> datetime:
    if (time := time_or_none(int(digits))) is None:
        raise BusError(Code.INVALID, "the cursor is not one that this list gave")
    return time
