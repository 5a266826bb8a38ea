from functools import partial
from pathlib import Path

from prometheus_client import Gauge
from pydantic import ByteSize, Field

from fieldloom import saving
from fieldloom.events import EventPublisher
from fieldloom.health import Health
from fieldloom.runtime import Runtime, Service, ServiceSettings
from fieldloom.site import load_site
from fieldloom.v1.saved_pb2 import SavedCache
from fieldloom_rtu_edge._batching import Batcher
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._cache_file import CacheFile
from fieldloom_rtu_edge._channels import Channels
from fieldloom_rtu_edge._host import Host
from fieldloom_rtu_edge._site_file import SiteFileWatcher, own_rtu

_DEVICES = Gauge("fieldloom_devices", "The devices of this RTU, by health", ["health"])


class Settings(ServiceSettings):
    site_file: Path
    rtu: str | None = None
    """Which RTU of the site file this is. Needed only where the file has several."""
    data_dir: Path | None = None
    """For the status cache, and for what the broker has not taken by a stop."""
    outbox_size: ByteSize = Field(default=ByteSize(64 * 2**20), ge=4096)

    def data_file(self, name: str) -> Path | None:
        return self.data_dir and self.data_dir / name


async def _start(runtime: Runtime, settings: Settings) -> None:
    bus = runtime.bus
    site = load_site(settings.site_file)
    rtu = own_rtu(site, settings.rtu, settings.site_file)
    samples = Batcher(
        bus, site.name, rtu.name, settings.outbox_size, settings.data_file("samples.pb")
    )
    events = EventPublisher(bus, settings.data_file("events.pb"))
    cache = Cache(site.name, rtu.name, samples.accept, events.publish)
    cache_file = settings.data_file("cache.pb")
    channels = Channels(runtime, cache, settings.data_dir, saving.load(cache_file, SavedCache))
    await channels.apply(site, rtu)

    host = Host(bus, cache, channels)
    await host.serve()
    runtime.spawn("heartbeat", host.beat)
    runtime.spawn("batches", samples.run)
    runtime.spawn("samples", samples.outbox.run)
    runtime.spawn("events", events.outbox.run)
    runtime.spawn("site file", SiteFileWatcher(settings.site_file, site, cache, channels).run)
    runtime.require("outbox", lambda: samples.outbox.problem)
    runtime.cleanup.push_async_callback(events.outbox.close)
    runtime.cleanup.push_async_callback(samples.close)
    if cache_file is not None:
        keeper = CacheFile(cache_file, cache, channels)
        runtime.spawn("cache file", keeper.run)
        runtime.cleanup.push_async_callback(keeper.save)
    runtime.cleanup.callback(cache.expire_all)
    for health in Health:
        _DEVICES.labels(health.word).set_function(partial(cache.count, health))


SERVICE = Service("rtu-edge", Settings, _start)
