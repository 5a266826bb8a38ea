"""Messages on their way to a stream."""

import asyncio
import contextlib
from collections import deque
from pathlib import Path

import structlog
from prometheus_client import Gauge

from fieldloom import saving
from fieldloom.bus._bus import Bus
from fieldloom.bus._errors import BusError
from fieldloom.bus._streams import Stream, StreamWriter
from fieldloom.v1.saved_pb2 import SavedMessage, SavedOutbox

_RETRY_S = 0.25
_FLUSH_ON_STOP_S = 2.5

_HELD = Gauge("fieldloom_outbox_bytes", "Size of what the broker has not yet taken", ["stream"])

_log = structlog.get_logger()


class Outbox:
    """Holds each message, in order, until the broker has it.

    What is left at a stop goes into `file`, and is sent after the next start.
    """

    def __init__(self, bus: Bus, stream: Stream, max_bytes: int, file: Path | None) -> None:
        self._bus = bus
        self._writer = StreamWriter(bus, stream)
        self._file = file
        self._held: deque[tuple[str, str, bytes]] = deque()
        self._waiting = asyncio.Event()
        self._empty = asyncio.Event()
        self._empty.set()
        self._gauge = _HELD.labels(stream.name)
        self._log = _log.bind(stream=stream.name)
        self.room = max_bytes
        """Bytes left. It is for the caller to put nothing more once there are none."""
        self.problem: str | None = None
        """Why the broker is not taking messages, while it is not."""
        for message in saving.load(file, SavedOutbox).messages:
            self.put(message.subject, message.id, message.data)
        self._file_is_due = bool(self._held)

    def put(self, subject: str, message_id: str, data: bytes) -> None:
        self._held.append((subject, message_id, data))
        self.room -= len(data)
        self._gauge.inc(len(data))
        self._empty.clear()
        self._waiting.set()

    async def emptied(self) -> None:
        await self._empty.wait()

    async def run(self) -> None:
        while True:
            await self._waiting.wait()
            await self._flush()

    async def close(self) -> None:
        if self._bus.connected:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_FLUSH_ON_STOP_S):
                    await self._flush()
        if not self._held:
            return
        messages = [SavedMessage(subject=s, id=i, data=d) for s, i, d in self._held]
        try:
            if self._file is None:
                raise OSError("the service has no data folder")
            saving.save(self._file, SavedOutbox(messages=messages))
        except OSError as error:
            self._log.error("unsent messages are lost", count=len(messages), cause=str(error))
        else:
            self._log.info("saved unsent messages for the next start", count=len(messages))

    async def _flush(self) -> None:
        while self._held:
            subject, message_id, data = self._held[0]
            try:
                await self._writer.append(subject, data, message_id)
            except BusError as error:
                if self.problem is None and self._bus.connected:
                    self._log.warning("holding messages", cause=str(error))
                self.problem = str(error)
                await asyncio.sleep(_RETRY_S)
                await self._bus.wait_connected()
                continue
            self.problem = None
            self._held.popleft()
            self.room += len(data)
            self._gauge.dec(len(data))
        self._waiting.clear()
        self._empty.set()
        if self._file_is_due and self._file is not None:
            self._file_is_due = False
            self._file.unlink(missing_ok=True)
