from typing import Annotated

from fastapi import APIRouter, Query, Response

from fieldloom.csv_export import Row
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom_ui_gateway._configurations import Configurations
from fieldloom_ui_gateway.rest._configurations._shapes import (
    Compared,
    Part,
    SourceName,
    cells,
    parse_source,
)
from fieldloom_ui_gateway.rest._csv import OR_CSV, Exporting
from fieldloom_ui_gateway.rest._shapes import Calling, Cursor, GivenTime, Page

_COLUMNS = (
    *("parameter", "result"),
    *("left", "left_unit", "left_note", "right", "right_unit", "right_note"),
)


class Comparison(Page[Compared]):
    pass


def comparing_routes(configurations: Configurations) -> APIRouter:
    router = APIRouter()

    @router.get("/comparison", response_model=Comparison, responses=OR_CSV)
    async def compare(
        caller: Calling,
        export: Exporting,
        left: SourceName,
        right: SourceName,
        left_at: GivenTime | None = None,
        right_at: GivenTime | None = None,
        names: Annotated[list[Part] | None, Query(max_length=1000)] = None,
        fresh: Annotated[bool, Query(description="Ask the devices, and wait for them.")] = False,
        differences: Annotated[
            bool, Query(description="Leave out what is equal, or is never saved.")
        ] = False,
        cursor: Cursor = "",
    ) -> Comparison | Response:
        """The settings of two sides. Each is a device, now or at a time, or a configuration."""
        request = pb.CompareRequest(
            left=parse_source(left, left_at),
            right=parse_source(right, right_at),
            names=names,
            fresh=fresh,
            without_equal=differences,
        )

        async def read(cursor: str) -> Comparison:
            request.cursor = cursor
            page = await configurations.compare(caller, request)
            items = list(map(Compared.of, page.settings))
            return Comparison(items=items, next=page.next_cursor or None)

        if not export.as_csv:
            return await read(cursor)
        return await export.download("comparison", _COLUMNS, read, _rows, cursor)

    return router


def _rows(each: Compared) -> list[Row]:
    return [(each.parameter, each.result, *cells(each.left), *cells(each.right))]
