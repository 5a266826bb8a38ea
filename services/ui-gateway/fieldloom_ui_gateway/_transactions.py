"""The transaction log, as far as a caller may see it or add to it."""

from typing import NamedTuple

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.names import fold
from fieldloom.v1 import logs_pb2 as logs
from fieldloom.v1 import transactions_pb2 as pb
from fieldloom_ui_gateway._searches import SEARCH_TIMEOUT_S, Search
from fieldloom_ui_gateway.access import Caller, Role, checked_part

_MERGE_TIMEOUT_S = 150.0


class Selection(NamedTuple):
    point: str | None = None
    tag: str | None = None
    user: str | None = None
    with_initial: bool = False
    with_withdrawn: bool = False


class TransactionLog:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def page(
        self, caller: Caller, search: Search, only: Selection
    ) -> pb.ListTransactionsResponse:
        request = _listing(caller, search, only)
        return await self._bus.request(methods.LIST_TRANSACTIONS, request, timeout=SEARCH_TIMEOUT_S)

    async def change_times(
        self, caller: Caller, search: Search, tag: str, block: str | None
    ) -> pb.ListChangeTimesResponse:
        search.check()
        site = checked_part(search.site or "", "site")
        caller.require(Role.VIEWER, site)
        request = pb.ListChangeTimesRequest(
            site=site,
            tag=checked_part(tag, "tag"),
            block="" if block is None else checked_part(block, "block"),
            from_us=search.from_us,
            to_us=search.to_us,
            cursor=search.cursor,
            limit=search.limit,
        )
        return await self._bus.request(methods.LIST_CHANGE_TIMES, request, timeout=SEARCH_TIMEOUT_S)

    async def export(
        self, caller: Caller, search: Search, tag: str | None
    ) -> logs.ExportTransactionsResponse:
        selection = _listing(caller, search, Selection(tag=tag))
        request = logs.ExportTransactionsRequest(selection=selection, cursor=search.cursor)
        return await self._bus.request(
            methods.EXPORT_TRANSACTIONS, request, timeout=SEARCH_TIMEOUT_S
        )

    async def upload(self, caller: Caller, upload: str, part: int, data: bytes) -> None:
        _engineered(caller)
        request = logs.UploadPartRequest(user=caller.user.name, upload=upload, part=part, data=data)
        await self._bus.request(methods.UPLOAD_PART, request, timeout=_MERGE_TIMEOUT_S)

    async def merge(
        self, caller: Caller, computer: str, reason: str, file: bytes | str, *, preview: bool
    ) -> logs.MergeTransactionsResponse:
        """`file` is its content, or the id of its upload."""
        sites, all_sites = _engineered(caller)
        request = logs.MergeTransactionsRequest(
            actor=pb.Actor(user=caller.user.name, computer=computer, reason=reason),
            sites=sites,
            all_sites=all_sites,
            preview=preview,
        )
        if isinstance(file, str):
            request.upload = file
        else:
            request.data = file
        return await self._bus.request(
            methods.MERGE_TRANSACTIONS, request, timeout=_MERGE_TIMEOUT_S
        )

    async def verify(
        self, caller: Caller, noted: list[logs.LogHead], cursor: str
    ) -> logs.VerifyLogsResponse:
        """One chain runs through all sites, so no part of it can be checked alone."""
        caller.require(Role.ENGINEER, "*")
        request = logs.VerifyLogsRequest(noted=noted, cursor=cursor)
        return await self._bus.request(methods.VERIFY_LOGS, request, timeout=SEARCH_TIMEOUT_S)


def _engineered(caller: Caller) -> tuple[list[str], bool]:
    sites = caller.sites(Role.ENGINEER, None)
    if not (sites.names or sites.every):
        raise BusError(Code.FORBIDDEN, "this needs the role engineer at each site in the file")
    return sites


def _listing(caller: Caller, search: Search, only: Selection) -> pb.ListTransactionsRequest:
    search.check()
    site, tag, parameter = search.site, only.tag, ""
    if only.point is not None:
        point = caller.point(Role.VIEWER, only.point)
        if (fold(site or point.site), fold(tag or point.tag)) != point.folded()[:2]:
            raise BusError(Code.INVALID, "'site' or 'tag' differs from that of 'point'")
        site, tag, parameter = point
    sites, all_sites = caller.sites(Role.VIEWER, site)
    return pb.ListTransactionsRequest(
        sites=sites,
        all_sites=all_sites,
        tag="" if tag is None else checked_part(tag, "tag"),
        parameter=parameter,
        user=only.user or "",
        from_us=search.from_us,
        to_us=search.to_us,
        with_initial=only.with_initial,
        with_withdrawn=only.with_withdrawn,
        newest_first=search.newest_first,
        cursor=search.cursor,
        limit=search.limit,
    )
