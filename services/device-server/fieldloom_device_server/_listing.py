"""The device list, a page at a time."""

import base64
from collections.abc import Iterable

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.names import fold
from fieldloom.v1.devices_pb2 import ListDevicesRequest, ListDevicesResponse
from fieldloom_device_server._directory import Directory, Key

_MOST = 1000


def list_devices(
    directory: Directory, request: ListDevicesRequest, now: float
) -> ListDevicesResponse:
    sites = {fold(site) for site in request.sites}
    last = _parse_cursor(request.cursor)
    keys: Iterable[Key]
    if request.tag:
        if request.all_sites:
            sites = {fold(rtu.site) for rtu in directory.rtus}
        keys = (key for site in sorted(sites) if (key := (site, fold(request.tag))) > last)
    else:
        keys = (key for key in directory.keys_after(last) if request.all_sites or key[0] in sites)

    response = ListDevicesResponse()
    limit = min(request.limit or _MOST, _MOST)
    size = 0
    for key in keys:
        if (device := directory.device(*key, now)) is None:
            continue
        size += device.ByteSize() + 8
        if response.devices and (len(response.devices) == limit or size > MAX_REPLY_BYTES):
            response.next_cursor = base64.urlsafe_b64encode("/".join(last).encode()).decode()
            break
        response.devices.append(device)
        last = key
    return response


def _parse_cursor(cursor: str) -> Key:
    if not cursor:
        return ("", "")
    try:
        site, tag = base64.b64decode(cursor, b"-_", validate=True).decode().split("/")
    except ValueError:
        raise BusError(Code.INVALID, "the cursor is not one that this list gave") from None
    return site, tag
