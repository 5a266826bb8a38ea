"""Stopping tasks for certain."""

import asyncio
from collections.abc import Iterable
from typing import Any


async def stop_tasks(tasks: Iterable[asyncio.Task[Any]]) -> None:
    """Cancel the tasks and wait for them.

    A task is cancelled again until it ends, since nats-py, pymodbus and Python 3.11's `wait_for`
    can each swallow a cancellation.
    """
    pending = set(tasks)
    while pending:
        for task in pending:
            task.cancel()
        _, pending = await asyncio.wait(pending, timeout=1.5)
