from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from fieldloom.health import Health
from fieldloom.readings import Kind
from fieldloom.v1 import devices_pb2 as pb
from fieldloom_ui_gateway._plant import Plant
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Calling,
    Cursor,
    Limit,
    Page,
    Time,
    optional_time,
    words,
)

_KindWord = Literal["number", "integer", "boolean", "text"]
_LinkWord = Literal["never_heard", "answering", "unreachable"]

_KINDS: dict[int, _KindWord] = {Kind.INTEGER: "integer", Kind.BOOLEAN: "boolean", Kind.TEXT: "text"}
_LINKS: dict[int, _LinkWord] = {pb.LINK_ANSWERING: "answering", pb.LINK_UNREACHABLE: "unreachable"}


class HartIdentity(BaseModel):
    manufacturer_id: int
    device_type: int
    device_id: int
    hart_revision: int
    device_revision: int


class DevicePoint(BaseModel):
    name: str
    parameter: str
    unit: str
    kind: _KindWord
    class_: Literal["dynamic", "config"] = Field(serialization_alias="class")


class Device(BaseModel):
    site: str
    tag: str
    health: Annotated[str, words(Health)]
    rtu: str
    channel: str
    gateway: str | None = Field(description="The tag of the gateway that it is reached through.")
    protocol: str
    model: str
    link: _LinkWord
    heard: Time | None = Field(description="When it last answered.")
    status_byte: int | None = Field(description="The HART device status.")
    findings: list[str] = Field(description="Why its health is not `ok`, in plain words.")
    hart: HartIdentity | None
    points: list[DevicePoint] = Field(description="The first dynamic one is its main value.")

    @classmethod
    def of(cls, device: pb.Device) -> Self:
        status = device.status
        return cls(
            site=device.site,
            tag=device.tag,
            health=Health(status.health).word,
            rtu=device.rtu,
            channel=device.channel,
            gateway=device.gateway or None,
            protocol=device.protocol,
            model=device.model,
            link=_LINKS.get(status.link, "never_heard"),
            heard=optional_time(status.heard_us),
            status_byte=status.status_byte if status.HasField("status_byte") else None,
            findings=list(status.findings),
            hart=HartIdentity.model_validate(device.hart, from_attributes=True)
            if device.HasField("hart")
            else None,
            points=[
                DevicePoint(
                    name=f"{device.site}/{device.tag}/{point.parameter}",
                    parameter=point.parameter,
                    unit=point.unit,
                    kind=_KINDS.get(point.kind, "number"),
                    class_="config" if point.config else "dynamic",
                )
                for point in device.points
            ],
        )


class DevicePage(Page[Device]):
    pass


def device_routes(plant: Plant) -> APIRouter:
    router = APIRouter(prefix="/devices", tags=["devices"])

    @router.get("")
    async def list_devices(
        caller: Calling,
        site: Annotated[str | None, Query(description="Only the devices of this site.")] = None,
        cursor: Cursor = "",
        limit: Limit = MAX_PAGE,
    ) -> DevicePage:
        """The devices of the sites that the caller may see, by site and tag."""
        page = await plant.devices(caller, site, cursor, limit)
        return DevicePage(items=list(map(Device.of, page.devices)), next=page.next_cursor or None)

    @router.get("/{site}/{tag}")
    async def get_device(caller: Calling, site: str, tag: str) -> Device:
        return Device.of(await plant.device(caller, site, tag))

    return router
