from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Depends, Path, Query, Response
from pydantic import BaseModel, Field, JsonValue

from fieldloom import readings
from fieldloom.bus import BusError, Code
from fieldloom.names import PointName, fold
from fieldloom.readings import Limit, Quality, Reason, Value
from fieldloom_ui_gateway._parameters import Parameters, View
from fieldloom_ui_gateway._times import bounded_us, format_time
from fieldloom_ui_gateway._writes import Write, Writes
from fieldloom_ui_gateway.access import Caller
from fieldloom_ui_gateway.rest import _writing as writing
from fieldloom_ui_gateway.rest._shapes import Body, Calling, Computer, GivenTime, Time, words

_Name = Annotated[str, Path(description="`site/TAG/parameter`", examples=["north/FT-101/pv"])]


class Sample(BaseModel):
    value: Value
    unit: str
    quality: Annotated[str, words(Quality)]
    reason: Annotated[str, words(Reason)] | None = Field(description="Why it is not good.")
    limit: Annotated[str, words(Limit)] | None
    time: Time = Field(description="When it was read from its device.")

    @classmethod
    def of(cls, reading: readings.Reading, **more: Any) -> Self:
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


class NewValue(Body):
    value: JsonValue = Field(description="For a record or an array, an object or a list.")
    reason: writing.Reason = None


class WrittenValue(BaseModel):
    result: Literal["accepted", "adjusted"]
    value: Value | dict[str, Value] = Field(
        description="What the device now holds. For a record or an array, by member."
    )
    unit: str
    detail: str | None


async def _view(
    at: Annotated[
        GivenTime | None, Query(description="Read as of this time, past or future.")
    ] = None,
    fresh: Annotated[bool, Query(description="Ask the device now, and wait for it.")] = False,
) -> View:
    if fresh and at is not None:
        raise BusError(Code.INVALID, "give either 'at' or 'fresh', not both")
    return View(0 if at is None else bounded_us(at), fresh)


Viewing = Annotated[View, Depends(_view)]


def point_routes(parameters: Parameters, writes: Writes) -> APIRouter:
    router = APIRouter(tags=["points"])

    @router.get("/points/{name:path}")
    async def read_point(caller: Calling, name: _Name, view: Viewing) -> Reading:
        """The point's current value. One that nobody refreshed in time is bad."""
        reading = await parameters.read_point(caller, name, view)
        return Reading.of(reading, name=reading.name)

    @router.put("/points/{name:path}", response_model=WrittenValue)
    async def write_point(
        caller: Calling,
        computer: Computer,
        name: _Name,
        body: NewValue,
        within: writing.Within = writing.USUAL_WITHIN_S,
        key: writing.Key = None,
    ) -> WrittenValue | Response:
        """Checks, records, sends and reads back. A setting needs the role engineer, else operator.

        4xx: refused, by Fieldloom or by the device. 503: nothing was sent. 504: unknown.
        """
        try:
            point = PointName.parse(name)
        except ValueError as error:
            raise BusError(Code.INVALID, str(error)) from None
        return await put_point(writes, caller, computer, point, body, within, key)

    return router


async def put_point(
    writes: Writes,
    caller: Caller,
    computer: str,
    point: PointName,
    body: NewValue,
    within: float,
    key: str | None,
) -> WrittenValue | Response:
    site, tag, parameter = point
    write = Write(site, tag, {parameter: body.value}, computer, body.reason or "", within, key)
    results = list(map(writing.ParameterResult.of, await writes.write(caller, write)))
    return writing.failure(results) or _written(parameter, results)


def _written(name: str, results: list[writing.ParameterResult]) -> WrittenValue:
    result, first = writing.overall(results), results[0]
    if fold(first.parameter) == fold(name):
        return WrittenValue(result=result, value=first.value, unit=first.unit, detail=first.detail)
    members = {each.parameter[len(name) + 1 :]: each.value for each in results}
    detail = "; ".join(f"{each.parameter}: {each.detail}" for each in results if each.detail)
    return WrittenValue(result=result, value=members, unit="", detail=detail or None)
