import re
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Path, Query, Response
from pydantic import Field

from fieldloom.bus import BusError, Code
from fieldloom.clock import SECOND_US, now_us
from fieldloom.csv_export import Row
from fieldloom.readings import Reading
from fieldloom.steps import Step
from fieldloom_ui_gateway._cursors import keep_default
from fieldloom_ui_gateway._plant import Period, Plant
from fieldloom_ui_gateway._times import bounded_us, format_time
from fieldloom_ui_gateway.access import Caller
from fieldloom_ui_gateway.rest._csv import OR_CSV, Export, Exporting
from fieldloom_ui_gateway.rest._points import Sample
from fieldloom_ui_gateway.rest._shapes import Calling, Cursor, GivenTime, Page

MAX_STEPS = 1_000_000

_HOUR_US = 3600 * SECOND_US
_STEPS_PER_PAGE = 1000
_COLUMNS = ("time", "local_time", "value", "unit", "quality", "reason", "limit")
_STEP_CURSOR = re.compile(r"s(\d{1,16})-(\d{1,7})", re.ASCII)


class History(Page[Sample]):
    name: str
    unit: str
    before: Sample | None = Field(description="On the first page: what held just before `from`.")


class _Changes(NamedTuple):
    plant: Plant
    caller: Caller
    name: str
    period: Period
    limit: int
    buckets: int

    async def page(self, cursor: str) -> History:
        page = await self.plant.history(
            self.caller,
            self.name,
            self.period,
            cursor=cursor,
            limit=self.limit,
            buckets=self.buckets,
        )
        return History(
            items=[Sample.of(Reading.from_proto(item)) for item in page.items],
            next=page.next_cursor or None,
            name=page.name,
            unit=page.unit,
            before=Sample.of(Reading.from_proto(page.before)) if page.HasField("before") else None,
        )


class _Steps(NamedTuple):
    plant: Plant
    caller: Caller
    name: str
    period: Period
    limit: int
    step: Step

    async def page(self, cursor: str) -> History:
        start_us, end_us = self.period
        if start_us > end_us:
            raise BusError(Code.INVALID, "'from' is later than 'to', which is now unless given")
        # A poll vouches for a little while ahead, but nobody knows what is yet to happen.
        present_us = now_us()
        done = 0
        if cursor:
            # It holds the start too, since the default moves on from one page to the next.
            if (place := _STEP_CURSOR.fullmatch(cursor)) is None:
                raise BusError(Code.INVALID, "the cursor is not one that this list gave")
            start_us, done = int(place[1]), int(place[2])
        count = self.step.how_many(start_us, min(end_us, present_us))
        if count > MAX_STEPS:
            raise BusError(
                Code.INVALID,
                f"that is {count:,} steps, and {MAX_STEPS:,} are the most: "
                "take a longer step or a shorter range",
            )
        wanted = range(done, count)[: min(self.limit, _STEPS_PER_PAGE)]
        times_us = [self.step.nth_us(start_us, nth) for nth in wanted]
        page = await self.plant.steps(self.caller, self.name, times_us)
        done += len(page.items)
        return History(
            items=[Sample.of(Reading.from_proto(item)) for item in page.items],
            next=f"s{start_us}-{done}" if done < count else None,
            name=page.name,
            unit=page.unit,
            before=None,
        )


def history_routes(plant: Plant) -> APIRouter:
    router = APIRouter(tags=["points"])

    @router.get("/history/{name:path}", response_model=History, responses=OR_CSV)
    async def read_history(
        caller: Calling,
        name: Annotated[
            str, Path(description="`site/TAG/parameter`", examples=["north/FT-101/pv"])
        ],
        export: Exporting,
        start: Annotated[
            GivenTime | None, Query(alias="from", description="By default, an hour before `to`.")
        ] = None,
        end: Annotated[GivenTime | None, Query(alias="to", description="By default, now.")] = None,
        buckets: Annotated[
            int | None,
            Query(
                ge=1,
                le=2000,
                description="Reduce to this many equal parts for plotting, with extremes kept.",
            ),
        ] = None,
        every: Annotated[
            str | None,
            Query(
                max_length=40,
                examples=["5min"],
                description="What held at each step from `from` until before `to`. "
                "Whole days follow the calendar of `timezone`.",
            ),
        ] = None,
        cursor: Cursor = "",
        limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    ) -> History | Response:
        """Each change, oldest first. A value holds until the next item."""
        to_us = now_us() if end is None else bounded_us(end)
        from_us = max(to_us - _HOUR_US, 1) if start is None else bounded_us(start)
        source: _Changes | _Steps
        if every is None:
            source = _Changes(plant, caller, name, Period(from_us, to_us), limit, buckets or 0)
        elif buckets:
            raise BusError(Code.INVALID, "give either 'every' or 'buckets', not both")
        else:
            step = _step(every, export)
            if start is None and from_us < now_us():
                from_us = max(step.rounded_down_us(from_us), 1)
            source = _Steps(plant, caller, name, Period(from_us, to_us), limit, step)
        keep_default("from", format_time(from_us))
        keep_default("to", format_time(to_us))
        if not export.as_csv:
            return await source.page(cursor)
        return await export.download(
            name, _COLUMNS, source.page, lambda sample: [_row(sample, export)], cursor
        )

    return router


def _step(every: str, export: Export) -> Step:
    try:
        return Step.parse(every, export.zone)
    except ValueError as error:
        raise BusError(Code.INVALID, f"every: {error}") from None


def _row(sample: Sample, export: Export) -> Row:
    time = export.local(sample.time)
    # A spreadsheet's average does not look at the quality.
    value = None if sample.quality == "bad" else sample.value
    local = time.replace(tzinfo=None, microsecond=0)
    return time, local, value, sample.unit, sample.quality, sample.reason, sample.limit
