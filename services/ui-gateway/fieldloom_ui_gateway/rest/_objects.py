from collections.abc import Sequence
from typing import Annotated, Self

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, Field

from fieldloom import readings
from fieldloom.bus import Bus
from fieldloom.v1 import objects_pb2 as pb
from fieldloom.v1.parameters_pb2 import ParameterValue
from fieldloom_ui_gateway._objects import Objects
from fieldloom_ui_gateway._parameters import Parameters, View
from fieldloom_ui_gateway._writes import Writes
from fieldloom_ui_gateway.access import Caller
from fieldloom_ui_gateway.rest._parameters import Parameter
from fieldloom_ui_gateway.rest._points import NewValue, Reading, Viewing, WrittenValue, put_point
from fieldloom_ui_gateway.rest._shapes import MAX_PAGE, Calling, Computer, Cursor, Limit, Page
from fieldloom_ui_gateway.rest._writing import USUAL_WITHIN_S, Key, Within

_Reference = Annotated[
    str,
    Path(
        description="A moniker or a handle.",
        examples=["Root!Site!north!DeviceTag!FT-101!Param!damping"],
    ),
]
_Values = Annotated[bool, Query(description="With readings. `at` and `fresh` imply it.")]


class HierarchyObject(BaseModel):
    name: str = Field(description="In a list, the step that leads to it from its parent.")
    kind: str
    moniker: str = Field(description="The same by whichever path it was reached.")
    handle: str
    label: str | None
    help: str | None
    has_children: bool
    site: str | None
    tag: str | None
    configuration: str | None
    parameter: str | None = Field(description="The full name of a block or a parameter.")
    point: str | None = Field(description="For a variable, the point that it is.")
    reading: Parameter | Reading | None = Field(description="Where it was asked for and has one.")

    @classmethod
    def of(cls, found: pb.HierarchyObject, values: dict[str, ParameterValue] | None) -> Self:
        is_point = found.kind == "variable"
        reading: Parameter | Reading | None = None
        if values is not None and found.HasField("reading"):
            reading = Reading.of(readings.Reading.from_proto(found.reading), name=found.moniker)
        elif values is not None and is_point and found.parameter in values:
            reading = Parameter.of_value(values[found.parameter])
        return cls(
            name=found.name,
            kind=found.kind,
            moniker=found.moniker,
            handle=found.handle,
            label=found.label or None,
            help=found.help or None,
            has_children=found.has_children,
            site=found.site or None,
            tag=found.tag or None,
            configuration=found.configuration or None,
            parameter=found.parameter or None,
            point=f"{found.site}/{found.tag}/{found.parameter}" if is_point else None,
            reading=reading,
        )


class ObjectPage(Page[HierarchyObject]):
    pass


def object_routes(bus: Bus, parameters: Parameters, writes: Writes) -> APIRouter:
    router = APIRouter(prefix="/objects/{reference}", tags=["objects"])
    objects = Objects(bus, parameters)

    async def shown(
        caller: Caller, found: Sequence[pb.HierarchyObject], view: View, with_values: bool
    ) -> list[HierarchyObject]:
        wanted = with_values or view != View()
        values = await objects.values(caller, found, view) if wanted else None
        return [HierarchyObject.of(each, values) for each in found]

    @router.get("")
    async def resolve_object(
        caller: Calling, reference: _Reference, view: Viewing, values: _Values = False
    ) -> HierarchyObject:
        """The object, with its canonical moniker and its handle."""
        found = await objects.browse(caller, reference, view)
        return (await shown(caller, [found.object], view, values))[0]

    @router.get("/children")
    async def list_children(
        caller: Calling,
        reference: _Reference,
        view: Viewing,
        values: _Values = False,
        cursor: Cursor = "",
        limit: Limit = MAX_PAGE,
    ) -> ObjectPage:
        """What is one step below it."""
        page = await objects.browse(caller, reference, view, cursor, limit)
        items = await shown(caller, page.children, view, values)
        return ObjectPage(items=items, next=page.next_cursor or None)

    @router.get("/value")
    async def read_object(caller: Calling, reference: _Reference, view: Viewing) -> Reading:
        """As `GET /points/{name}` answers."""
        reading = await objects.read(caller, reference, view)
        return Reading.of(reading, name=reading.name)

    @router.put("/value", response_model=WrittenValue)
    async def write_object(
        caller: Calling,
        computer: Computer,
        reference: _Reference,
        body: NewValue,
        within: Within = USUAL_WITHIN_S,
        key: Key = None,
    ) -> WrittenValue | Response:
        """As `PUT /points/{name}` checks, writes and answers."""
        point = await objects.point_to_write(caller, reference)
        return await put_point(writes, caller, computer, point, body, within, key)

    return router
