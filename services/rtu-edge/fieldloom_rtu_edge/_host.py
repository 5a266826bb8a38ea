"""The RTU's side of the bus: its heartbeat, and answers from its cache."""

import asyncio
import contextlib
from collections.abc import Iterable

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, Code, methods, subjects
from fieldloom.clock import now_us
from fieldloom.names import PointName, fold
from fieldloom.v1 import rtu_pb2 as pb
from fieldloom.v1.devices_pb2 import (
    ForgetRequest,
    ForgetResponse,
    ReadDescriptionRequest,
    ReadDescriptionResponse,
    ReadPointsRequest,
    ReadPointsResponse,
    TagStatus,
)
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._channels import Channels
from fieldloom_rtu_edge._tunnel import Tunnel

_HEARTBEAT_S = 1.0
_SETTLE_S = 0.05
_COMMANDS_AT_ONCE = 2048


class Host:
    def __init__(self, bus: Bus, cache: Cache, channels: Channels) -> None:
        self._bus = bus
        self._cache = cache
        self._channels = channels

    async def serve(self) -> None:
        bus, place = self._bus, (self._cache.site, self._cache.rtu)
        await bus.serve(methods.RTU_READ_DEVICES.at(*place), self._read_devices)
        await bus.serve(methods.RTU_READ_STATUS.at(*place), self._read_status)
        await bus.serve(methods.RTU_READ_POINTS.at(*place), self._read_points)
        await bus.serve(methods.RTU_READ_DESCRIPTION.at(*place), self._read_description)
        await bus.serve(methods.RTU_FORGET.at(*place), self._forget)
        tunnel = Tunnel(self._cache, self._channels.owner)
        await bus.serve(methods.RTU_TUNNEL.at(*place), tunnel.carry, at_once=_COMMANDS_AT_ONCE)

    async def beat(self) -> None:
        cache = self._cache
        subject = subjects.heartbeat(cache.site, cache.rtu)
        described = self._channels.to_proto()
        while True:
            await self._bus.wait_connected()
            if described != (described := self._channels.to_proto()):
                cache.note_rtu_change()
            cache.changed.clear()
            beat = pb.RtuHeartbeat(
                site=cache.site, rtu=cache.rtu, run=cache.run, revision=cache.revision
            )
            with contextlib.suppress(BusError):
                await self._bus.publish(subject, beat)
            await asyncio.sleep(_SETTLE_S)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_HEARTBEAT_S - _SETTLE_S):
                    await cache.changed.wait()

    async def _read_devices(self, request: pb.ReadDevicesRequest) -> pb.ReadDevicesResponse:
        cache = self._cache
        response = pb.ReadDevicesResponse(run=cache.run, rtu=self._channels.to_proto())
        same_run = request.run == cache.run
        after = request.after_revision if same_run else 0
        described_after = request.described_after if same_run else 0
        size = 0
        for revision, key, entry in cache.changes_after(after):
            if size > MAX_REPLY_BYTES // 2:  # One more device may be as large again.
                response.more = True
                return response
            if entry is None:
                response.removed_tags.append(key)
                size += len(key.encode()) + 4
            elif entry.described_at > described_after:
                response.devices.append(cache.to_proto(entry))
                size += response.devices[-1].ByteSize() + 4
            else:
                status = response.statuses.add(tag=entry.device.tag, status=entry.device.status())
                size += status.ByteSize() + 4
            response.revision = revision
        response.revision = cache.revision
        return response

    async def _read_status(self, request: pb.ReadStatusRequest) -> pb.ReadStatusResponse:
        cache = self._cache
        response = pb.ReadStatusResponse(time_us=now_us(), run=cache.run, revision=cache.revision)
        keys: Iterable[str] = cache.entries
        if request.tags:
            keys = {fold(tag) for tag in request.tags} & cache.entries.keys()
            response.unknown_tags.extend(t for t in request.tags if fold(t) not in cache.entries)
        elif request.group:
            group = fold(request.group)
            keys = (key for key, e in cache.entries.items() if group in map(fold, e.groups))
        statuses: list[TagStatus] = []
        size = 0
        for key in sorted(key for key in keys if key > request.cursor):
            if size > MAX_REPLY_BYTES:
                response.next_cursor = fold(statuses[-1].tag)
                break
            device = cache.entries[key].device
            statuses.append(TagStatus(tag=device.tag, status=device.status(request.since_us)))
            size += statuses[-1].ByteSize() + 4
        response.statuses.extend(statuses)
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

    async def _read_description(self, request: ReadDescriptionRequest) -> ReadDescriptionResponse:
        for device in self._cache:
            if device.description is not None and device.description.id == request.id:
                return ReadDescriptionResponse(packed=device.description.packed)
        raise BusError(Code.NOT_FOUND, f"no device of RTU {self._cache.rtu} has this description")

    async def _forget(self, request: ForgetRequest) -> ForgetResponse:
        if (device := self._cache.find(request.tag)) is None:
            raise BusError(Code.NOT_FOUND, f"RTU {self._cache.rtu} has no device {request.tag}")
        if not device.nameplate.discovered:
            raise BusError(Code.CONFLICT, f"{device.tag} is in the site file: remove it there")
        if device.silence is None and not device.renamed:
            raise BusError(Code.CONFLICT, f"{device.tag} still answers, and would be found again")
        self._channels.owner(device)[1].forget(device, "It has been taken off the list")
        return ForgetResponse()
