"""The running channels, kept as the site file asks."""

import asyncio
from pathlib import Path
from typing import NamedTuple

from fieldloom.names import fold
from fieldloom.runtime import Runtime
from fieldloom.site import Channel, Rtu, Site
from fieldloom.tasks import stop_tasks
from fieldloom.v1 import devices_pb2 as pb
from fieldloom.v1.saved_pb2 import SavedCache
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._driver import Driver, Setup
from fieldloom_rtu_edge._protocols import make_driver

_GONE = "It is no longer in the site file"


class _Running(NamedTuple):
    channel: Channel
    driver: Driver
    tasks: list[asyncio.Task[None]]


class Channels:
    def __init__(
        self, runtime: Runtime, cache: Cache, data_dir: Path | None, saved: SavedCache
    ) -> None:
        self._runtime = runtime
        self._cache = cache
        self._data_dir = data_dir
        self._running: dict[str, _Running] = {}
        self._urls: dict[str, str] = {}
        """Where each channel led when the remembered devices were found on it."""
        self.problem = ""
        """Why the site file, as it now stands, is not in force."""
        if (fold(saved.rtu.site), fold(saved.rtu.name)) == (fold(cache.site), fold(cache.rtu)):
            self._urls = {channel.name: channel.url for channel in saved.rtu.channels}
            cache.remembered = {fold(device.tag): device for device in saved.devices}

    def owner(self, device: Device) -> tuple[Channel, Driver]:
        channel, driver, _ = self._running[device.nameplate.channel]
        return channel, driver

    def to_proto(self) -> pb.Rtu:
        channels = [
            pb.Channel(
                name=channel.name,
                url=str(channel.url),
                writable=channel.writable,
                problem=driver.problem or "",
            )
            for channel, driver, _ in self._running.values()
        ]
        channels.sort(key=lambda channel: channel.name)
        cache = self._cache
        return pb.Rtu(site=cache.site, name=cache.rtu, channels=channels, problem=self.problem)

    def to_saved(self) -> SavedCache:
        devices = map(self._cache.saved, self._cache.entries.values())
        return SavedCache(rtu=self.to_proto(), devices=devices)

    async def apply(self, site: Site, rtu: Rtu) -> list[str]:
        """Restart only the channels that differ. Returns their names."""
        cache = self._cache
        wanted = {channel.name: channel for channel in rtu.channels}
        outdated = {n for n, running in self._running.items() if wanted.get(n) != running.channel}
        await stop_tasks(task for name in outdated for task in self._running[name].tasks)

        # Nothing waits from here on, so the host never sees a device missing that stays.
        for device in [d for d in cache if d.nameplate.channel in outdated]:
            cache.remove(device, None)
        for name in outdated:
            del self._running[name]
        listed = {fold(entry.tag) for channel in rtu.channels for entry in channel.devices}
        for device in [d for d in cache if d.nameplate.discovered and fold(d.tag) in listed]:
            self.owner(device)[1].forget(device, "The site file gives its tag to another device")
        for key, saved in cache.remembered.items():
            channel = wanted.get(saved.channel)
            same_place = channel is not None and str(channel.url) == self._urls.get(channel.name)
            saved.discovered &= same_place and key not in listed
        cache.regroup(site.groups_of)
        new = [channel for name, channel in wanted.items() if name not in self._running]
        for channel in new:
            driver = make_driver(Setup(channel, cache, self._data_dir))
            tasks = [self._runtime.spawn(f"channel {channel.name}", task) for task in driver.tasks]
            self._running[channel.name] = _Running(channel, driver, tasks)
        cache.forget(cache.remembered, _GONE)
        self._urls = {name: str(channel.url) for name, channel in wanted.items()}
        cache.note_rtu_change()
        return sorted(outdated | {channel.name for channel in new})
