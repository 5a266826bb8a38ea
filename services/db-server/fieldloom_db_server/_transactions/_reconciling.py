"""Compares observations with the log, and adds what they tell."""

from collections import defaultdict
from collections.abc import Iterable

from fieldloom.clock import to_us
from fieldloom.names import PointName
from fieldloom_db_server._connections import Connection
from fieldloom_db_server._transactions._change import Change, Observation
from fieldloom_db_server._transactions._doubts import doubts_since, shorten_doubts
from fieldloom_db_server._transactions._observations import (
    Taken,
    dequeue,
    enqueue,
    first_compared,
    last_polled,
)
from fieldloom_db_server._transactions._table import append_changes, changes_around, own_origin
from fieldloom_db_server._transactions._timeline import Timeline


async def reconcile(transaction: Connection, taken: Taken) -> None:
    """The caller holds `Lock.TRANSACTIONS`. What has to be looked at again joins the queue."""
    by_point: defaultdict[PointName, list[Observation]] = defaultdict(list)
    for seen in sorted(taken.observations, key=lambda seen: seen.time_us):
        by_point[seen.point.folded()].append(seen)
    if not by_point:
        return
    origin = await own_origin(transaction)
    standing = await changes_around(transaction, {(o.point, o.time_us) for o in taken.observations})
    changing_us = await _changing_us(transaction, (c for near in standing.values() for c in near))
    doubts = await doubts_since(transaction, {p: seen[0].time_us for p, seen in by_point.items()})

    added: list[Change] = []
    again: list[Observation] = []
    stretches: list[tuple[PointName, int, int | None]] = []
    for point, observations in by_point.items():
        timeline = Timeline(origin, standing[point], changing_us, doubts[point])
        for seen in observations:
            if write := timeline.echoed_write(seen):
                # Once the polls have shown the write, the old value is no echo but a change back.
                last = await last_polled(
                    transaction, point, changing_us[write.write_id], seen.time_us
                )
                seen = seen._replace(current=last is not None and last.shows(write.new))
            timeline.observe(seen)
        added += timeline.added
        again += timeline.conclusions_to_revisit()
        stretches += [(point, *stretch) for stretch in timeline.stretches_to_revisit()]
        await shorten_doubts(transaction, point, timeline.shortened)

    await append_changes(transaction, sorted(added, key=lambda change: change.time_us))
    again += await first_compared(transaction, stretches)
    await dequeue(transaction, taken)
    await enqueue(transaction, again)


async def _changing_us(connection: Connection, changes: Iterable[Change]) -> dict[str, int]:
    cursor = await connection.execute(
        "SELECT id, changing FROM writes WHERE id = ANY(%s) AND changing IS NOT NULL",
        [list({change.write_id for change in changes if change.write_id})],
    )
    return {write_id: to_us(changing) for write_id, changing in await cursor.fetchall()}
