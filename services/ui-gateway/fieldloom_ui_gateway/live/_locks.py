"""The locks that stand, and what each client has been told of those on its points."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

from fieldloom.bus import Bus, BusError, methods, subjects
from fieldloom.events import EventKind
from fieldloom.names import PointName, fold
from fieldloom.v1.locks_pb2 import BlockLock, ListLocksRequest
from fieldloom_ui_gateway._spawn import Spawn

_SOONEST_S = 0.1
_LATEST_S = 5.0
"""In case an event is missed."""
_RETRY_S = 1.0

_Device: TypeAlias = tuple[str, str]
LockNews: TypeAlias = tuple[list[str], BlockLock | None]
"""Names as the client wrote them, and the lock that they are now under."""


class LockBoard:
    """It reads db-server's list again at each event, and only while someone listens."""

    def __init__(self, bus: Bus, spawn: Spawn) -> None:
        self._bus = bus
        self._spawn = spawn
        self._locks: dict[_Device, list[BlockLock]] = {}
        self._listeners: set[Callable[[set[_Device]], None]] = set()
        self._due = asyncio.Event()
        self._following = False

    def listen(self, listener: Callable[[set[_Device]], None]) -> None:
        self._listeners.add(listener)
        if not self._following:
            self._following = True
            self._spawn("follow locks", self._follow)

    def ignore(self, listener: Callable[[set[_Device]], None]) -> None:
        self._listeners.discard(listener)
        if not self._listeners:
            self._due.set()

    def has_locks(self, device: _Device) -> bool:
        return device in self._locks

    def lock_on(self, point: PointName) -> BlockLock | None:
        """For a folded name. Of several, which all have one holder, the one that lasts longest."""
        locks = self._locks.get((point.site, point.tag), ())
        over = (k for k in locks if not k.block or point.parameter.startswith(f"{fold(k.block)}."))
        return max(over, key=lambda lock: lock.expires_us, default=None)

    async def _follow(self) -> None:
        async with contextlib.AsyncExitStack() as stack:
            for kind in (EventKind.LOCKED, EventKind.UNLOCKED):
                subject = subjects.events(kind=kind.word)
                subscription = await self._bus.subscribe(subject, lambda *_: self._due.set())
                stack.push_async_callback(subscription.close)
            while self._listeners:
                self._due.clear()
                try:
                    self._show(await self._read())
                    pause_s = _LATEST_S
                except BusError:
                    pause_s = _RETRY_S
                await asyncio.sleep(_SOONEST_S)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause_s):
                        await self._due.wait()
            self._locks, self._following = {}, False

    async def _read(self) -> dict[_Device, list[BlockLock]]:
        locks, request = defaultdict(list), ListLocksRequest(all_sites=True)
        while True:
            page = await self._bus.request(methods.LIST_LOCKS, request)
            for lock in page.locks:
                locks[fold(lock.site), fold(lock.tag)].append(lock)
            if not page.next_cursor:
                return dict(locks)
            request.cursor = page.next_cursor

    def _show(self, locks: dict[_Device, list[BlockLock]]) -> None:
        before, self._locks = self._locks, locks
        if changed := {each for each in before | locks if before.get(each) != locks.get(each)}:
            for listener in self._listeners:
                listener(changed)


class LockWatch:
    """One client's. A name that is not locked when it is watched gets no news."""

    def __init__(self, board: LockBoard, wake: Callable[[], None]) -> None:
        self._board = board
        self._wake = wake
        self._names: dict[_Device, dict[str, PointName]] = {}
        self._told: dict[str, BlockLock] = {}
        self._again: set[str] = set()
        self._changed: set[_Device] = set()

    def add(self, name: str, point: PointName) -> None:
        if not self._names:
            self._board.listen(self._hear)
        device = point.site, point.tag
        self._names.setdefault(device, {})[name] = point
        if self._board.has_locks(device):
            self._again.add(name)
            self._hear({device})

    def remove(self, name: str, point: PointName) -> None:
        del self._names[device := (point.site, point.tag)][name]
        self._told.pop(name, None)
        self._again.discard(name)
        if not self._names[device]:
            del self._names[device]
        if not self._names:
            self._board.ignore(self._hear)

    def take(self) -> list[LockNews]:
        news: dict[int, LockNews] = {}
        for device in self._changed:
            for name, point in self._names.get(device, {}).items():
                lock, told = self._board.lock_on(point), self._told.pop(name, None)
                if lock is not None:
                    self._told[name] = lock
                if lock != told or (lock is not None and name in self._again):
                    news.setdefault(id(lock), ([], lock))[0].append(name)
        self._changed.clear()
        self._again.clear()
        return list(news.values())

    def _hear(self, devices: set[_Device]) -> None:
        if own := devices & self._names.keys():
            self._changed |= own
            self._wake()
