"""Devices, points and history, as far as a caller may see them. Every door reads through this."""

from typing import NamedTuple

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.readings import Reading
from fieldloom.v1.devices_pb2 import (
    Device,
    ListDevicesRequest,
    ListDevicesResponse,
    ReadPointsRequest,
)
from fieldloom.v1.history_pb2 import (
    ReadAsOfRequest,
    ReadHistoryRequest,
    ReadHistoryResponse,
    ReadStepsRequest,
    ReadStepsResponse,
)
from fieldloom.v1.readings_pb2 import PointResult
from fieldloom_ui_gateway._logged_history import LoggedHistory
from fieldloom_ui_gateway._searches import SEARCH_TIMEOUT_S
from fieldloom_ui_gateway.access import Caller, Role, checked_part


class Period(NamedTuple):
    from_us: int
    to_us: int


class DeviceFilter(NamedTuple):
    site: str | None
    rtu: str | None
    group: str | None


class Plant:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def devices(
        self, caller: Caller, only: DeviceFilter, cursor: str, limit: int
    ) -> ListDevicesResponse:
        sites, all_sites = caller.sites(Role.VIEWER, only.site)
        request = ListDevicesRequest(
            sites=sites,
            all_sites=all_sites,
            rtu="" if only.rtu is None else checked_part(only.rtu, "RTU's name"),
            group="" if only.group is None else checked_part(only.group, "group"),
            cursor=cursor,
            limit=limit,
        )
        return await self._bus.request(methods.LIST_DEVICES, request)

    async def device(self, caller: Caller, site: str, tag: str) -> Device:
        caller.require(Role.VIEWER, checked_part(site, "site"))
        request = ListDevicesRequest(sites=[site], tag=checked_part(tag, "tag"), limit=1)
        response = await self._bus.request(methods.LIST_DEVICES, request)
        if not response.devices:
            raise BusError(Code.NOT_FOUND, f"there is no device {site}/{tag}")
        return response.devices[0]

    async def read(self, caller: Caller, name: str) -> Reading:
        caller.point(Role.VIEWER, name)
        response = await self._bus.request(methods.READ_POINTS, ReadPointsRequest(names=[name]))
        return _found(response.results[0], f"there is no point {name}").as_of(now_us())

    async def read_as_of(self, caller: Caller, name: str, at_us: int) -> Reading:
        caller.point(Role.VIEWER, name)
        request = ReadAsOfRequest(names=[name], at_us=at_us)
        response = await self._bus.request(methods.READ_AS_OF, request, timeout=SEARCH_TIMEOUT_S)
        return _found(response.results[0], f"history holds no point {name}")

    async def history(
        self, caller: Caller, name: str, period: Period, *, cursor: str, limit: int, buckets: int
    ) -> ReadHistoryResponse:
        point = caller.point(Role.VIEWER, name)
        if period.from_us > period.to_us:
            raise BusError(Code.INVALID, "'from' is later than 'to', which is now unless given")
        request = ReadHistoryRequest(
            name=name,
            from_us=period.from_us,
            to_us=period.to_us,
            cursor=cursor,
            limit=limit,
            buckets=buckets,
        )
        try:
            return await self._bus.request(methods.READ_HISTORY, request, timeout=SEARCH_TIMEOUT_S)
        except BusError as error:
            unpolled = error.code is Code.NOT_FOUND
            if unpolled and (logged := await LoggedHistory(self._bus, point).changes(request)):
                return logged
            raise

    async def steps(self, caller: Caller, name: str, times_us: list[int]) -> ReadStepsResponse:
        point = caller.point(Role.VIEWER, name)
        request = ReadStepsRequest(name=name, times_us=times_us)
        try:
            return await self._bus.request(methods.READ_STEPS, request, timeout=SEARCH_TIMEOUT_S)
        except BusError as error:
            unpolled = error.code is Code.NOT_FOUND
            if unpolled and (logged := await LoggedHistory(self._bus, point).steps(times_us)):
                return logged
            raise


def _found(result: PointResult, otherwise: str) -> Reading:
    if not result.HasField("reading"):
        raise BusError(Code.NOT_FOUND, otherwise)
    return Reading.from_proto(result.reading)
