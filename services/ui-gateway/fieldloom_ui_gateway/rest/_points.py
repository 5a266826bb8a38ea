from typing import Annotated, Self

from fastapi import APIRouter, Path, Query
from pydantic import BaseModel, Field

from fieldloom import readings
from fieldloom.readings import Limit, Quality, Reason, Value
from fieldloom_ui_gateway._plant import Plant
from fieldloom_ui_gateway._times import bounded_us, format_time
from fieldloom_ui_gateway.rest._shapes import Calling, GivenTime, Time, words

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

    return router
