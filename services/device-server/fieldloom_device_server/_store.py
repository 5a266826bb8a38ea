"""What device-server keeps in db-server: the hierarchy with each last status, and the schedule."""

import asyncio
import contextlib
import time

import structlog

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, Code, methods
from fieldloom.names import fold
from fieldloom.v1.hierarchy_pb2 import LoadHierarchyRequest, LoadHierarchyResponse, SaveRtuRequest
from fieldloom.v1.schedule_pb2 import ListStatusRulesRequest, StatusRule
from fieldloom_device_server._directory import Directory, Rtu
from fieldloom_device_server._rules import Rules

_RETRY_S = 0.25
_SAVE_S = 0.5
_SAVE_ALL_S = 300.0
"""For the times last heard, which do not count as changes."""
_RULES_S = 30.0
"""In case the notice of a change was missed."""

_log = structlog.get_logger()


class Store:
    """Everything goes on while db-server is away, and is stored when it is back."""

    def __init__(self, bus: Bus, directory: Directory) -> None:
        self.rules = Rules()
        self.loaded = asyncio.Event()
        self.rules_changed = asyncio.Event()
        self.writing = asyncio.Lock()
        self._bus = bus
        self._directory = directory

    async def keep_hierarchy(self) -> None:
        while not self.loaded.is_set():
            try:
                await self._load()
            except BusError:
                await asyncio.sleep(_RETRY_S)
        saved_all_at = time.monotonic()
        while True:
            await asyncio.sleep(_SAVE_S)
            if time.monotonic() - saved_all_at > _SAVE_ALL_S:
                saved_all_at = time.monotonic()
                for rtu in (rtu for rtu in self._directory.rtus if rtu.is_alive(saved_all_at)):
                    rtu.unsaved |= {"", *rtu.devices}
            await self.save()

    async def save(self) -> None:
        async with self.writing:
            with contextlib.suppress(BusError):
                for rtu in self._directory.rtus if self.loaded.is_set() else ():
                    while rtu.unsaved:
                        await self._save_some(rtu)

    async def keep_rules(self) -> None:
        while True:
            self.rules_changed.clear()
            try:
                self.rules, pause_s = Rules(await self._read_rules()), _RULES_S
            except BusError:
                pause_s = 2 * _RETRY_S
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await self.rules_changed.wait()

    async def _read_rules(self) -> list[StatusRule]:
        rules: list[StatusRule] = []
        request = ListStatusRulesRequest(all_sites=True)
        while True:
            page = await self._bus.request(methods.LIST_STATUS_RULES, request)
            rules += page.rules
            if not page.next_cursor:
                return rules
            request.cursor = page.next_cursor

    async def _load(self) -> None:
        request = LoadHierarchyRequest()
        while True:
            page = await self._bus.request(methods.LOAD_HIERARCHY, request)
            self._merge(page)
            if not page.next_cursor:
                self.loaded.set()
                return
            request.cursor = page.next_cursor

    def _merge(self, page: LoadHierarchyResponse) -> None:
        """What an RTU has said meanwhile is newer."""
        directory = self._directory
        for stored in page.rtus:
            if (rtu := directory.rtu(stored.site, stored.name)) is None:
                directory.add_rtu(stored.site, stored.name).described = stored
            else:
                rtu.described.answering = stored.answering
        for device in page.devices:
            rtu, tag = directory.rtu(device.site, device.rtu), fold(device.tag)
            if rtu is not None and tag not in rtu.devices and tag not in rtu.unsaved:
                directory.put(rtu, device)
                rtu.unconfirmed.add(tag)

    async def _save_some(self, rtu: Rtu) -> None:
        request = SaveRtuRequest(rtu=rtu.described)
        request.rtu.site, request.rtu.name = rtu.site, rtu.name
        taken, size = set(), 0
        while rtu.unsaved and size < MAX_REPLY_BYTES // 2:
            taken.add(tag := rtu.unsaved.pop())
            if tag in rtu.devices:
                request.devices.append(rtu.devices[tag])
                size += rtu.devices[tag].ByteSize()
            elif tag:
                request.removed_tags.append(tag)
                size += len(tag.encode())
        try:
            await self._bus.request(methods.SAVE_RTU, request, timeout=10)
        except BusError as error:
            if error.code is Code.INVALID:
                _log.error("the store refuses an RTU's devices", rtu=rtu.name, cause=str(error))
                return
            rtu.unsaved |= taken
            raise
        except asyncio.CancelledError:
            rtu.unsaved |= taken
            raise
