from typing import Annotated, Literal, Self

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field

from fieldloom.csv_export import Row
from fieldloom.readings import Value
from fieldloom.v1 import transactions_pb2 as pb
from fieldloom.values import value_from_proto
from fieldloom_ui_gateway._searches import Search
from fieldloom_ui_gateway._times import bounded_us, format_time
from fieldloom_ui_gateway._transactions import Selection, TransactionLog
from fieldloom_ui_gateway.rest._csv import OR_CSV, Export, Exporting
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Calling,
    Cursor,
    GivenTime,
    Limit,
    Page,
    Searching,
    Time,
)

_SourceWord = Literal["user", "related", "external", "initial", "withdrawal", "unknown"]

_SOURCES: dict[int, _SourceWord] = {
    pb.CHANGE_SOURCE_USER: "user",
    pb.CHANGE_SOURCE_RELATED: "related",
    pb.CHANGE_SOURCE_EXTERNAL: "external",
    pb.CHANGE_SOURCE_INITIAL: "initial",
    pb.CHANGE_SOURCE_WITHDRAWAL: "withdrawal",
}
_COLUMNS = (
    *("site", "tag", "parameter", "old", "old_unit", "new", "unit", "source", "user", "computer"),
    *("reason", "inferred", "merged", "origin", "write_id", "withdraws", "id", "number"),
)

OnlyTag = Annotated[str | None, Query(description="Only those of this device.")]


class Transaction(BaseModel):
    time: Time = Field(description="For a change made outside, when it was first seen.")
    point: str
    site: str
    tag: str
    parameter: str
    old: Value
    old_unit: str
    new: Value
    unit: str
    source: _SourceWord
    user: str | None = Field(description="Null for a change made outside.")
    computer: str | None
    reason: str | None
    write_id: str | None = Field(description="The write's `command_id` in the audit log.")
    inferred: bool = Field(
        description="The write's outcome was unknown, and the device was next seen with its value."
    )
    merged: bool = Field(description="It came in a file.")
    origin: str = Field(description="The installation that first recorded it.")
    withdraws: str | None = Field(description="For a withdrawal, the `id` that no longer stands.")
    id: str
    number: int = Field(description="Its row in this installation's log.")
    recorded: Time = Field(description="When that row was added.")

    @classmethod
    def of(cls, change: pb.Transaction) -> Self:
        return cls(
            time=format_time(change.time_us),
            point=f"{change.site}/{change.tag}/{change.parameter}",
            site=change.site,
            tag=change.tag,
            parameter=change.parameter,
            old=value_from_proto(change.old),
            old_unit=change.old_unit,
            new=value_from_proto(change.new),
            unit=change.unit,
            source=_SOURCES.get(change.source, "unknown"),
            user=change.actor.user or None,
            computer=change.actor.computer or None,
            reason=change.actor.reason or None,
            write_id=change.write_id or None,
            inferred=change.inferred,
            merged=change.merged,
            origin=change.origin,
            withdraws=change.withdraws or None,
            id=change.id,
            number=change.number,
            recorded=format_time(change.recorded_us),
        )


class TransactionPage(Page[Transaction]):
    pass


class ChangeTime(BaseModel):
    time: Time


class ChangeTimePage(Page[ChangeTime]):
    pass


async def _selection(
    point: Annotated[str | None, Query(description="Only this `site/TAG/parameter`.")] = None,
    tag: OnlyTag = None,
    user: Annotated[str | None, Query(min_length=1, max_length=128)] = None,
    initial: Annotated[bool, Query(description="Also each parameter's first value.")] = False,
    withdrawn: Annotated[
        bool, Query(description="Also the withdrawals, and what they withdraw.")
    ] = False,
) -> Selection:
    return Selection(point, tag, user, initial, withdrawn)


async def period(
    start: Annotated[GivenTime | None, Query(alias="from", description="Included.")] = None,
    end: Annotated[GivenTime | None, Query(alias="to", description="Included.")] = None,
) -> Search:
    from_us, to_us = (0 if time is None else bounded_us(time) for time in (start, end))
    return Search(None, from_us, to_us, newest_first=False, cursor="", limit=0)


def transaction_routes(log: TransactionLog) -> APIRouter:
    router = APIRouter(tags=["transactions"])

    @router.get("/transactions", response_model=TransactionPage, responses=OR_CSV)
    async def list_transactions(
        caller: Calling,
        only: Annotated[Selection, Depends(_selection)],
        search: Searching,
        export: Exporting,
    ) -> TransactionPage | Response:
        """Changes to parameters, by their time."""

        async def read(cursor: str) -> TransactionPage:
            page = await log.page(caller, search._replace(cursor=cursor), only)
            items = list(map(Transaction.of, page.transactions))
            return TransactionPage(items=items, next=page.next_cursor or None)

        if not export.as_csv:
            return await read(search.cursor)
        columns = ("time", "local_time", *_COLUMNS, "recorded")
        return await export.download(
            "transactions", columns, read, lambda item: [_row(item, export)], search.cursor
        )

    @router.get("/devices/{site}/{tag}/change-times")
    async def list_change_times(
        caller: Calling,
        site: str,
        tag: str,
        within: Annotated[Search, Depends(period)],
        block: Annotated[str | None, Query(description="Only those of this block.")] = None,
        cursor: Cursor = "",
        limit: Limit = MAX_PAGE,
    ) -> ChangeTimePage:
        """The moments at which the device's parameters changed, oldest first."""
        search = within._replace(site=site, cursor=cursor, limit=limit)
        page = await log.change_times(caller, search, tag, block)
        items = [ChangeTime(time=format_time(time_us)) for time_us in page.times_us]
        return ChangeTimePage(items=items, next=page.next_cursor or None)

    return router


def _row(item: Transaction, export: Export) -> Row:
    time = export.local(item.time)
    cells = (getattr(item, column) for column in _COLUMNS)
    return time, time.replace(tzinfo=None, microsecond=0), *cells, export.local(item.recorded)
