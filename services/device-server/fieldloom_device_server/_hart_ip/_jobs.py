"""Tasks that run once. Unlike a supervised task, one that fails must not be started again."""

import asyncio
from collections.abc import Coroutine

import structlog

from fieldloom.tasks import stop_tasks

_log = structlog.get_logger()


class Jobs:
    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self, work: Coroutine[object, object, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    async def stop(self, grace_s: float = 0) -> None:
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=grace_s)
        await stop_tasks(self._tasks)

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _log.error("the HART-IP server failed to serve a client", exc_info=error)
