"""Service notes, due dates and calibrations, as far as a caller may use them."""

from collections.abc import Callable
from typing import NamedTuple

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom_ui_gateway._plant import Plant
from fieldloom_ui_gateway._searches import SEARCH_TIMEOUT_S, Search
from fieldloom_ui_gateway.access import Caller, Role, checked_part

_CHANGE_TIMEOUT_S = 15.0
_WORDS = {
    pb.MAINTENANCE_KIND_NOTE: "note",
    pb.MAINTENANCE_KIND_DUE_DATE: "due date",
    pb.MAINTENANCE_KIND_CALIBRATION: "calibration",
}


class RecordName(NamedTuple):
    site: str
    tag: str
    number: int


class Records:
    """Those of one kind. db-server audits each change as it makes it."""

    def __init__(self, bus: Bus, plant: Plant, kind: "pb.MaintenanceKind.ValueType") -> None:
        self._bus = bus
        self._plant = plant
        self._kind = kind
        self._writer = Role.ENGINEER if kind == pb.MAINTENANCE_KIND_DUE_DATE else Role.OPERATOR

    async def page(
        self, caller: Caller, search: Search, tag: str | None, *, closed_too: bool
    ) -> pb.ListMaintenanceResponse:
        search.check()
        sites, all_sites = caller.sites(Role.VIEWER, search.site)
        request = pb.ListMaintenanceRequest(
            kind=self._kind,
            sites=sites,
            all_sites=all_sites,
            tag="" if tag is None else checked_part(tag, "tag"),
            from_us=search.from_us,
            to_us=search.to_us,
            closed_too=closed_too,
            newest_first=search.newest_first,
            cursor=search.cursor,
            limit=search.limit,
        )
        return await self._bus.request(methods.LIST_MAINTENANCE, request, timeout=SEARCH_TIMEOUT_S)

    async def one(self, caller: Caller, name: RecordName) -> pb.MaintenanceRecord:
        site, tag, number = name
        caller.require(Role.VIEWER, checked_part(site, "site"))
        request = pb.ListMaintenanceRequest(
            kind=self._kind,
            sites=[site],
            tag=checked_part(tag, "tag"),
            number=number,
            closed_too=True,
        )
        page = await self._bus.request(methods.LIST_MAINTENANCE, request, timeout=SEARCH_TIMEOUT_S)
        if not page.records:
            raise BusError(Code.NOT_FOUND, f"{site}/{tag} has no {_WORDS[self._kind]} {number}")
        return page.records[0]

    async def versions(
        self, caller: Caller, name: RecordName, cursor: str, limit: int
    ) -> pb.ListMaintenanceVersionsResponse:
        caller.require(Role.VIEWER, checked_part(name.site, "site"))
        request = pb.ListMaintenanceVersionsRequest(
            kind=self._kind, cursor=cursor, limit=limit, **name._asdict()
        )
        method = methods.LIST_MAINTENANCE_VERSIONS
        return await self._bus.request(method, request, timeout=SEARCH_TIMEOUT_S)

    async def add(
        self,
        caller: Caller,
        computer: str,
        site: str,
        tag: str,
        fill: Callable[[pb.MaintenanceRecord, Device], None],
    ) -> pb.MaintenanceRecord:
        """Only for a known device: a record under a mistyped tag is as good as lost."""
        caller.require(self._writer, checked_part(site, "site"))
        device = await self._plant.device(caller, site, tag)
        record = pb.MaintenanceRecord(site=device.site, tag=device.tag, user=caller.user.name)
        fill(record, device)
        return await self._save(caller, computer, record)

    async def correct(
        self,
        caller: Caller,
        computer: str,
        name: RecordName,
        change: Callable[[pb.MaintenanceRecord], None],
    ) -> pb.MaintenanceRecord:
        caller.require(self._writer, checked_part(name.site, "site"))
        record = await self.one(caller, name)
        # An operator must not undo what an engineer has corrected.
        if {record.author, record.user} != {caller.user.name}:
            caller.require(Role.ENGINEER, name.site)
        change(record)
        return await self._save(caller, computer, record)

    async def _save(
        self, caller: Caller, computer: str, record: pb.MaintenanceRecord
    ) -> pb.MaintenanceRecord:
        record.user, record.computer = caller.user.name, computer
        request = pb.SaveMaintenanceRequest(record=record)
        saved = await self._bus.request(
            methods.SAVE_MAINTENANCE, request, timeout=_CHANGE_TIMEOUT_S
        )
        return saved.record
