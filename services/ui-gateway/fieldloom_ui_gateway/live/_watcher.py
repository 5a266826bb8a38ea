"""The points that one client watches.

There is no queue of readings, only the set of points that changed since the client was last
served. A slow client therefore gets the latest values, and costs no more than a quick one.
"""

import asyncio
import contextlib
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from fieldloom.bus import BusError, Code
from fieldloom.readings import Quality, Reading
from fieldloom_ui_gateway.access import Caller, Role
from fieldloom_ui_gateway.live._latest import Update
from fieldloom_ui_gateway.live._locks import LockNews, LockWatch
from fieldloom_ui_gateway.live._point import Point
from fieldloom_ui_gateway.live._values import LiveValues

MAX_NAMES_IN_LIST = 1000
MAX_NAMES = 5000

_GATHER_S = 2.0

Change: TypeAlias = tuple[str, Update]
"""A name as the client wrote it, and what to tell the client about it."""


class _Watch:
    __slots__ = ("_watcher", "gathering", "name", "point", "refusal", "sent")

    def __init__(self, watcher: "Watcher", name: str) -> None:
        self._watcher = watcher
        self.name = name
        self.point: Point | None = None
        self.refusal: Update | None = None
        self.sent: Update | None = None
        self.gathering: asyncio.Event | None = None

    @property
    def update(self) -> Update | None:
        return self.point.latest.update if self.point else self.refusal

    def changed(self) -> None:
        if self.gathering is not None:
            self.gathering.set()
        else:
            self._watcher._changed[self] = None
            self._watcher.waiting.set()


class Watcher:
    """A door takes all changes before it passes on another list, which bounds the refusals."""

    def __init__(
        self, values: LiveValues, caller: Caller, *, refreshes: bool, locks: bool = False
    ) -> None:
        """Without `refreshes`, a reading that only repeats the last one is left out."""
        self._values = values
        self._caller = caller
        self._refreshes = refreshes
        self._watches: dict[str, _Watch] = {}
        self._changed: dict[_Watch, None] = {}
        self.waiting = asyncio.Event()
        """Set while `take` may have something to give."""
        self._locks = LockWatch(values.locks, self.waiting.set) if locks else None

    def watch(self, names: Sequence[str]) -> None:
        """Each name gets its current value as soon as that is known, or else its refusal."""
        for watch in self._open(names):
            watch.changed()

    async def watch_together(self, names: Sequence[str]) -> None:
        """Like `watch`, but the first values come together and in order, bar any that are slow."""
        watches = self._open(names)
        heard = asyncio.Event()
        for watch in watches:
            watch.gathering = heard
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_GATHER_S):
                for watch in watches:
                    while watch.update is None:
                        heard.clear()
                        await heard.wait()
        for watch in watches:
            watch.gathering = None
            watch.changed()

    def unwatch(self, names: Iterable[str]) -> None:
        for name in names:
            if watch := self._watches.pop(name, None):
                self._changed.pop(watch, None)
                if watch.point is not None:
                    self._values.ignore(watch.point, watch.changed)
                    if self._locks:
                        self._locks.remove(name, watch.point.key)
                    watch.point = None

    def unwatch_all(self) -> None:
        self.unwatch(list(self._watches))

    def act_as(self, caller: Caller) -> None:
        """Take the client's roles as they are now, and refuse what it may no longer see."""
        before, self._caller = self._caller, caller
        if caller.user == before.user:
            return
        for watch in list(self._watches.values()):
            try:
                caller.point(Role.VIEWER, watch.name)
            except BusError as error:
                self.unwatch([watch.name])
                watch.refusal = Update(error.with_traceback(None))
                watch.changed()

    @property
    def lists_waiting(self) -> int:
        """How often `take` must be called to give all that waits now."""
        return max(math.ceil(len(self._changed) / MAX_NAMES_IN_LIST), 1)

    def take(self) -> list[Change]:
        """The changes that have waited longest, at most one list of them."""
        changes: list[Change] = []
        for watch in list(itertools.islice(self._changed, MAX_NAMES_IN_LIST)):
            del self._changed[watch]
            update, sent = watch.update, watch.sent
            if update is None or update is sent:
                continue
            if self._refreshes or sent is None or _differs(update.content, sent.content):
                watch.sent = update
                changes.append((watch.name, update))
        if not self._changed:
            self.waiting.clear()
        return changes

    def take_locks(self) -> list[LockNews]:
        """Call it after `take`, which clears `waiting` for both."""
        return self._locks.take() if self._locks else []

    def _open(self, names: Sequence[str]) -> list[_Watch]:
        if len(names) > MAX_NAMES_IN_LIST:
            raise BusError(Code.INVALID, f"a list holds at most {MAX_NAMES_IN_LIST} names")
        watches = [self._open_one(name) for name in dict.fromkeys(names)]
        for watch in watches:
            if self._locks and watch.point:
                self._locks.add(watch.name, watch.point.key)
        return watches

    def _open_one(self, name: str) -> _Watch:
        if watch := self._watches.get(name):
            self._changed.pop(watch, None)
            watch.sent = None
            return watch
        watch = _Watch(self, name)
        try:
            point = self._caller.point(Role.VIEWER, name)
            if len(self._watches) >= MAX_NAMES:
                raise BusError(Code.INVALID, f"a connection watches at most {MAX_NAMES} names")
            watch.point = self._values.listen(point, watch.changed)
            self._watches[name] = watch
        except BusError as error:
            watch.refusal = Update(error.with_traceback(None))
        return watch


def _differs(one: Reading | BusError, other: Reading | BusError) -> bool:
    if isinstance(one, BusError) or isinstance(other, BusError):
        return True
    if (one.status.quality, one.status.reason) != (other.status.quality, other.status.reason):
        return True
    return one.status.quality is not Quality.BAD and one.value != other.value
