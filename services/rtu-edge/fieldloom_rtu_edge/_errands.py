"""Single exchanges that wait for a line: tunnelled commands, and a driver's own questions."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from fieldloom.bus import BusError, Code
from fieldloom_rtu_edge._failures import WireError
from fieldloom_rtu_edge._schedule import Station

MOST_COMMANDS_PER_DEVICE = 32


class Errand(NamedTuple):
    exchange: Callable[[], Awaitable[Any]]
    result: asyncio.Future[Any]
    """Cancelled where its caller has given up."""
    station: Station | None = None


class Commands:
    """Devices take turns, and each device's commands keep their order.

    A device that is failing waits behind the others, and for the line's rest after a failure.
    """

    def __init__(self) -> None:
        self._waiting: dict[Station, deque[Errand]] = {}
        self._failing: set[Station] = set()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, station: Station, errand: Errand) -> None:
        queue = deque(e for e in self._waiting.get(station, ()) if not e.result.done())
        if len(queue) >= MOST_COMMANDS_PER_DEVICE:
            raise BusError(Code.BUSY, "too many commands are waiting for this device")
        queue.append(errand)
        self._waiting[station] = queue

    def has_sound(self) -> bool:
        return any(map(self._is_sound, self._waiting))

    def take(self, *, rested: bool) -> Errand | None:
        while self._waiting:
            station = next(filter(self._is_sound, self._waiting), None)
            if station is None and not rested:
                return None
            station = station or next(iter(self._waiting))
            queue = self._waiting.pop(station)
            errand = queue.popleft()
            if queue:
                self._waiting[station] = queue
            if not errand.result.done():
                return errand
        self._failing.clear()
        return None

    def note_outcome(self, station: Station, *, answered: bool) -> None:
        if answered or station not in self._waiting:
            self._failing.discard(station)
        else:
            self._failing.add(station)

    def refuse_all(self, error: WireError) -> None:
        while (errand := self.take(rested=True)) is not None:
            errand.result.set_exception(error)

    def _is_sound(self, station: Station) -> bool:
        return not station.misses and station not in self._failing
