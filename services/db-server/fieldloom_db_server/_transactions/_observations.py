"""The queue of readings that wait to be compared with the log, and the readings in history."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from fieldloom.clock import from_us, to_us
from fieldloom.names import PointName
from fieldloom.readings import Kind, typed_value
from fieldloom_db_server._columns import as_arrays
from fieldloom_db_server._connections import LAST_TIME_US, Connection
from fieldloom_db_server._transactions._change import MAX_UNIT_LENGTH, Held, Observation
from fieldloom_db_server._transactions._table import POINT

AT_ONCE = 1000

_COLUMNS = "site, tag, parameter, time, value, unit, float32, current"
_NOT_HELD = """
    NOT EXISTS (
        SELECT FROM writes WHERE state = 'open'
        AND (writes.site_key, writes.tag_key) = (observations.site_key, observations.tag_key)
    )
"""
ANY_DUE = f"EXISTS (SELECT FROM observations WHERE {_NOT_HELD})"


class Taken(NamedTuple):
    numbers: list[int]
    observations: list[Observation]


async def enqueue(transaction: Connection, observations: Sequence[Observation]) -> None:
    if not observations:
        return
    statement = f"COPY observations ({POINT}, {_COLUMNS}) FROM STDIN"
    async with transaction.cursor() as cursor, cursor.copy(statement) as copy:
        for point, time_us, held, *marks in observations:
            await copy.write_row(
                (*point.folded(), *point, from_us(time_us), held.json, held.unit, *marks)
            )


async def due_observations(transaction: Connection) -> Taken:
    """Those of a device with an open write wait, since they may show that write's doing."""
    return await _take(transaction, _NOT_HELD, [])


async def observations_until(transaction: Connection, site: str, tag: str, time_us: int) -> Taken:
    """By the keys of a device."""
    condition = "(site_key, tag_key) = (%s, %s) AND time <= %s"
    return await _take(transaction, condition, [site, tag, from_us(time_us)])


async def dequeue(transaction: Connection, taken: Taken) -> None:
    await transaction.execute("DELETE FROM observations WHERE number = ANY(%s)", [taken.numbers])


async def _take(transaction: Connection, condition: str, parameters: list[Any]) -> Taken:
    cursor = await transaction.execute(
        f"SELECT number, {_COLUMNS} FROM observations WHERE {condition} ORDER BY number LIMIT %s",
        [*parameters, AT_ONCE],
    )
    rows = await cursor.fetchall()
    observations = [
        Observation(PointName(site, tag, name), to_us(time), Held(json.loads(value), unit), *marks)
        for _, site, tag, name, time, value, unit, *marks in rows
    ]
    return Taken([row[0] for row in rows], observations)


async def first_compared(
    connection: Connection, stretches: Sequence[tuple[PointName, int, int | None]]
) -> list[Observation]:
    """From history: between each two times, the first sample that is not in the queue."""
    waiting = f"""
        SELECT FROM observations WHERE ({POINT}, observations.time) = (s, t, p, samples.time)
    """
    return await _samples(connection, stretches, f"AND NOT EXISTS ({waiting}) ORDER BY time")


async def last_polled(
    connection: Connection, point: PointName, after_us: int, before_us: int
) -> Observation | None:
    found = await _samples(connection, [(point, after_us, before_us)], "ORDER BY time DESC")
    return found[0] if found else None


async def _samples(
    connection: Connection, stretches: Sequence[tuple[PointName, int, int | None]], choice: str
) -> list[Observation]:
    if not stretches:
        return []
    asked = [
        (*point.folded(), from_us(after_us), from_us(before_us or LAST_TIME_US))
        for point, after_us, before_us in stretches
    ]
    cursor = await connection.execute(
        f"""
        SELECT name, time, value, text, kind, unit
        FROM unnest(%s::text[], %s::text[], %s::text[], %s::timestamptz[], %s::timestamptz[])
            AS asked (s, t, p, since, until)
        JOIN points ON key = concat_ws('/', s, t, p),
        LATERAL (
            SELECT * FROM samples WHERE point_id = points.id AND time > since AND time < until
            AND time > %s  -- A constant keeps the older partitions out of the plan.
            AND status & 3 < 3 {choice} LIMIT 1
        ) AS sample
        JOIN point_versions USING (point_id, version)
        """,
        [*as_arrays(asked), min(row[3] for row in asked)],
    )
    found = []
    for name, time, number, text, word, unit in await cursor.fetchall():
        kind = Kind[word.upper()]
        held = Held(typed_value(kind, number, text), unit[:MAX_UNIT_LENGTH])
        found.append(Observation(PointName.parse(name), to_us(time), held, kind is Kind.FLOAT32))
    return found
