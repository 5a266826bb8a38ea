"""The table of transactions: adding rows, and finding those around a time."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from fieldloom.clock import from_us, to_us
from fieldloom.names import PointName, fold
from fieldloom_db_server._chain import Chain, Field
from fieldloom_db_server._columns import as_arrays
from fieldloom_db_server._connections import Connection, one_value
from fieldloom_db_server._transactions._change import Actor, Change, Held, Source, value_of

TRANSACTIONS = Chain(
    "transactions",
    (
        *("time", "id", "origin", "withdraws", "inferred", "merged", "source"),
        *("site_key", "tag_key", "parameter_key", "user_key", "site", "tag", "parameter"),
        *("old", "old_unit", "new", "unit", "user_name", "computer", "reason", "write_id"),
    ),
)

COLUMNS = """
    site, tag, parameter, time, old, old_unit, new, unit, source, origin::text, user_name, computer,
    reason, write_id, inferred, withdraws::text, id::text AS id_text, merged, number, recorded
"""
"""What `change_of` takes."""

POINT = "site_key, tag_key, parameter_key"
BACKWARDS = "site_key DESC, tag_key DESC, parameter_key DESC, time DESC, id DESC"

_SOURCES = {source.word: source for source in Source}

# Ordering by the whole key leaves the planner one index, whatever it believes about the table.
_AROUND = f"""
    SELECT DISTINCT ON (number) {COLUMNS}
    FROM unnest(%s::text[], %s::text[], %s::text[], %s::timestamptz[]) AS asked (s, t, p, at),
    LATERAL (
        (SELECT * FROM standing_transactions WHERE ({POINT}, time) < (s, t, p, at)
         ORDER BY {BACKWARDS} LIMIT 1)
        UNION ALL
        (SELECT * FROM standing_transactions WHERE ({POINT}, time) >= (s, t, p, at)
         ORDER BY {POINT}, time FETCH FIRST ROW WITH TIES)
        UNION ALL
        (SELECT * FROM standing_transactions WHERE ({POINT}, time) > (s, t, p, at)
         ORDER BY {POINT}, time, id LIMIT 1)
    ) AS near
    WHERE ({POINT}) = (s, t, p)
"""


async def own_origin(connection: Connection) -> str:
    origin: str = await one_value(connection, "SELECT id::text FROM installation")
    return origin


async def append_changes(transaction: Connection, changes: Sequence[Change]) -> None:
    """The caller holds `Lock.TRANSACTIONS`, and has since it read what these follow from."""
    await TRANSACTIONS.append(transaction, [_row(change) for change in changes])


async def read_changes(connection: Connection, query: str, parameters: Any) -> list[Change]:
    cursor = await connection.execute(query, parameters, binary=True)
    return [change_of(row) for row in await cursor.fetchall()]


async def changes_around(
    connection: Connection, moments: Collection[tuple[PointName, int]]
) -> defaultdict[PointName, list[Change]]:
    """By folded point, in order: what stands at each of the times, and on either side of it."""
    found: defaultdict[PointName, list[Change]] = defaultdict(list)
    if moments:
        asked = as_arrays([(*point.folded(), from_us(time_us)) for point, time_us in moments])
        for change in sorted(await read_changes(connection, _AROUND, asked), key=lambda c: c.order):
            found[change.point.folded()].append(change)
    return found


def change_of(row: Sequence[Any]) -> Change:
    site, tag, parameter, time, old, old_unit, new, unit, source, origin = row[:10]
    user, computer, reason, write_id, inferred, withdraws, change_id = row[10:17]
    merged, number, recorded = row[17:]
    return Change(
        PointName(site, tag, parameter),
        to_us(time),
        Held(value_of(old), old_unit),
        Held(value_of(new), unit),
        _SOURCES.get(source, Source.UNKNOWN),
        origin,
        Actor(user, computer, reason),
        write_id,
        inferred,
        withdraws or "",
        change_id,
        merged,
        number,
        to_us(recorded),
    )


def _row(change: Change) -> tuple[Field, ...]:
    return (
        from_us(change.time_us),
        change.id,
        change.origin,
        change.withdraws or None,
        "true" if change.inferred else "false",
        "true" if change.merged else "false",
        change.source.word,
        *change.point.folded(),
        fold(change.actor.user),
        *change.point,
        *(change.old.json, change.old.unit, change.new.json, change.new.unit),
        *change.actor,
        change.write_id,
    )
