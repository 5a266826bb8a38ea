from typing import Annotated, Self

from fastapi import APIRouter, Path, Query
from pydantic import BaseModel, Field

from fieldloom import readings
from fieldloom.clock import SECOND_US, now_us
from fieldloom.readings import Limit, Quality, Reason, Value
from fieldloom_ui_gateway._plant import Period, Plant
from fieldloom_ui_gateway._times import bounded_us, format_time
from fieldloom_ui_gateway.rest._shapes import Calling, Cursor, GivenTime, Page, Time, words

_HOUR_US = 3600 * SECOND_US

_Name = Annotated[str, Path(description="`site/TAG/parameter`", examples=["north/FT-101/pv"])]


class Sample(BaseModel):
    value: Value
    unit: str
    quality: Annotated[str, words(Quality)]
    reason: Annotated[str, words(Reason)] | None = Field(description="Why it is not good.")
    limit: Annotated[str, words(Limit)] | None
    time: Time = Field(description="When it was read from its device.")

    @classmethod
    def of(cls, reading: readings.Reading, **more: str) -> Self:
        quality, reason, limit = reading.status
        return cls(
            value=reading.value,
            unit=reading.unit,
            quality=quality.word,
            reason=reason.word if reason else None,
            limit=limit.word if limit else None,
            time=format_time(reading.time_us),
            **more,
        )


class Reading(Sample):
    name: str


class History(Page[Sample]):
    name: str
    unit: str
    before: Sample | None = Field(description="On the first page: what held just before `from`.")


def point_routes(plant: Plant) -> APIRouter:
    router = APIRouter(tags=["points"])

    @router.get("/points/{name:path}")
    async def read_point(
        caller: Calling,
        name: _Name,
        at: Annotated[GivenTime | None, Query(description="Read it as of this time.")] = None,
    ) -> Reading:
        """The point's current value. One that nobody refreshed in time is bad."""
        if at is None:
            reading = await plant.read(caller, name)
        else:
            reading = await plant.read_as_of(caller, name, bounded_us(at))
        return Reading.of(reading, name=reading.name)

    @router.get("/history/{name:path}")
    async def read_history(
        caller: Calling,
        name: _Name,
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
        cursor: Cursor = "",
        limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    ) -> History:
        """Each change, oldest first. A value holds until the next item."""
        to_us = now_us() if end is None else bounded_us(end)
        from_us = max(to_us - _HOUR_US, 1) if start is None else bounded_us(start)
        page = await plant.history(
            caller, name, Period(from_us, to_us), cursor=cursor, limit=limit, buckets=buckets or 0
        )
        parse = readings.Reading.from_proto
        return History(
            items=[Sample.of(parse(item)) for item in page.items],
            next=page.next_cursor or None,
            name=page.name,
            unit=page.unit,
            before=Sample.of(parse(page.before)) if page.HasField("before") else None,
        )

    return router
