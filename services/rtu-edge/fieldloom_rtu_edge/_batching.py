"""Packs sample groups into batches, for the outbox."""

import asyncio
import uuid
from pathlib import Path

import structlog
from prometheus_client import Counter

from fieldloom.bus import SAMPLES, Bus, Outbox, subjects
from fieldloom.samples import Batch, Group, encode_batch

_LINGER_S = 0.02
_BATCH_BYTES = 256 * 1024

_PUBLISHED = Counter("fieldloom_samples_published", "Values handed to the outbox")
_DROPPED = Counter("fieldloom_samples_dropped", "Values lost because the outbox was full")

_log = structlog.get_logger()


class Batcher:
    """When the outbox is full, it refuses new groups and the old ones are kept.

    Groups record only changes, so dropping an old one would leave later ones telling a false story.
    """

    def __init__(
        self, bus: Bus, site: str, publisher: str, max_bytes: int, file: Path | None
    ) -> None:
        self.outbox = Outbox(bus, SAMPLES, max_bytes, file)
        self._site = site
        self._publisher = publisher
        self._subject = subjects.samples(site, publisher)
        self._batch_bytes = min(_BATCH_BYTES, max_bytes // 4)
        self._groups: list[Group] = []
        self._layouts: set[bytes] = set()
        self._bytes = 0
        self._waiting = asyncio.Event()
        self._full = False

    def accept(self, group: Group) -> bool:
        if self._bytes >= self.outbox.room:
            if not self._full:
                _log.error("the outbox is full; new samples are lost until the broker takes some")
            self._full = True
            _DROPPED.inc(len(group.recorded))
            return False
        self._groups.append(group)
        self._bytes += 11 * len(group.recorded) + len(group.tag) + 48
        if group.columns.texts:
            self._bytes += sum(len(text.encode()) + 8 for text in group.columns.texts.values())
        if group.layout.serialized not in self._layouts:
            self._layouts.add(group.layout.serialized)
            self._bytes += len(group.layout.serialized)
        if self._bytes >= self._batch_bytes:
            self._seal()
        self._waiting.set()
        return True

    async def run(self) -> None:
        while True:
            await self._waiting.wait()
            await asyncio.sleep(_LINGER_S)
            # While the broker is slow or away, batches grow to their full size.
            await self.outbox.emptied()
            self._waiting.clear()
            self._full = False
            self._seal()

    async def close(self) -> None:
        self._seal()
        await self.outbox.close()

    def _seal(self) -> None:
        if not self._groups:
            return
        batch = Batch(uuid.uuid4().hex, self._site, self._publisher, self._groups)
        self._groups, self._layouts, self._bytes = [], set(), 0
        self.outbox.put(self._subject, batch.id, encode_batch(batch))
        _PUBLISHED.inc(sum(len(group.recorded) for group in batch.groups))
