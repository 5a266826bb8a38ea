"""One at a time for each device, in the order of arrival."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from fieldloom.bus import BusError, Code
from fieldloom.clock import SECOND_US, now_us
from fieldloom_device_server._directory import Key

MOST_WAITING = 64


@dataclass
class _Queue:
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    length: int = 0


class Turns:
    def __init__(self, what: str) -> None:
        self._what = what
        self._queues: dict[Key, _Queue] = {}

    @contextlib.asynccontextmanager
    async def take(self, device: Key, deadline_us: int) -> AsyncIterator[bool]:
        """Whether the turn came in time. Fails as busy where the queue is full."""
        queue = self._queues.setdefault(device, _Queue())
        if queue.length >= MOST_WAITING:
            raise BusError(Code.BUSY, f"{MOST_WAITING} {self._what} wait for this device already")
        queue.length += 1
        came = False
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds_until(deadline_us)):
                    came = await queue.lock.acquire()
            yield came
        finally:
            if came:
                queue.lock.release()
            queue.length -= 1
            if not queue.length:
                del self._queues[device]


def seconds_until(time_us: int) -> float:
    return (time_us - now_us()) / SECOND_US
