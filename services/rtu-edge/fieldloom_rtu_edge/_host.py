"""The RTU's side of the bus: its heartbeat, and answers from its cache."""

import asyncio
import contextlib

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, methods, subjects
from fieldloom.clock import now_us
from fieldloom.names import PointName
from fieldloom.v1.devices_pb2 import ReadPointsRequest, ReadPointsResponse
from fieldloom.v1.rtu_pb2 import ReadDevicesRequest, ReadDevicesResponse, RtuHeartbeat
from fieldloom_rtu_edge._cache import Cache

_HEARTBEAT_S = 1.0
_SETTLE_S = 0.05


class Host:
    def __init__(self, bus: Bus, cache: Cache, changed: asyncio.Event) -> None:
        self._bus = bus
        self._cache = cache
        self._changed = changed

    async def serve(self) -> None:
        site, rtu = self._cache.site, self._cache.rtu
        await self._bus.serve(methods.RTU_READ_DEVICES.at(site, rtu), self._read_devices)
        await self._bus.serve(methods.RTU_READ_POINTS.at(site, rtu), self._read_points)

    async def beat(self) -> None:
        cache = self._cache
        subject = subjects.heartbeat(cache.site, cache.rtu)
        while True:
            await self._bus.wait_connected()
            self._changed.clear()
            beat = RtuHeartbeat(
                site=cache.site, rtu=cache.rtu, run=cache.run, revision=cache.revision
            )
            with contextlib.suppress(BusError):
                await self._bus.publish(subject, beat)
            await asyncio.sleep(_SETTLE_S)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_HEARTBEAT_S - _SETTLE_S):
                    await self._changed.wait()

    async def _read_devices(self, request: ReadDevicesRequest) -> ReadDevicesResponse:
        cache = self._cache
        response = ReadDevicesResponse(run=cache.run)
        size = 0
        after = request.after_revision if request.run == cache.run else 0
        for revision, tag, device in cache.changes_after(after):
            message = None if device is None else device.to_proto()
            grown = size + (len(tag.encode()) if message is None else message.ByteSize()) + 8
            if size and grown > MAX_REPLY_BYTES:
                response.more = True
                return response
            if message is None:
                response.removed_tags.append(tag)
            else:
                response.devices.append(message)
            size, response.revision = grown, revision
        response.revision = cache.revision
        return response

    async def _read_points(self, request: ReadPointsRequest) -> ReadPointsResponse:
        response = ReadPointsResponse()
        now = now_us()
        for name in request.names:
            try:
                reading = self._cache.read(PointName.parse(name), now)
            except ValueError:
                reading = None
            response.results.add(name=name, reading=reading and reading.to_proto())
        return response
