"""Tasks that are started again when they fail."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import structlog
from prometheus_client import Counter

from fieldloom.tasks import stop_tasks

_FIRST_DELAY_S = 0.1
_LONGEST_DELAY_S = 5.0
_STEADY_S = 10.0

_FAILURES = Counter("fieldloom_task_failures", "Unexpected errors in supervised tasks", ["task"])

_log = structlog.get_logger()


class SupervisedTasks:
    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[None]] = set()
        self._failures: dict[str, tuple[float, str]] = {}

    def spawn(self, name: str, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        task = asyncio.create_task(self._keep_running(name, work), name=name)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def problems(self) -> dict[str, str]:
        """The tasks that have failed in the last few seconds, each with the kind of its error."""
        since = time.monotonic() - _STEADY_S
        return {name: text for name, (when, text) in self._failures.items() if when > since}

    async def stop(self) -> None:
        await stop_tasks(self._tasks)

    async def _keep_running(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        delay = _FIRST_DELAY_S
        logged = ""
        while True:
            started = time.monotonic()
            try:
                await work()
                return
            except (Exception, asyncio.CancelledError) as error:
                task = asyncio.current_task()
                if task is None or task.cancelling():
                    raise asyncio.CancelledError from error
                if time.monotonic() - started > _STEADY_S:
                    delay, logged = _FIRST_DELAY_S, ""
                _FAILURES.labels(name).inc()
                # Probes need no sign-in, so the error's text stays in the log.
                self._failures[name] = (time.monotonic(), f"failed with {type(error).__name__}")
                if repr(error) != logged:
                    logged = repr(error)
                    _log.exception("a task failed, and is started again", task=name)
            await asyncio.sleep(delay)
            delay = min(delay * 2, _LONGEST_DELAY_S)
