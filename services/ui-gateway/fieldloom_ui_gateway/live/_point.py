"""A watched point: its latest state, the timer that expires it, and who is told."""

import asyncio
import time
from collections.abc import Callable

from fieldloom.names import PointName
from fieldloom_ui_gateway.live._latest import Latest


class Point:
    __slots__ = ("_timer", "_timer_at", "key", "latest", "listeners", "name")

    def __init__(self, name: PointName) -> None:
        self.name = str(name)
        self.key = name.folded()
        self.latest = Latest()
        self.listeners: set[Callable[[], None]] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = 0.0

    def announce(self) -> None:
        """Call after `latest` has changed."""
        self._arm()
        for listener in self.listeners:
            listener()

    def disarm(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _arm(self) -> None:
        expires_at = self.latest.expires_at
        # A timer that is early is left to run and set again, which spares one for each sample.
        if expires_at is None or (self._timer is not None and self._timer_at <= expires_at):
            return
        self.disarm()
        self._timer_at = expires_at
        # uvloop counts whole milliseconds, and would spin on less.
        delay_s = max(expires_at - time.monotonic(), 0.001)
        self._timer = asyncio.get_running_loop().call_later(delay_s, self._ring)

    def _ring(self) -> None:
        self._timer = None
        if self.latest.expire(time.monotonic()):
            self.announce()
        else:
            self._arm()
