"""The history of a point that nothing polls, such as an offline device's: its transactions."""

from bisect import bisect_right
from collections.abc import Sequence

from fieldloom.bus import Bus, methods
from fieldloom.names import PointName
from fieldloom.readings import GOOD, NOT_READ, Reading
from fieldloom.v1 import history_pb2 as pb
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.values import value_from_proto
from fieldloom_ui_gateway._searches import SEARCH_TIMEOUT_S

_PAGE = 1000


class LoggedHistory:
    """Each method gives None where the log has nothing of the point."""

    def __init__(self, bus: Bus, point: PointName) -> None:
        self._bus = bus
        self._point = point

    async def changes(self, request: pb.ReadHistoryRequest) -> pb.ReadHistoryResponse | None:
        if (latest := await self._state(0)) is None:
            return None
        limit = min(request.limit or _PAGE, _PAGE)
        items, cursor = await self._page(request.from_us, request.to_us, request.cursor, limit)
        first_page = not request.cursor and request.from_us > 1
        before = await self._state(request.from_us - 1) if first_page else None
        return pb.ReadHistoryResponse(
            name=str(self._point),
            unit=latest.unit,
            items=[item.to_proto() for item in items],
            next_cursor=cursor,
            before=before.to_proto() if before else None,
        )

    async def steps(self, times_us: Sequence[int]) -> pb.ReadStepsResponse | None:
        if (latest := await self._state(0)) is None:
            return None
        response = pb.ReadStepsResponse(name=str(self._point), unit=latest.unit)
        if not times_us:
            return response
        first = await self._state(times_us[0]) or Reading("", None, latest.unit, NOT_READ, 0)
        later, more = await self._page(times_us[0] + 1, times_us[-1] + 1, "", _PAGE)
        for time_us in times_us:
            if more and time_us >= later[-1].time_us and response.items:
                break
            place = bisect_right(later, time_us, key=lambda reading: reading.time_us)
            response.items.append((later[place - 1] if place else first).to_proto())
            response.items[-1].time_us = time_us
        return response

    async def _state(self, at_us: int) -> Reading | None:
        site, tag, parameter = self._point
        request = log.ReadStateRequest(site=site, tag=tag, at_us=at_us, parameters=[parameter])
        response = await self._bus.request(methods.READ_STATE, request, timeout=SEARCH_TIMEOUT_S)
        entries = response.entries
        return next((_reading(e.setting.value, e.setting.unit, e.time_us) for e in entries), None)

    async def _page(
        self, from_us: int, to_us: int, cursor: str, limit: int
    ) -> tuple[list[Reading], str]:
        request = log.ListTransactionsRequest(
            sites=[self._point.site],
            tag=self._point.tag,
            parameter=self._point.parameter,
            from_us=from_us,
            to_us=to_us,
            with_initial=True,
            cursor=cursor,
            limit=limit,
        )
        page = await self._bus.request(methods.LIST_TRANSACTIONS, request, timeout=SEARCH_TIMEOUT_S)
        return [_reading(t.new, t.unit, t.time_us) for t in page.transactions], page.next_cursor


def _reading(value: log.Value, unit: str, time_us: int) -> Reading:
    return Reading("", value_from_proto(value), unit, GOOD, time_us)
