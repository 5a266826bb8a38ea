"""The table of field protocols. A new one is a package, and a line here."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from fieldloom.site import ChannelUrl, Protocol
from fieldloom_rtu_edge import _hart, _modbus, _opcua
from fieldloom_rtu_edge._driver import Driver, Setup
from fieldloom_rtu_edge._scanned import Progress, ScannedDevice


class _Support(NamedTuple):
    driver: Callable[[Setup], Driver]
    scan: Callable[[ChannelUrl, float, Progress], Awaitable[list[ScannedDevice]]]


_PROTOCOLS = {
    Protocol.HART: _Support(_hart.HartDriver, _hart.scan),
    Protocol.MODBUS: _Support(_modbus.ModbusDriver, _modbus.scan),
    Protocol.OPC_UA: _Support(_opcua.OpcUaDriver, _opcua.scan),
}


def make_driver(setup: Setup) -> Driver:
    return _PROTOCOLS[setup.channel.url.protocol].driver(setup)


async def scan(url: ChannelUrl, timeout_s: float, progress: Progress) -> list[ScannedDevice]:
    """Find the devices on a channel, with reads alone."""
    return await _PROTOCOLS[url.protocol].scan(url, timeout_s, progress)
