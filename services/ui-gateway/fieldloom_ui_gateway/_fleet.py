"""RTUs, the hierarchy, events and the status schedule, as far as a caller may use them."""

import asyncio
from collections.abc import Collection
from typing import cast

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.events import EventKind
from fieldloom.names import fold
from fieldloom.v1 import devices_pb2 as devices
from fieldloom.v1 import events_pb2 as events
from fieldloom.v1 import schedule_pb2 as schedule
from fieldloom_ui_gateway._audit import AuditLog, Change
from fieldloom_ui_gateway._searches import SEARCH_TIMEOUT_S, Search
from fieldloom_ui_gateway._tree import RtuBranch, arrange
from fieldloom_ui_gateway.access import EVERY_SITE, Caller, Role, checked_part

MAX_TREE_DEVICES = 10_000
MAX_TREE_RTUS = 1000

_TREES_AT_ONCE = 2
_TREE_QUEUE_S = 10.0
_CHANGE_TIMEOUT_S = 15.0


class Fleet:
    def __init__(self, bus: Bus, audit: AuditLog) -> None:
        self._bus = bus
        self._audit = audit
        self._tree_places = asyncio.Semaphore(_TREES_AT_ONCE)

    async def rtus(
        self, caller: Caller, site: str | None, cursor: str, limit: int
    ) -> devices.ListRtusResponse:
        sites, all_sites = caller.sites(Role.VIEWER, site)
        request = devices.ListRtusRequest(
            sites=sites, all_sites=all_sites, cursor=cursor, limit=limit
        )
        return await self._bus.request(methods.LIST_RTUS, request)

    async def tree(self, caller: Caller, site: str, rtu: str | None) -> list[RtuBranch]:
        caller.require(Role.VIEWER, checked_part(site, "site"))
        rtu = "" if rtu is None else checked_part(rtu, "RTU's name")
        try:
            async with asyncio.timeout(_TREE_QUEUE_S):
                await self._tree_places.acquire()
        except TimeoutError:
            raise BusError(Code.BUSY, "too many hierarchies are being read; try again") from None
        try:
            if not (rtus := await self._all_rtus(site, rtu)):
                missing = f"{site}/{rtu}" if rtu else f"at site {site}"
                raise BusError(Code.NOT_FOUND, f"there is no RTU {missing}")
            return arrange(rtus, await self._all_devices(site, rtu))
        finally:
            self._tree_places.release()

    async def forget_device(self, caller: Caller, computer: str, site: str, tag: str) -> None:
        caller.require(Role.ENGINEER, checked_part(site, "site"))
        request = devices.ForgetRequest(site=site, tag=checked_part(tag, "tag"))
        detail = f"forget the device {site}/{tag}"
        change = Change(caller.user.name, computer, site, tag, "forget_device", detail)
        async with self._audit.recording(change):
            await self._bus.request(methods.FORGET, request, timeout=_CHANGE_TIMEOUT_S)

    async def forget_rtu(self, caller: Caller, computer: str, site: str, rtu: str) -> None:
        caller.require(Role.ENGINEER, checked_part(site, "site"))
        request = devices.ForgetRequest(site=site, rtu=checked_part(rtu, "RTU's name"))
        detail = f"forget the RTU {site}/{rtu} and its devices"
        change = Change(caller.user.name, computer, site, rtu, "forget_rtu", detail)
        async with self._audit.recording(change):
            await self._bus.request(methods.FORGET, request, timeout=_CHANGE_TIMEOUT_S)

    async def events(
        self, caller: Caller, search: Search, tag: str | None, kinds: Collection[EventKind]
    ) -> events.ListEventsResponse:
        search.check()
        sites, all_sites = caller.sites(Role.VIEWER, search.site)
        request = events.ListEventsRequest(
            sites=sites,
            all_sites=all_sites,
            tag="" if tag is None else checked_part(tag, "tag"),
            kinds=cast("Collection[events.EventKind.ValueType]", kinds),
            from_us=search.from_us,
            to_us=search.to_us,
            newest_first=search.newest_first,
            cursor=search.cursor,
            limit=search.limit,
        )
        return await self._bus.request(methods.LIST_EVENTS, request, timeout=SEARCH_TIMEOUT_S)

    async def rules(
        self, caller: Caller, site: str | None, cursor: str, limit: int
    ) -> schedule.ListStatusRulesResponse:
        sites, all_sites = caller.sites(Role.VIEWER, site)
        request = schedule.ListStatusRulesRequest(
            sites=sites, all_sites=all_sites, cursor=cursor, limit=limit
        )
        return await self._bus.request(methods.LIST_STATUS_RULES, request)

    async def set_rule(self, caller: Caller, computer: str, rule: schedule.StatusRule) -> None:
        """A period of 0 removes the rule. db-server audits the change as it makes it."""
        caller.require(Role.OPERATOR, checked_part(rule.site, "site"))
        if rule.site == EVERY_SITE:
            raise BusError(Code.INVALID, "a rule is for one site, and * is none")
        request = schedule.SetStatusRuleRequest(rule=rule, user=caller.user.name, computer=computer)
        await self._bus.request(methods.SET_STATUS_RULE, request, timeout=_CHANGE_TIMEOUT_S)

    async def _all_rtus(self, site: str, only: str) -> list[devices.Rtu]:
        request = devices.ListRtusRequest(sites=[site])
        found: list[devices.Rtu] = []
        while True:
            page = await self._bus.request(methods.LIST_RTUS, request)
            found += (rtu for rtu in page.rtus if not only or fold(rtu.name) == fold(only))
            if len(found) > MAX_TREE_RTUS:
                raise _too_large(f"{MAX_TREE_RTUS:,} RTUs")
            if not page.next_cursor:
                return found
            request.cursor = page.next_cursor

    async def _all_devices(self, site: str, rtu: str) -> list[devices.Device]:
        request = devices.ListDevicesRequest(sites=[site], rtu=rtu)
        found: list[devices.Device] = []
        while True:
            page = await self._bus.request(methods.LIST_DEVICES, request)
            found += map(_without_points, page.devices)
            if len(found) > MAX_TREE_DEVICES:
                raise _too_large(f"{MAX_TREE_DEVICES:,} devices")
            if not page.next_cursor:
                return found
            request.cursor = page.next_cursor


def _without_points(device: devices.Device) -> devices.Device:
    """A copy, since a part of a message keeps the whole of it in memory."""
    device.ClearField("points")
    return devices.Device.FromString(device.SerializeToString())


def _too_large(most: str) -> BusError:
    return BusError(
        Code.INVALID, f"a hierarchy holds at most {most}; ask for one RTU, or use the paged lists"
    )
