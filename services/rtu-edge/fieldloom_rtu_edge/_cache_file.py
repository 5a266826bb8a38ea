"""Keeps the status cache on disk, so that it survives a restart."""

import asyncio
import time
from pathlib import Path

import structlog

from fieldloom import saving
from fieldloom.v1.saved_pb2 import SavedCache
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._channels import Channels

_SAVE_CHANGES_S = 1.0
_SAVE_ANYWAY_S = 60.0
"""For the times last heard, which do not count as changes."""

_log = structlog.get_logger()


class CacheFile:
    def __init__(self, file: Path, cache: Cache, channels: Channels) -> None:
        self._file = file
        self._cache = cache
        self._channels = channels
        self._writing: asyncio.Future[None] | None = None
        self._problem = ""

    async def run(self) -> None:
        revision, saved_at = 0, 0.0
        while True:
            # A large cache takes long to write out, and is then written less often.
            await asyncio.sleep(max(_SAVE_CHANGES_S, len(self._cache.entries) / 500))
            if revision != self._cache.revision or time.monotonic() > saved_at + _SAVE_ANYWAY_S:
                revision, saved_at = self._cache.revision, time.monotonic()
                await self.save()

    async def save(self) -> None:
        if self._writing is not None:
            await self._writing
        self._writing = asyncio.ensure_future(
            asyncio.to_thread(self._write, self._channels.to_saved())
        )
        await asyncio.shield(self._writing)

    def _write(self, saved: SavedCache) -> None:
        try:
            saving.save(self._file, saved)
            self._problem = ""
        except OSError as error:
            if str(error) != self._problem:
                _log.error("the status cache cannot be saved", cause=str(error))
            self._problem = str(error)
