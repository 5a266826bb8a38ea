"""The table of field protocols. A new one is a package, and a line here."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from fieldloom.site import Channel, ChannelUrl, Protocol
from fieldloom_rtu_edge import _hart, _modbus
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._line import Driver
from fieldloom_rtu_edge._scanned import Progress, ScannedDevice


class _Support(NamedTuple):
    driver: Callable[[Channel, Cache], Driver]
    scan: Callable[[ChannelUrl, float, Progress], Awaitable[list[ScannedDevice]]]


_PROTOCOLS = {
    Protocol.HART: _Support(_hart.HartDriver, _hart.scan),
    Protocol.MODBUS: _Support(_modbus.ModbusDriver, _modbus.scan),
}


def make_driver(channel: Channel, cache: Cache) -> Driver:
    return _PROTOCOLS[channel.url.protocol].driver(channel, cache)


async def scan(url: ChannelUrl, timeout_s: float, progress: Progress) -> list[ScannedDevice]:
    """Find the devices on a channel, with reads alone."""
    return await _PROTOCOLS[url.protocol].scan(url, timeout_s, progress)
