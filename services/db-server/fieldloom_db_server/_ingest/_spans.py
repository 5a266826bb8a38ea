"""Spans: the stretches of time for which history can vouch."""

from collections.abc import Sequence

from fieldloom.clock import from_us
from fieldloom.samples import Group
from fieldloom_db_server._connections import Connection
from fieldloom_db_server._ingest._layouts import StoredLayout


async def extend_spans(
    transaction: Connection, polls: Sequence[tuple[StoredLayout, Group]]
) -> None:
    """A span ends where its latest poll says, even if an earlier one promised more."""
    latest: dict[tuple[int, int], Group] = {}
    for layout, group in polls:
        known = latest.setdefault((layout.id, group.since_us), group)
        if group.time_us > known.time_us:
            latest[layout.id, group.since_us] = group
    await transaction.execute(
        """
        INSERT INTO spans (layout_id, since, last_poll, valid_until, extended)
        SELECT *, clock_timestamp()
        FROM unnest(%b::integer[], %b::timestamptz[], %b::timestamptz[], %b::timestamptz[])
        ORDER BY 1, 2  -- Every replica locks the rows in this order.
        ON CONFLICT (layout_id, since) DO UPDATE
        SET (last_poll, valid_until, extended)
            = (excluded.last_poll, excluded.valid_until, excluded.extended)
        WHERE excluded.last_poll > spans.last_poll
        """,
        [
            [layout_id for layout_id, _ in latest],
            [from_us(group.since_us) for group in latest.values()],
            [from_us(group.time_us) for group in latest.values()],
            [from_us(group.valid_until_us) for group in latest.values()],
        ],
    )
