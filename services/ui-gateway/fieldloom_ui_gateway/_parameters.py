"""A device's description and its parameters at any time, as far as a caller may see them."""

import asyncio
from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.descriptions import AnyDescription, PackedDescriptionError, unpack_description
from fieldloom.names import fold
from fieldloom.readings import Reading
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom_ui_gateway._audit import AuditLog, Change
from fieldloom_ui_gateway._plant import Plant
from fieldloom_ui_gateway.access import Caller, Role, checked_part

_MOST_DESCRIPTIONS = 64
_DESCRIBE_TIMEOUT_S = 8.0
_READ_TIMEOUT_S = 40.0


class View(NamedTuple):
    at_us: int = 0
    fresh: bool = False


class Described(NamedTuple):
    tag: str
    description: AnyDescription


class Parameters:
    def __init__(self, bus: Bus, plant: Plant, audit: AuditLog) -> None:
        self._bus = bus
        self._plant = plant
        self._audit = audit
        self._descriptions: OrderedDict[str, AnyDescription] = OrderedDict()
        self._unpacking = asyncio.Lock()

    async def describe(self, caller: Caller, site: str, tag: str) -> Described:
        caller.require(Role.VIEWER, checked_part(site, "site"))
        request = pb.DescribeDeviceRequest(site=site, tag=checked_part(tag, "tag"))
        answer = await self._describe(request)
        if answer.description_id not in self._descriptions:
            request.with_packed = True
            answer = await self._describe(request)
            async with self._unpacking:
                if answer.description_id not in self._descriptions:
                    await self._unpack(answer)
        self._descriptions.move_to_end(answer.description_id)
        return Described(answer.tag, self._descriptions[answer.description_id])

    async def read(
        self, caller: Caller, site: str, tag: str, names: Sequence[str], view: View, cursor: str
    ) -> pb.ReadParametersResponse:
        caller.require(Role.VIEWER, checked_part(site, "site"))
        request = pb.ReadParametersRequest(
            site=site,
            tag=checked_part(tag, "tag"),
            names=[checked_part(name, "parameter") for name in names],
            at_us=view.at_us,
            fresh=view.fresh,
            cursor=cursor,
        )
        page = await self._bus.request(methods.READ_PARAMETERS, request, timeout=_READ_TIMEOUT_S)
        if page.unknown_names:
            unknown = page.unknown_names[0]
            raise BusError(Code.NOT_FOUND, f"there is no point {site}/{tag}/{unknown}")
        return page

    async def read_point(self, caller: Caller, name: str, view: View) -> Reading:
        if view == View():
            return await self._plant.read(caller, name)
        site, tag, parameter = caller.point(Role.VIEWER, name)
        try:
            page = await self.read(caller, site, tag, [parameter], view, "")
        except BusError as error:
            if view.fresh or error.code not in (Code.NOT_FOUND, Code.UNAVAILABLE):
                raise
            # With no description to go by, there is still what the point was read to hold.
            reading = await self._plant.read_as_of(caller, name, view.at_us)
            return reading.expired() if view.at_us > now_us() else reading
        if [fold(each.parameter) for each in page.values] != [fold(parameter)]:
            raise BusError(Code.NOT_FOUND, f"there is no point {name}: name one of its members")
        return Reading.from_proto(page.values[0].reading)

    async def add_device(
        self, caller: Caller, computer: str, request: pb.AddDeviceRequest
    ) -> Device:
        site, tag = request.site, request.tag
        caller.require(Role.ENGINEER, site)
        model = request.name if request.HasField("name") else "an uploaded description"
        detail = f"add the offline device {site}/{tag}, with {model}"
        change = Change(caller.user.name, computer, site, tag, "add_device", detail)
        async with self._audit.recording(change):
            added = await self._bus.request(methods.ADD_DEVICE, request, timeout=_READ_TIMEOUT_S)
        return added.device

    async def _describe(self, request: pb.DescribeDeviceRequest) -> pb.DescribeDeviceResponse:
        return await self._bus.request(
            methods.DESCRIBE_DEVICE, request, timeout=_DESCRIBE_TIMEOUT_S
        )

    async def _unpack(self, answer: pb.DescribeDeviceResponse) -> None:
        try:
            description = await asyncio.to_thread(unpack_description, answer.packed)
        except PackedDescriptionError as error:
            raise BusError(Code.UNAVAILABLE, str(error)) from None
        self._descriptions[answer.description_id] = description
        if len(self._descriptions) > _MOST_DESCRIPTIONS:
            self._descriptions.popitem(last=False)
