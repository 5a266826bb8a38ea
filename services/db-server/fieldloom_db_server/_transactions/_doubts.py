"""The values of writes whose outcome is unknown, kept for the readings that follow."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from fieldloom.clock import SECOND_US, from_us, to_us
from fieldloom.names import PointName, fold
from fieldloom.v1.transactions_pb2 import BeginWriteRequest
from fieldloom_db_server._columns import as_arrays
from fieldloom_db_server._connections import LAST_TIME_US, Connection
from fieldloom_db_server._transactions._change import Actor, Held
from fieldloom_db_server._transactions._polls import recheck
from fieldloom_db_server._transactions._table import POINT, changes_around
from fieldloom_db_server._transactions._timeline import ECHO_US, Doubt

SOON_US = 15 * 60 * SECOND_US
"""A value that is first seen later than this after a write's deadline is not put down to it."""

_CLOCK_SLACK_US = 5 * SECOND_US


async def add_doubts(
    transaction: Connection,
    write: BeginWriteRequest,
    parameters: Sequence[str],
    *,
    begun_us: int,
    before_us: int = 0,
) -> None:
    """Without `before_us`, only the centre's clock tells when the write began."""
    points = [PointName(write.site, write.tag, name).folded() for name in parameters]
    if not points:
        return
    latest = await changes_around(transaction, [(point, LAST_TIME_US) for point in points])
    rows = []
    for point in points:
        began_us = before_us or max([begun_us, *(change.time_us for change in latest[point])])
        opens_us = before_us or begun_us - _CLOCK_SLACK_US
        rows.append((*point, from_us(opens_us), from_us(began_us)))
    await transaction.execute(
        f"""
        INSERT INTO doubts (write_id, closes, {POINT}, opens, began)
        SELECT %s, %s, *
        FROM unnest(%s::text[], %s::text[], %s::text[], %s::timestamptz[], %s::timestamptz[])
        """,
        [write.id, from_us(write.deadline_us + SOON_US), *as_arrays(rows)],
    )
    await recheck(transaction, [(point, write.deadline_us + ECHO_US) for point in points])


async def doubts_since(
    connection: Connection, earliest_us: Mapping[PointName, int]
) -> defaultdict[PointName, list[Doubt]]:
    """By folded point: the doubts that were still open at its time, or opened later."""
    cursor = await connection.execute(
        """
        SELECT s, t, p, opens, closes, began, message
        FROM unnest(%s::text[], %s::text[], %s::text[], %s::timestamptz[]) AS asked (s, t, p, at)
        JOIN doubts ON (doubts.site_key, doubts.tag_key, parameter_key) = (s, t, p) AND closes >= at
        JOIN writes ON writes.id = write_id
        """,
        as_arrays([(*point, from_us(time_us)) for point, time_us in earliest_us.items()]),
    )
    found: defaultdict[PointName, list[Doubt]] = defaultdict(list)
    for site, tag, parameter, opens, closes, began, message in await cursor.fetchall():
        write = BeginWriteRequest.FromString(message)
        setting = next(s for s in write.requested if fold(s.parameter) == parameter)
        times_us = (to_us(opens), to_us(closes), to_us(began), write.deadline_us)
        doubt = Doubt(write.id, Actor.of(write.actor), Held.of(setting), *times_us)
        found[PointName(site, tag, parameter)].append(doubt)
    return found


async def shorten_doubts(
    transaction: Connection, point: PointName, closes_us: Mapping[str, int]
) -> None:
    for write_id, time_us in closes_us.items():
        await transaction.execute(
            "UPDATE doubts SET closes = %s WHERE (write_id, parameter_key) = (%s, %s)",
            [from_us(time_us), write_id, point.parameter],
        )
