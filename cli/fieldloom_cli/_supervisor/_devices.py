"""Whether the devices of the RTUs can be served yet."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fieldloom.bus import Bus, methods
from fieldloom.names import fold
from fieldloom.site import load_sites
from fieldloom.v1 import devices_pb2 as devices
from fieldloom.v1 import rtu_pb2


class PlannedRtu(NamedTuple):
    site_file: Path
    site: str
    name: str
    channels: tuple[str, ...]


class Survey(NamedTuple):
    unlisted: list[str]
    """The devices that an RTU has and device-server does not list yet."""
    settled: bool
    """Every channel has a device, and every device has answered or has failed to."""


def plan_rtus(site_files: Sequence[Path]) -> list[PlannedRtu]:
    return [
        PlannedRtu(file, site.name, rtu.name, tuple(channel.name for channel in rtu.channels))
        for file, site in zip(site_files, load_sites(site_files), strict=True)
        for rtu in site.rtus
    ]


async def survey(bus: Bus, rtus: Sequence[PlannedRtu]) -> Survey:
    held = [device for rtu in rtus for device in await _held_by(bus, rtu)]
    listed = await _listed(bus)
    tags = {(fold(device.site), fold(device.tag)) for device in listed}
    channels = {(device.site, device.rtu, device.channel) for device in listed}
    return Survey(
        unlisted=[f"{d.site}/{d.tag}" for d in held if (fold(d.site), fold(d.tag)) not in tags],
        settled=all((rtu.site, rtu.name, c) in channels for rtu in rtus for c in rtu.channels)
        and all(d.status.health != devices.HEALTH_UNSPECIFIED and not d.status.old for d in listed),
    )


async def _held_by(bus: Bus, rtu: PlannedRtu) -> list[devices.Device]:
    found: list[devices.Device] = []
    request = rtu_pb2.ReadDevicesRequest()
    while True:
        page = await bus.request(methods.RTU_READ_DEVICES.at(rtu.site, rtu.name), request)
        found += page.devices
        if not page.more:
            return found
        request.run, request.after_revision = page.run, page.revision


async def _listed(bus: Bus) -> list[devices.Device]:
    found: list[devices.Device] = []
    request = devices.ListDevicesRequest(all_sites=True, limit=1000)
    while True:
        page = await bus.request(methods.LIST_DEVICES, request)
        found += page.devices
        if not page.next_cursor:
            return found
        request.cursor = page.next_cursor
