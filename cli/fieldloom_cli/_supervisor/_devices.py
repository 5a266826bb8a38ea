"""What the RTUs have found so far, and whether device-server has heard of it."""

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


class ChannelReport(NamedTuple):
    """From its RTU. device-server may still hold what it stored during the last run."""

    rtu: PlannedRtu
    channel: devices.Channel
    devices: list[devices.Device]


class Survey(NamedTuple):
    channels: list[ChannelReport]
    unlisted: list[str]
    """The devices that an RTU has and device-server does not list yet."""
    lagging: bool
    """device-server gives a device no health yet, or an old one, where its RTU knows better."""


def plan_rtus(site_files: Sequence[Path]) -> list[PlannedRtu]:
    return [
        PlannedRtu(file, site.name, rtu.name)
        for file, site in zip(site_files, load_sites(site_files), strict=True)
        for rtu in site.rtus
    ]


async def survey(bus: Bus, rtus: Sequence[PlannedRtu]) -> Survey:
    channels = [report for rtu in rtus for report in await _channels_of(bus, rtu)]
    held = {_key(device): device for report in channels for device in report.devices}
    listed = {_key(device): device for device in await _listed(bus)}
    return Survey(
        channels,
        unlisted=[f"{d.site}/{d.tag}" for key, d in held.items() if key not in listed],
        lagging=any(
            _is_known(held[key]) and not _is_known(listed[key])
            for key in held.keys() & listed.keys()
        ),
    )


def _key(device: devices.Device) -> tuple[str, str]:
    return fold(device.site), fold(device.tag)


def _is_known(device: devices.Device) -> bool:
    return device.status.health != devices.HEALTH_UNSPECIFIED and not device.status.old


async def _channels_of(bus: Bus, rtu: PlannedRtu) -> list[ChannelReport]:
    found: list[devices.Device] = []
    request = rtu_pb2.ReadDevicesRequest()
    while True:
        page = await bus.request(methods.RTU_READ_DEVICES.at(rtu.site, rtu.name), request)
        found += page.devices
        if not page.more:
            return [
                ChannelReport(rtu, channel, [d for d in found if d.channel == channel.name])
                for channel in page.rtu.channels
            ]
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
