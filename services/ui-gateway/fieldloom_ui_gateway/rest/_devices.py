from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from fieldloom.readings import Kind
from fieldloom.v1 import devices_pb2 as pb
from fieldloom_ui_gateway._fleet import Fleet
from fieldloom_ui_gateway._plant import DeviceFilter, Plant
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Calling,
    Computer,
    Cursor,
    Limit,
    OnlySite,
    Page,
    Time,
    optional_time,
)
from fieldloom_ui_gateway.rest._status import Status

_KindWord = Literal["number", "integer", "boolean", "text"]

_KINDS: dict[int, _KindWord] = {Kind.INTEGER: "integer", Kind.BOOLEAN: "boolean", Kind.TEXT: "text"}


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


class Device(Status):
    site: str
    tag: str
    rtu: str
    channel: str
    gateway: str | None = Field(description="The tag of the gateway that it is reached through.")
    protocol: str
    model: str
    groups: list[str]
    physical_tag: str | None = Field(description="Where it is installed.")
    discovered: bool = Field(description="Found on its channel, not listed in the site file.")
    status_read: Time | None = Field(description="When the centre last had this from the RTU.")
    hart: HartIdentity | None
    points: list[DevicePoint] = Field(description="The first dynamic one is its main value.")

    @classmethod
    def of(cls, device: pb.Device) -> Self:
        return cls.of_status(
            device.status,
            site=device.site,
            tag=device.tag,
            rtu=device.rtu,
            channel=device.channel,
            gateway=device.gateway or None,
            protocol=device.protocol,
            model=device.model,
            groups=list(device.groups),
            physical_tag=device.physical_tag or None,
            discovered=device.discovered,
            status_read=optional_time(device.status.read_us),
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


def device_routes(plant: Plant, fleet: Fleet) -> APIRouter:
    router = APIRouter(prefix="/devices", tags=["devices"])

    @router.get("")
    async def list_devices(
        caller: Calling,
        site: OnlySite = None,
        rtu: Annotated[str | None, Query(description="Only those of this RTU.")] = None,
        group: Annotated[str | None, Query(description="Only those of this group.")] = None,
        cursor: Cursor = "",
        limit: Limit = MAX_PAGE,
    ) -> DevicePage:
        """The devices of the sites that the caller may see, by site and tag."""
        page = await plant.devices(caller, DeviceFilter(site, rtu, group), cursor, limit)
        return DevicePage(items=list(map(Device.of, page.devices)), next=page.next_cursor or None)

    @router.get("/{site}/{tag}")
    async def get_device(caller: Calling, site: str, tag: str) -> Device:
        return Device.of(await plant.device(caller, site, tag))

    @router.delete("/{site}/{tag}", status_code=204)
    async def forget_device(caller: Calling, computer: Computer, site: str, tag: str) -> None:
        """Takes a device off the lists. Needs the role engineer.

        409 unless it was discovered, and does not answer now or has a new tag.
        """
        await fleet.forget_device(caller, computer, site, tag)

    return router
