"""Keeps the directory in step with each RTU that is heard on the bus."""

import asyncio
import contextlib
import time
from functools import partial

import structlog
from google.protobuf.message import DecodeError

from fieldloom.bus import BusError, methods, subjects
from fieldloom.names import check_part
from fieldloom.runtime import Runtime
from fieldloom.v1.rtu_pb2 import ReadDevicesRequest, RtuHeartbeat
from fieldloom_device_server._directory import Directory, Rtu

_REFRESH_S = 10.0
"""How often all is read again, for the times last heard, which raise no revision."""
_REDISCOVERY_S = 60.0
"""How long a restarted RTU has to find its devices again, before they leave the list."""

_log = structlog.get_logger()


class Follower:
    def __init__(self, runtime: Runtime, directory: Directory) -> None:
        self._runtime = runtime
        self._directory = directory
        self._behind: dict[Rtu, asyncio.Event] = {}

    async def start(self) -> None:
        await self._runtime.bus.subscribe(subjects.heartbeat(), self._on_heartbeat)

    def _on_heartbeat(self, subject: str, data: bytes) -> None:
        try:
            beat = RtuHeartbeat.FromString(data)
            if subject != subjects.heartbeat(check_part(beat.site), check_part(beat.rtu)):
                raise ValueError("it names another RTU than its subject does")
        except (DecodeError, ValueError) as error:
            _log.warning("a heartbeat is ignored", subject=subject, cause=str(error))
            return
        now = time.monotonic()
        rtu = self._directory.rtu(beat.site, beat.rtu)
        if rtu is None:
            rtu = self._directory.add_rtu(beat.site, beat.rtu, now)
            self._behind[rtu] = asyncio.Event()
            self._runtime.spawn("follow-rtu", partial(self._follow, rtu))
        rtu.heard_at = now
        if beat.run == rtu.run and beat.revision <= rtu.revision:
            rtu.confirmed_at = now
        else:
            self._behind[rtu].set()

    async def _follow(self, rtu: Rtu) -> None:
        behind = self._behind[rtu]
        refreshed_at = restarted_at = time.monotonic()
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REFRESH_S / 4):
                    await behind.wait()
            now = time.monotonic()
            refresh = now - refreshed_at >= _REFRESH_S
            if not rtu.is_alive(now) or not (refresh or behind.is_set()):
                behind.clear()
                continue
            behind.clear()
            run = rtu.run
            try:
                await self._catch_up(rtu, 0 if refresh else rtu.revision)
            except BusError as error:
                _log.debug("an RTU's devices were not read", rtu=rtu.name, cause=str(error))
                continue
            if refresh:
                refreshed_at = now
            if rtu.run != run:
                restarted_at = now
            elif now - restarted_at >= _REDISCOVERY_S:
                self._directory.forget_unconfirmed(rtu)

    async def _catch_up(self, rtu: Rtu, revision: int) -> None:
        method = methods.RTU_READ_DEVICES.at(rtu.site, rtu.name)
        while True:
            request = ReadDevicesRequest(run=rtu.run, after_revision=revision)
            changes = await self._runtime.bus.request(method, request)
            self._directory.apply(rtu, changes)
            revision = changes.revision
            if not changes.more:
                rtu.confirmed_at = time.monotonic()
                return
