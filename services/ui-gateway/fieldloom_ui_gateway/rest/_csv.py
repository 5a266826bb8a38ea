"""A list as one CSV download."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from datetime import UTC, datetime, tzinfo
from typing import Annotated, Any, Literal, NamedTuple, TypeVar
from urllib.parse import quote

from fastapi import Depends, Query
from pydantic import AfterValidator, Field
from starlette.responses import StreamingResponse

from fieldloom.csv_export import MEDIA_TYPE, Row, Separator, csv_stream
from fieldloom.local_times import time_zone
from fieldloom_ui_gateway.rest._shapes import Page

Item = TypeVar("Item")

OR_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}
"""The `responses` of a route that takes `Exporting`."""

ZoneName = Annotated[
    str,
    Field(max_length=64, examples=["Europe/Berlin"]),
    AfterValidator(lambda name: time_zone(name).key),
]


class Export(NamedTuple):
    as_csv: bool
    separator: Separator
    zone: tzinfo

    def local(self, time: str) -> datetime:
        return datetime.fromisoformat(time).astimezone(self.zone)

    async def download(
        self,
        name: str,
        columns: Sequence[str],
        read: Callable[[str], Awaitable[Page[Item]]],
        rows: Callable[[Item], Iterable[Row]],
        cursor: str = "",
    ) -> StreamingResponse:
        """Every page that `read(cursor)` gives. A failure after the first breaks the connection."""
        first = await read(cursor)

        async def pages() -> AsyncIterator[Iterable[Row]]:
            page = first
            while True:
                yield (row for item in page.items for row in rows(item))
                if page.next is None:
                    return
                page = await read(page.next)

        file = quote(f"{name.replace('/', '_')}.csv", safe="")
        return StreamingResponse(
            csv_stream(columns, pages(), self.separator),
            media_type=MEDIA_TYPE,
            headers={"Content-Disposition": f"attachment; filename*=UTF-8''{file}"},
        )


async def _export(
    form: Annotated[
        Literal["json", "csv"], Query(alias="format", description="CSV holds every page.")
    ] = "json",
    separator: Annotated[
        Separator, Query(description="For CSV. `semicolon` comes with a decimal comma.")
    ] = "comma",
    timezone: Annotated[
        ZoneName | None, Query(description="For the times in CSV. By default, UTC.")
    ] = None,
) -> Export:
    return Export(form == "csv", separator, time_zone(timezone) if timezone else UTC)


Exporting = Annotated[Export, Depends(_export)]
