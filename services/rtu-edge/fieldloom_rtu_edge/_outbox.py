"""Sample groups on their way to JetStream."""

import asyncio
import contextlib
import uuid
from collections import deque
from pathlib import Path

import structlog
from prometheus_client import Counter, Gauge

from fieldloom.bus import SAMPLES, Bus, BusError, StreamWriter, subjects
from fieldloom.samples import Batch, Group, MalformedBatchError, decode_batch, encode_batch

_LINGER_S = 0.02
_RETRY_S = 0.25
_BATCH_BYTES = 256 * 1024
_FLUSH_ON_STOP_S = 3.0

_PUBLISHED = Counter("fieldloom_samples_published", "Values handed to the outbox")
_DROPPED = Counter("fieldloom_samples_dropped", "Values lost because the outbox was full")
_HELD = Gauge("fieldloom_outbox_bytes", "Size of the batches that the broker has not yet taken")

_log = structlog.get_logger()


class Outbox:
    """Packs groups into batches, and holds each until the broker has it.

    When it is full it refuses new groups and keeps the old ones. Those record only changes, so
    dropping an old one would leave the later ones telling a false story.
    """

    def __init__(
        self, bus: Bus, site: str, publisher: str, max_bytes: int, folder: Path | None
    ) -> None:
        self._bus = bus
        self._writer = StreamWriter(bus, SAMPLES)
        self._site = site
        self._publisher = publisher
        self._max_bytes = max_bytes
        self._folder = folder
        self._open: list[Group] = []
        self._open_layouts: set[bytes] = set()
        self._open_bytes = 0
        self._sealed: deque[tuple[str, bytes]] = deque()
        self._sealed_bytes = 0
        self._saved: dict[str, Path] = {}
        self._waiting = asyncio.Event()
        self._full = False
        self.problem: str | None = None
        """Why the broker is not taking batches, while it is not."""
        self._load()

    def accept(self, group: Group) -> bool:
        if self._sealed_bytes + self._open_bytes >= self._max_bytes:
            if not self._full:
                _log.error("the outbox is full; new samples are lost until the broker takes some")
            self._full = True
            _DROPPED.inc(len(group.recorded))
            return False
        self._open.append(group)
        self._open_bytes += 11 * len(group.recorded) + len(group.tag) + 48
        if group.columns.texts:
            self._open_bytes += sum(len(text.encode()) + 8 for text in group.columns.texts.values())
        if group.layout.serialized not in self._open_layouts:
            self._open_layouts.add(group.layout.serialized)
            self._open_bytes += len(group.layout.serialized)
        if self._open_bytes >= min(_BATCH_BYTES, self._max_bytes // 4):
            self._seal()
        self._waiting.set()
        return True

    async def run(self) -> None:
        while True:
            await self._waiting.wait()
            await asyncio.sleep(_LINGER_S)
            self._waiting.clear()
            await self._flush()

    async def close(self) -> None:
        """Give the broker what it will take, and leave the rest on disk for the next start."""
        if self._bus.connected:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_FLUSH_ON_STOP_S):
                    await self._flush()
        self._seal()
        if self._sealed:
            self._save()

    async def _flush(self) -> None:
        self._seal()
        subject = subjects.samples(self._site, self._publisher)
        while self._sealed:
            batch_id, data = self._sealed[0]
            try:
                await self._writer.append(subject, data, batch_id)
            except BusError as error:
                if self.problem is None and self._bus.connected:
                    _log.warning("holding samples", cause=str(error))
                self.problem = str(error)
                await asyncio.sleep(_RETRY_S)
                await self._bus.wait_connected()
                continue
            self.problem = None
            self._sealed.popleft()
            self._count(-len(data))
            if saved := self._saved.pop(batch_id, None):
                saved.unlink(missing_ok=True)
        self._full = False

    def _seal(self) -> None:
        if not self._open:
            return
        batch_id = uuid.uuid4().hex
        groups, self._open, self._open_bytes = self._open, [], 0
        self._open_layouts.clear()
        self._hold(batch_id, encode_batch(Batch(batch_id, self._site, self._publisher, groups)))
        _PUBLISHED.inc(sum(len(group.recorded) for group in groups))

    def _hold(self, batch_id: str, data: bytes) -> None:
        self._sealed.append((batch_id, data))
        self._count(len(data))

    def _count(self, size: int) -> None:
        self._sealed_bytes += size
        _HELD.set(self._sealed_bytes)

    def _save(self) -> None:
        unsaved = [(name, data) for name, data in self._sealed if name not in self._saved]
        if self._folder is None:
            _log.error(
                "samples are lost: set FIELDLOOM_DATA_DIR to keep them", batches=len(unsaved)
            )
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            for batch_id, data in unsaved:
                (self._folder / f"{batch_id}.batch").write_bytes(data)
        except OSError as error:
            _log.error("samples are lost: they could not be saved", cause=str(error))
        else:
            _log.info("saved samples for the next start", batches=len(self._sealed))

    def _load(self) -> None:
        found: list[tuple[int, str, bytes]] = []
        for path in self._folder.glob("*.batch") if self._folder else ():
            data = path.read_bytes()
            try:
                batch = decode_batch(data)
                if not batch.groups or batch.site != self._site:
                    raise MalformedBatchError("it holds no samples of this site")
            except MalformedBatchError as error:
                _log.error("a saved batch is set aside", file=str(path), cause=str(error))
                path.rename(path.with_suffix(".unreadable"))
                continue
            found.append((max(group.time_us for group in batch.groups), batch.id, data))
            self._saved[batch.id] = path
        for _, batch_id, data in sorted(found):
            self._hold(batch_id, data)
            self._waiting.set()
