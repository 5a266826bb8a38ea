"""Takes messages from a stream, and acknowledges each once the database has it."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import psycopg
import structlog
from prometheus_client import Counter, Gauge

from fieldloom.bus import Bus, BusError, Delivery, Stream, StreamReader
from fieldloom_db_server._connections import Connection, describe
from fieldloom_db_server._database import Database, Lane
from fieldloom_db_server._ingest._set_aside import Message

_LINGER_S = 0.2
_COMMIT_BYTES = 2**20
_REDELIVER_S = 5
_RETRY_S = 0.5
_BACKLOG_EVERY_S = 1

_FAILURES = Counter("fieldloom_ingest_failures", "Commits that failed and are tried again")

_log = structlog.get_logger()


class Writer(Protocol):
    """Lives no longer than its connection: the next one may lead to a restored database."""

    connection: Connection

    async def store(self, messages: Sequence[Message]) -> None:
        """On return, each message is committed or set aside. After an error, call it again."""


@dataclass(frozen=True)
class Feed:
    name: str
    stream: Stream
    lane: Lane
    new_writer: Callable[[Connection], Writer]
    backlog: Gauge
    at_once: int
    """How many messages are fetched together."""


class Consumer:
    def __init__(self, bus: Bus, database: Database, feed: Feed) -> None:
        self._bus = bus
        self._database = database
        self._feed = feed
        self._reader = self._new_reader()
        self._writer: Writer | None = None
        self._problem = ""

    async def run(self) -> None:
        while True:
            await self._database.wait_up()
            await self._bus.wait_connected()
            try:
                waiting = deque(await self._reader.fetch(self._feed.at_once, timeout=_LINGER_S))
            except BusError as error:
                await self._back_off(error)
            else:
                await self._work_off(waiting)

    async def watch_backlog(self) -> None:
        """Apart from `run`, which stands still just when the backlog matters."""
        reader = self._new_reader()
        while True:
            with contextlib.suppress(BusError):
                self._feed.backlog.set(await reader.backlog())
            await asyncio.sleep(_BACKLOG_EVERY_S)

    def _new_reader(self) -> StreamReader:
        return StreamReader(self._bus, self._feed.stream, "db-server", redeliver_s=_REDELIVER_S)

    async def _work_off(self, waiting: deque[Delivery]) -> None:
        kept_at = time.monotonic()
        commit_bytes = _COMMIT_BYTES
        while waiting:
            await self._database.wait_up()
            deliveries = _first(waiting, commit_bytes)
            try:
                await self._store([Message(d.subject, d.data) for d in deliveries])
            except (BusError, psycopg.Error) as error:
                _FAILURES.inc()
                self._writer = None
                commit_bytes //= 2  # It may have been too much for the time limit.
                await self._back_off(error)
                continue
            self._problem = ""
            for _ in deliveries:
                await waiting.popleft().acknowledge()
            # Only progress keeps the rest here. A replica that is stuck leaves it to the others.
            if time.monotonic() > kept_at + _REDELIVER_S / 3:
                kept_at = time.monotonic()
                for delivery in waiting:
                    await delivery.keep()

    async def _store(self, messages: list[Message]) -> None:
        async with self._database.connection(self._feed.lane) as connection:
            if self._writer is None or self._writer.connection is not connection:
                self._writer = self._feed.new_writer(connection)
            await self._writer.store(messages)

    async def _back_off(self, error: Exception) -> None:
        if describe(error) != self._problem:
            self._problem = describe(error)
            _log.warning(f"{self._feed.name} wait in the stream; trying again", cause=self._problem)
        await asyncio.sleep(_RETRY_S)


def _first(waiting: deque[Delivery], most_bytes: int) -> list[Delivery]:
    """Always at least one."""
    taken: list[Delivery] = []
    size = 0
    for delivery in waiting:
        size += len(delivery.data)
        if taken and size > most_bytes:
            break
        taken.append(delivery)
    return taken
