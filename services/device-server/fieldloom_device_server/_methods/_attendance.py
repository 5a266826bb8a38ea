"""Noticing that a client which promised to keep polling its run has gone."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from fieldloom.bus import Bus, subjects
from fieldloom.v1.runs_pb2 import MethodRun


@contextlib.asynccontextmanager
async def attended(
    bus: Bus, run: MethodRun, limit_s: float, stop: Callable[[str], None]
) -> AsyncIterator[None]:
    """Inside, `stop` is called once nobody has polled for `limit_s`. With 0 it never is."""
    if not limit_s:
        yield
        return

    def set_timer() -> asyncio.TimerHandle:
        why = f"its client has not been heard for {limit_s:g} s"
        return asyncio.get_running_loop().call_later(limit_s, stop, why)

    timer = set_timer()

    def on_poll(subject: str, data: bytes) -> None:
        nonlocal timer
        timer.cancel()
        timer = set_timer()

    async with contextlib.AsyncExitStack() as stack:
        stack.callback(lambda: timer.cancel())
        polls = await bus.subscribe(subjects.run_polled(run.site, run.id), on_poll)
        stack.push_async_callback(polls.close)
        yield
