"""OPC UA, as a client.

asyncua takes most of a second to import, and more memory than the rest of rtu-edge. So the
modules that need it are imported only once a channel or a scan does.
"""

from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._opcua._driver import OpcUaDriver
from fieldloom_rtu_edge._scanned import Progress, ScannedDevice

__all__ = ["OpcUaDriver", "scan"]


async def scan(url: ChannelUrl, timeout_s: float, progress: Progress) -> list[ScannedDevice]:
    from fieldloom_rtu_edge._opcua._scan import scan_server

    return await scan_server(url, timeout_s, progress)
