import base64
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field, JsonValue, model_validator

from fieldloom.bus import BusError, Code
from fieldloom.descriptions import outline
from fieldloom.names import MAX_PART_LENGTH
from fieldloom.readings import Reading
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom_ui_gateway._parameters import Parameters
from fieldloom_ui_gateway._writes import Write, Writes
from fieldloom_ui_gateway.access import checked_part
from fieldloom_ui_gateway.rest._devices import Device
from fieldloom_ui_gateway.rest._outline import Outline
from fieldloom_ui_gateway.rest._points import Sample, Viewing
from fieldloom_ui_gateway.rest._shapes import Body, Calling, Computer, Cursor, Page
from fieldloom_ui_gateway.rest._writing import (
    USUAL_WITHIN_S,
    Key,
    ParameterResult,
    Reason,
    Within,
    failure,
    overall,
)

_PICTURE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox"
_PICTURES: dict[int | str, dict[str, Any]] = {
    200: {"content": {"image/svg+xml": {}, "image/png": {}, "image/jpeg": {}}}
}

_Part = Annotated[str, Field(max_length=MAX_PART_LENGTH)]


class Parameter(Sample):
    name: str
    parameter: str
    class_: Literal["dynamic", "config"] = Field(serialization_alias="class")
    writable: bool = Field(description="As the device and its channel stand. Roles come on top.")
    why_not: str | None
    min: float | None
    max: float | None
    planned: bool = Field(description="The value is a planned change, which has not been made.")

    @classmethod
    def of_value(cls, value: pb.ParameterValue) -> Self:
        return cls.of(
            Reading.from_proto(value.reading),
            name=value.reading.name,
            parameter=value.parameter,
            class_="config" if value.config else "dynamic",
            writable=value.writable,
            why_not=value.why_not or None,
            min=value.min if value.HasField("min") else None,
            max=value.max if value.HasField("max") else None,
            planned=value.planned,
        )


class ParameterPage(Page[Parameter]):
    pass


class NewValues(Body):
    values: dict[str, JsonValue] = Field(min_length=1, description="By name, in the order to send.")
    reason: Reason = None
    keep_going: bool = Field(False, description="Send the others even if one value fails.")


class WrittenValues(BaseModel):
    result: Literal["accepted", "adjusted"]
    results: list[ParameterResult]


class NewDevice(Body):
    site: _Part
    tag: _Part
    physical_tag: _Part | None = None
    description: _Part | None = Field(None, description="A name in Fieldloom's library.")
    description_text: str | None = Field(None, min_length=1, description="Or a file's YAML.")
    description_packed: str | None = Field(
        None, min_length=1, description="Or, in Base64, what `fieldloom device add` makes of files."
    )

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if [self.description, self.description_text, self.description_packed].count(None) != 2:
            raise ValueError("give either 'description' or 'description_text'")
        return self

    def to_proto(self) -> pb.AddDeviceRequest:
        request = pb.AddDeviceRequest(
            site=checked_part(self.site, "site"),
            tag=checked_part(self.tag, "tag"),
            physical_tag=self.physical_tag or "",
        )
        if self.description is not None:
            request.name = self.description
        elif self.description_text is not None:
            request.text = self.description_text
        else:
            try:
                request.packed = base64.b64decode(self.description_packed or "", validate=True)
            except ValueError:
                raise BusError(Code.INVALID, "description_packed: expected Base64") from None
        return request


def parameter_routes(parameters: Parameters, writes: Writes) -> APIRouter:
    router = APIRouter(prefix="/devices", tags=["devices"])

    @router.post("", status_code=201)
    async def add_device(caller: Calling, computer: Computer, body: NewDevice) -> Device:
        """Adds an offline or conventional device. Needs the role engineer."""
        return Device.of(await parameters.add_device(caller, computer, body.to_proto()))

    @router.get("/{site}/{tag}/parameters")
    async def read_parameters(
        caller: Calling,
        site: str,
        tag: str,
        view: Viewing,
        names: Annotated[
            list[str] | None,
            Query(
                max_length=1000,
                description="Parameters, records, arrays or blocks: repeated, or with commas.",
            ),
        ] = None,
        cursor: Cursor = "",
    ) -> ParameterPage:
        """The device's parameters, in the order of its description."""
        wanted = names or []
        if any("," in name for name in wanted):
            _, description = await parameters.describe(caller, site, tag)
            parts = ([n] if description.expand(n) else map(str.strip, n.split(",")) for n in wanted)
            wanted = [name for part in parts for name in part]
        page = await parameters.read(caller, site, tag, wanted, view, cursor)
        items = list(map(Parameter.of_value, page.values))
        return ParameterPage(items=items, next=page.next_cursor or None)

    @router.patch("/{site}/{tag}/parameters", response_model=WrittenValues)
    async def write_parameters(
        caller: Calling,
        computer: Computer,
        site: str,
        tag: str,
        body: NewValues,
        within: Within = USUAL_WITHIN_S,
        key: Key = None,
    ) -> WrittenValues | Response:
        """Writes several values. Unless the device takes all, the error has a result for each."""
        reason = body.reason or ""
        write = Write(site, tag, body.values, computer, reason, within, key, body.keep_going)
        results = list(map(ParameterResult.of, await writes.write(caller, write)))
        return failure(results) or WrittenValues(result=overall(results), results=results)

    @router.get("/{site}/{tag}/description")
    async def get_description(caller: Calling, site: str, tag: str) -> Outline:
        """Its blocks, parameters, menus and methods."""
        own_tag, description = await parameters.describe(caller, site, tag)
        return Outline.model_validate(outline(description, own_tag))

    @router.get("/{site}/{tag}/picture", response_class=Response, responses=_PICTURES)
    async def get_picture(caller: Calling, site: str, tag: str) -> Response:
        _, description = await parameters.describe(caller, site, tag)
        if (picture := description.picture) is None:
            raise BusError(Code.NOT_FOUND, f"the description of {site}/{tag} has no picture")
        headers = {"Content-Security-Policy": _PICTURE_POLICY}
        return Response(picture.data, headers=headers, media_type=picture.media_type)

    return router
