import asyncio
from functools import partial
from pathlib import Path

from prometheus_client import Gauge
from pydantic import ByteSize, Field

from fieldloom.clock import now_us
from fieldloom.errors import FieldloomError
from fieldloom.health import Health
from fieldloom.names import fold
from fieldloom.runtime import Runtime, Service, ServiceSettings
from fieldloom.site import Rtu, Site, load_site
from fieldloom_rtu_edge._batching import Batcher
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._host import Host
from fieldloom_rtu_edge._protocols import make_driver

_DEVICES = Gauge("fieldloom_devices", "The devices of this RTU, by health", ["health"])


class Settings(ServiceSettings):
    site_file: Path
    rtu: str | None = None
    """Which RTU of the site file this is. Needed only where the file has several."""
    data_dir: Path | None = None
    """Where samples that the broker has not taken are kept over a stop."""
    outbox_size: ByteSize = Field(default=ByteSize(64 * 2**20), ge=4096)


async def _start(runtime: Runtime, settings: Settings) -> None:
    site = load_site(settings.site_file)
    rtu = _own_rtu(site, settings)
    folder = settings.data_dir and settings.data_dir / "samples.pb"
    batcher = Batcher(runtime.bus, site.name, rtu.name, settings.outbox_size, folder)
    changed = asyncio.Event()
    cache = Cache(site.name, rtu.name, batcher.accept, changed.set)
    # All drivers are made before any runs, so that a listed tag wins over a discovered one.
    drivers = [make_driver(channel, cache) for channel in rtu.channels]
    for driver in drivers:
        runtime.spawn("line", driver.line.run)
        runtime.spawn("driver", driver.run)

    host = Host(runtime.bus, cache, changed)
    await host.serve()
    runtime.spawn("heartbeat", host.beat)
    runtime.spawn("outbox", batcher.outbox.run)
    runtime.spawn("batcher", batcher.run)
    runtime.require("outbox", lambda: batcher.outbox.problem)
    runtime.cleanup.push_async_callback(batcher.close)
    runtime.cleanup.callback(lambda: cache.expire_all(now_us()))
    for health in Health:
        _DEVICES.labels(health.word).set_function(partial(cache.count, health))


def _own_rtu(site: Site, settings: Settings) -> Rtu:
    for rtu in site.rtus:
        if len(site.rtus) == 1 if settings.rtu is None else fold(rtu.name) == fold(settings.rtu):
            return rtu
    names = ", ".join(rtu.name for rtu in site.rtus)
    raise FieldloomError(f"FIELDLOOM_RTU must name one RTU of {settings.site_file}: {names}")


SERVICE = Service("rtu-edge", Settings, _start)
