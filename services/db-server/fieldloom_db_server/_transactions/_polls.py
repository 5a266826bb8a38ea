"""The polls of settings, turned into observations as ingest stores them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import TypeAlias

from fieldloom.clock import from_us, to_us
from fieldloom.names import PointName, fold
from fieldloom.readings import Kind, Quality
from fieldloom.samples import Group, Layout
from fieldloom_db_server._columns import as_arrays
from fieldloom_db_server._connections import Connection
from fieldloom_db_server._transactions._change import MAX_UNIT_LENGTH, Held, Observation
from fieldloom_db_server._transactions._observations import enqueue
from fieldloom_db_server._transactions._table import POINT

_Poll: TypeAlias = tuple[str, Group]

_RECHECK_FOR = "15 minutes"
"""By then the RTU has recorded every point again, changed or not."""


async def observe_polls(
    transaction: Connection, batches: Iterable[tuple[str, Sequence[Group]]]
) -> None:
    """Takes each batch's site and groups. Where none holds a setting, it sends no statement."""
    polls = [(site, g) for site, groups in batches for g in groups if _settings_of(g.layout)]
    if not polls:
        return
    observations = [
        seen
        for site, group in polls
        if any(group.recorded)
        for column in _settings_of(group.layout)
        if group.recorded[column] and (seen := _observation(site, group, column))
    ]
    await enqueue(transaction, observations + await _rechecked(transaction, polls))


async def recheck(transaction: Connection, dues: Sequence[tuple[PointName, int]]) -> None:
    """Have the first poll of each point after its time observed, whatever the RTU makes of it.

    To an RTU, a setting that was written and put back between two polls never changed.
    """
    await transaction.execute(
        """
        DELETE FROM rechecks WHERE number IN (
            SELECT number FROM rechecks WHERE expires < now() FOR UPDATE SKIP LOCKED
        )
        """
    )
    if dues:
        await transaction.execute(
            f"""
            INSERT INTO rechecks ({POINT}, due, expires)
            SELECT *, now() + %s::interval
            FROM unnest(%s::text[], %s::text[], %s::text[], %s::timestamptz[])
            """,
            [_RECHECK_FOR, *as_arrays([(*point.folded(), from_us(due)) for point, due in dues])],
        )


async def _rechecked(transaction: Connection, polls: Sequence[_Poll]) -> list[Observation]:
    by_device: defaultdict[tuple[str, str], list[_Poll]] = defaultdict(list)
    for site, group in polls:
        by_device[fold(site), fold(group.tag)].append((site, group))
    cursor = await transaction.execute(
        f"""
        SELECT number, {POINT}, due FROM rechecks
        WHERE (site_key, tag_key) IN (SELECT * FROM unnest(%s::text[], %s::text[]))
        """,
        as_arrays(list(by_device)),
    )
    found = {}
    for number, site, tag, parameter, due in await cursor.fetchall():
        later = _readings_after(by_device[site, tag], parameter, to_us(due))
        if seen := min(later, key=lambda seen: seen.time_us, default=None):
            found[number] = seen
    if found:
        await transaction.execute(
            """
            DELETE FROM rechecks WHERE number IN (
                SELECT number FROM rechecks WHERE number = ANY(%s) FOR UPDATE SKIP LOCKED
            )
            """,
            [list(found)],
        )
    return list(found.values())


def _readings_after(polls: Sequence[_Poll], parameter: str, time_us: int) -> Iterator[Observation]:
    for site, group in polls:
        column = group.layout.columns.get(parameter)
        is_setting = column is not None and group.layout.points[column].config
        if column is not None and is_setting and group.time_us > time_us:
            yield from filter(None, [_observation(site, group, column)])


@lru_cache(maxsize=4096)
def _settings_of(layout: Layout) -> tuple[int, ...]:
    return tuple(column for column, point in enumerate(layout.points) if point.config)


def _observation(site: str, group: Group, column: int) -> Observation | None:
    reading, point = group.reading(site, column), group.layout.points[column]
    if reading.status.quality is Quality.BAD:
        return None
    return Observation(
        PointName(site, group.tag, point.parameter),
        group.time_us,
        Held(reading.value, point.unit[:MAX_UNIT_LENGTH]),
        point.kind is Kind.FLOAT32,
    )
