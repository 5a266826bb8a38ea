"""Current values: from the cache of each point's RTU, or else the last stored one, as stale."""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.names import PointName, fold
from fieldloom.readings import STALE, Reading
from fieldloom.v1.devices_pb2 import ReadPointsRequest, ReadPointsResponse
from fieldloom.v1.history_pb2 import ReadAsOfRequest
from fieldloom_device_server._directory import Directory, Rtu

_MOST_NAMES = 1000
_RTU_TIMEOUT_S = 1.5
_STORE_TIMEOUT_S = 1.5


class PointReader:
    def __init__(self, bus: Bus, directory: Directory) -> None:
        self._bus = bus
        self._directory = directory

    async def read(self, request: ReadPointsRequest) -> ReadPointsResponse:
        if len(request.names) > _MOST_NAMES:
            raise BusError(Code.INVALID, f"at most {_MOST_NAMES:,} points can be read at once")
        now = time.monotonic()
        by_rtu: dict[Rtu | None, list[PointName]] = defaultdict(list)
        for text in set(request.names):
            with contextlib.suppress(ValueError):
                name = PointName.parse(text)
                by_rtu[self._directory.owner(name.site, name.tag, now)].append(name)

        readings: dict[str, Reading] = {}
        for part in await asyncio.gather(*(self._read(*item, now) for item in by_rtu.items())):
            readings |= part
        response = ReadPointsResponse()
        for text in request.names:
            reading = readings.get(text)
            response.results.add(name=text, reading=reading and reading.to_proto())
        return response

    async def _read(
        self, rtu: Rtu | None, names: Sequence[PointName], now: float
    ) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        if rtu is not None and rtu.is_alive(now):
            with contextlib.suppress(BusError):
                readings = await self._from_rtu(rtu, names)
        if missing := [name for name in names if str(name) not in readings]:
            if rtu is not None:
                readings |= {str(n): r for n in missing if (r := _without_value(rtu, n))}
            with contextlib.suppress(BusError):
                readings |= await self._from_store(missing)
        return readings

    async def _from_rtu(self, rtu: Rtu, names: Sequence[PointName]) -> dict[str, Reading]:
        response = await self._bus.request(
            methods.RTU_READ_POINTS.at(rtu.site, rtu.name),
            ReadPointsRequest(names=map(str, names)),
            timeout=_RTU_TIMEOUT_S,
        )
        return {
            result.name: Reading.from_proto(result.reading)
            for result in response.results
            if result.HasField("reading")
        }

    async def _from_store(self, names: Sequence[PointName]) -> dict[str, Reading]:
        response = await self._bus.request(
            methods.READ_AS_OF,
            ReadAsOfRequest(names=map(str, names), at_us=now_us()),
            timeout=_STORE_TIMEOUT_S,
        )
        return {
            result.name: replace(Reading.from_proto(result.reading).expired(), valid_until_us=0)
            for result in response.results
            if result.HasField("reading")
        }


def _without_value(rtu: Rtu, name: PointName) -> Reading | None:
    """What can be said of a known point when neither its RTU nor the store has a value."""
    if (device := rtu.devices.get(fold(name.tag))) is None:
        return None
    for point in device.points:
        if fold(point.parameter) == fold(name.parameter):
            full_name = str(PointName(device.site, device.tag, point.parameter))
            return Reading(full_name, None, point.unit, STALE, now_us())
    return None
