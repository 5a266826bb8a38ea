"""The RTU's part of the site file, and changes to that file while it runs."""

import asyncio
from pathlib import Path

import structlog

from fieldloom.errors import FieldloomError
from fieldloom.events import EventKind
from fieldloom.files import FileError, stamp
from fieldloom.names import fold
from fieldloom.site import Rtu, Site, load_site
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._channels import Channels

_LOOK_S = 0.5

_log = structlog.get_logger()


def own_rtu(site: Site, name: str | None, path: Path) -> Rtu:
    found = [rtu for rtu in site.rtus if name is None or fold(rtu.name) == fold(name)]
    if len(found) != 1:
        names = ", ".join(rtu.name for rtu in site.rtus)
        raise FieldloomError(f"FIELDLOOM_RTU must name one RTU of {path}: {names}")
    return found[0]


class SiteFileWatcher:
    def __init__(self, path: Path, site: Site, cache: Cache, channels: Channels) -> None:
        self._path = path
        self._site = site
        self._cache = cache
        self._channels = channels
        self._files = {path, *site.files}

    async def run(self) -> None:
        # The first round reads it once more, since it may have changed during the start.
        applied: object = None
        last = self._fingerprint()
        while True:
            await asyncio.sleep(_LOOK_S)
            before, last = last, self._fingerprint()
            # A file that is still being written may look whole, and lack half of its channels.
            if last == before and last != applied:
                applied = last
                await self._reload()

    def _fingerprint(self) -> dict[Path, tuple[int, ...] | None]:
        return {path: stamp(path) for path in self._files}

    async def _reload(self) -> None:
        cache, channels = self._cache, self._channels
        try:
            site = await asyncio.to_thread(load_site, self._path)
            rtu = next((rtu for rtu in site.rtus if rtu.name == cache.rtu), None)
            if site.name != cache.site or rtu is None:
                raise FieldloomError(
                    f"{self._path}: it no longer has RTU {cache.rtu} of site {cache.site}, "
                    "and a new name takes a restart"
                )
        except FieldloomError as error:
            self._files |= set(error.files if isinstance(error, FileError) else ())
            self._refuse(str(error).partition("\n")[0])
            return
        differs, self._site = site != self._site, site
        self._files = {self._path, *site.files}
        if not differs and not channels.problem:
            return
        channels.problem = ""
        restarted = await channels.apply(site, rtu)
        _log.info("the site file is applied", changed_channels=restarted)
        changed = ", ".join(restarted) or "none"
        cache.tell_of(
            "", EventKind.SITE_FILE, f"The site file is applied. Changed channels: {changed}"
        )

    def _refuse(self, problem: str) -> None:
        if problem != self._channels.problem:
            self._channels.problem = problem
            _log.error("the changed site file is refused; the last one stays", cause=problem)
            text = f"The changed site file is refused, and the last one stays in force: {problem}"
            self._cache.tell_of("", EventKind.SITE_FILE, text)
            self._cache.note_rtu_change()
