"""Current values: from the cache of each point's RTU, or else the last stored one, as stale.

Only where the cache will not do is a device's description needed: for a parameter that is not
polled or has just been written, a setting of a device that is away, and an offline device.
"""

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
from fieldloom.v1.devices_pb2 import Device, ReadPointsRequest, ReadPointsResponse
from fieldloom.v1.history_pb2 import ReadAsOfRequest
from fieldloom_device_server._access import Parameters, is_away
from fieldloom_device_server._directory import Directory, Key, Rtu

_MOST_NAMES = 1000
_RTU_TIMEOUT_S = 1.5
_STORE_TIMEOUT_S = 1.5
_DESCRIBED_TIMEOUT_S = 3.2
_DEVICES_AT_ONCE = 16


class PointReader:
    def __init__(self, bus: Bus, directory: Directory, parameters: Parameters) -> None:
        self._bus = bus
        self._directory = directory
        self._parameters = parameters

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
        lacking: dict[Key, list[PointName]] = defaultdict(list)
        for name in names:
            if (reading := readings.get(str(name))) is None:
                wanted = rtu is None or not _is_measured(self._known(rtu, name), name)
            elif wanted := self._parameters.news.is_outdated(name, reading.time_us):
                del readings[str(name)]
            elif is_away(reading.status):
                wanted = not _is_measured(self._known(rtu, name), name)
            if wanted:
                lacking[fold(name.site), fold(name.tag)].append(name)
        missing = [name for name in names if str(name) not in readings]
        if not (lacking or missing):
            return readings
        readings |= {str(n): r for n in missing if (r := _without_value(self._known(rtu, n), n))}
        stored, described = await asyncio.gather(
            self._from_store(missing), self._by_description(list(lacking.values()))
        )
        for text, reading in described.items():
            if reading.value is not None or not is_away(reading.status) or text not in stored:
                stored[text] = reading
        return readings | stored

    async def _by_description(self, devices: list[list[PointName]]) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}

        async def work() -> None:
            while devices:
                names = devices.pop()
                site, tag, _ = names[0]
                with contextlib.suppress(BusError):
                    found = await self._parameters.uncached(site, tag, [n.parameter for n in names])
                    readings.update(
                        {str(n): found[n.parameter] for n in names if n.parameter in found}
                    )

        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_DESCRIBED_TIMEOUT_S):
                await asyncio.gather(*(work() for _ in range(min(len(devices), _DEVICES_AT_ONCE))))
        return readings

    def _known(self, rtu: Rtu | None, name: PointName) -> Device | None:
        site, tag, _ = name.folded()
        return self._directory.offline.get((site, tag)) if rtu is None else rtu.devices.get(tag)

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
        if not names:
            return {}
        request = ReadAsOfRequest(names=map(str, names), at_us=now_us())
        try:
            response = await self._bus.request(
                methods.READ_AS_OF, request, timeout=_STORE_TIMEOUT_S
            )
        except BusError:
            return {}
        return {
            result.name: replace(Reading.from_proto(result.reading).expired(), valid_until_us=0)
            for result in response.results
            if result.HasField("reading")
        }


def _is_measured(device: Device | None, name: PointName) -> bool:
    """Whether it is polled, and no setting."""
    key = fold(name.parameter)
    return device is not None and any(
        not point.config and fold(point.parameter) == key for point in device.points
    )


def _without_value(device: Device | None, name: PointName) -> Reading | None:
    """What can be said of a known point when neither its RTU nor the store has a value."""
    if device is None:
        return None
    for point in device.points:
        if fold(point.parameter) == fold(name.parameter):
            full_name = str(PointName(device.site, device.tag, point.parameter))
            return Reading(full_name, None, point.unit, STALE, now_us())
    return None
