import asyncio
import time

from prometheus_client import Gauge

from fieldloom.bus import methods
from fieldloom.runtime import Runtime, Service
from fieldloom.v1.devices_pb2 import ListDevicesRequest, ListDevicesResponse
from fieldloom_device_server._directory import Directory
from fieldloom_device_server._following import Follower
from fieldloom_device_server._hart_ip import HartIpSettings, start_hart_ip
from fieldloom_device_server._listing import list_devices
from fieldloom_device_server._points import PointReader

_LISTEN_FIRST_S = 1.25
"""Long enough to hear each RTU once. Until then, "no such device" could be untrue."""

_SILENT = Gauge("fieldloom_rtus_silent", "RTUs that have been heard before, but not lately")


async def _start(runtime: Runtime, settings: HartIpSettings) -> None:
    directory = Directory()
    await Follower(runtime, directory).start()
    serving = asyncio.Event()

    async def answer_list(request: ListDevicesRequest) -> ListDevicesResponse:
        return list_devices(directory, request, time.monotonic())

    async def serve() -> None:
        await runtime.bus.wait_connected()
        await asyncio.sleep(_LISTEN_FIRST_S)
        await runtime.bus.serve(methods.LIST_DEVICES, answer_list)
        await runtime.bus.serve(methods.READ_POINTS, PointReader(runtime.bus, directory).read)
        serving.set()

    runtime.spawn("serve", serve)
    runtime.require("directory", lambda: None if serving.is_set() else "listening for RTUs")
    _SILENT.set_function(lambda: sum(not r.is_alive(time.monotonic()) for r in directory.rtus))
    await start_hart_ip(runtime, settings, directory)


SERVICE = Service("device-server", HartIpSettings, _start)
