"""The lists of devices and of RTUs, a page at a time."""

import base64
from collections.abc import Iterable

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.names import fold
from fieldloom.v1.devices_pb2 import (
    Device,
    ListDevicesRequest,
    ListDevicesResponse,
    ListRtusRequest,
    ListRtusResponse,
)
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
            sites |= {site for site, _ in directory.offline}
        keys = (key for site in sorted(sites) if (key := (site, fold(request.tag))) > last)
    else:
        keys = (key for key in directory.keys_after(last) if request.all_sites or key[0] in sites)

    response = ListDevicesResponse()
    limit = min(request.limit or _MOST, _MOST)
    size = 0
    for key in keys:
        if (device := directory.device(*key, now)) is None or not _is_wanted(device, request):
            continue
        size += device.ByteSize() + 8
        if response.devices and (len(response.devices) == limit or size > MAX_REPLY_BYTES):
            response.next_cursor = _cursor(last)
            break
        response.devices.append(device)
        last = key
    return response


def list_rtus(directory: Directory, request: ListRtusRequest, now: float) -> ListRtusResponse:
    sites = {fold(site) for site in request.sites}
    last = _parse_cursor(request.cursor)
    rtus = {(fold(rtu.site), fold(rtu.name)): rtu for rtu in directory.rtus}
    response = ListRtusResponse()
    for key in sorted(k for k in rtus if k > last and (request.all_sites or k[0] in sites)):
        full = len(response.rtus) == min(request.limit or _MOST, _MOST)
        if full or response.ByteSize() > MAX_REPLY_BYTES // 2:
            response.next_cursor = _cursor(last)
            break
        response.rtus.append(rtus[key].to_proto(now))
        last = key
    return response


def _is_wanted(device: Device, request: ListDevicesRequest) -> bool:
    if request.group and fold(request.group) not in map(fold, device.groups):
        return False
    return not request.rtu or fold(request.rtu) == fold(device.rtu)


def _cursor(last: Key) -> str:
    return base64.urlsafe_b64encode("/".join(last).encode()).decode()


def _parse_cursor(cursor: str) -> Key:
    if not cursor:
        return ("", "")
    try:
        site, tag = base64.b64decode(cursor, b"-_", validate=True).decode().split("/")
    except ValueError:
        raise BusError(Code.INVALID, "the cursor is not one that this list gave") from None
    return site, tag
