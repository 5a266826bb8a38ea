"""Work that must not end with the request that started it."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

import structlog

from fieldloom.bus import BusError, Code
from fieldloom.tasks import stop_tasks

_MOST = 10_000
_LAST_OUTCOMES_S = 3.0

_Result = TypeVar("_Result")

_log = structlog.get_logger()


class Jobs:
    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()
        self._stopping = False

    def start(self, work: Coroutine[Any, Any, _Result]) -> asyncio.Task[_Result]:
        """For what follows from work that was admitted, and so is bounded by it."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._ended)
        return task

    def admit(self, work: Coroutine[Any, Any, _Result]) -> asyncio.Task[_Result]:
        if self._stopping or len(self._tasks) >= _MOST:
            work.close()
            if self._stopping:
                raise BusError(Code.UNAVAILABLE, "device-server is stopping")
            raise BusError(Code.BUSY, "device-server is too busy")
        return self.start(work)

    async def see_through(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        return await asyncio.shield(self.admit(work))

    async def stop(self) -> None:
        """Writes under way get a moment to record their outcome."""
        self._stopping = True
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=_LAST_OUTCOMES_S)
        await stop_tasks(self._tasks)

    def _ended(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        error = None if task.cancelled() else task.exception()
        if error is not None and not isinstance(error, BusError):
            _log.error("a read or a write failed", exc_info=error)
