"""What the lists of stored messages share: their filters, and pages that fit one reply."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.clock import from_us
from fieldloom_db_server._columns import key_of
from fieldloom_db_server._connections import FIRST_TIME_US, LAST_TIME_US, Connection

_ITEM_OVERHEAD_BYTES = 4


class Where:
    """Only the conditions that apply reach the query, so that the planner can choose an index."""

    def __init__(self) -> None:
        self._conditions = ["true"]
        self.parameters: list[Any] = []

    def __str__(self) -> str:
        return " AND ".join(self._conditions)

    def add(self, condition: str, *parameters: Any) -> None:
        self._conditions.append(condition)
        self.parameters += parameters

    def one_of(self, column: str, values: Sequence[Any]) -> None:
        # Only with `=` does an index on this column give the rows in the order of its others.
        if len(values) == 1:
            self.add(f"{column} = %s", values[0])
        elif values:
            self.add(f"{column} = ANY(%s)", list(values))
        else:
            self.add("false")

    def sites(self, sites: Sequence[str], all_sites: bool) -> None:
        if not all_sites:
            self.one_of("site_key", [key_of(site) for site in sites])

    def times(self, from_time_us: int, to_time_us: int) -> None:
        """0 leaves that end open."""
        if from_time_us and to_time_us and from_time_us > to_time_us:
            raise BusError(Code.INVALID, "the range ends before it starts")
        for time_us, condition in ((from_time_us, "time >= %s"), (to_time_us, "time <= %s")):
            if not FIRST_TIME_US <= time_us <= LAST_TIME_US:
                raise BusError(Code.INVALID, "a time must be within the years 1 to 9999")
            if time_us:
                self.add(condition, from_us(time_us))


class Page(NamedTuple):
    rows: list[tuple[Any, ...]]
    """The columns of the order, and then the message."""
    following: tuple[Any, ...] | None
    """The columns of the order for the first row of the next page."""


async def read_page(
    connection: Connection,
    source: str,
    where: Where,
    order: Sequence[str],
    limit: int,
    *,
    descending: bool = False,
) -> Page:
    """The `message` column of `source`. Messages that would not fit a reply stay in the database.

    A page holds at least one, so each must have been limited in size as it was stored.
    """
    columns = ", ".join(order)
    ordering = ", ".join(f"{column} DESC" if descending else column for column in order)
    cursor = await connection.execute(
        f"""
        SELECT {columns}, CASE
            WHEN row_number() OVER so_far > %s THEN NULL
            WHEN row_number() OVER so_far = 1 THEN message
            WHEN sum(octet_length(message) + %s) OVER so_far <= %s THEN message
        END
        FROM (SELECT {columns}, message FROM {source} WHERE {where} ORDER BY {ordering} LIMIT %s)
            AS candidates
        WINDOW so_far AS (ORDER BY {ordering}) ORDER BY {ordering}
        """,
        [limit, _ITEM_OVERHEAD_BYTES, MAX_REPLY_BYTES, *where.parameters, limit + 1],
        binary=True,
    )
    candidates = await cursor.fetchall()
    rows = [row for row in candidates if row[-1] is not None]
    return Page(rows, candidates[len(rows)][:-1] if len(rows) < len(candidates) else None)
