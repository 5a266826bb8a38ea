import asyncio
import contextlib
import time

from prometheus_client import Gauge

from fieldloom.bus import BusError, Code, methods, subjects
from fieldloom.events import EventPublisher
from fieldloom.runtime import Runtime, Service
from fieldloom.v1.devices_pb2 import (
    ForgetRequest,
    ForgetResponse,
    ListDevicesRequest,
    ListDevicesResponse,
    ListRtusRequest,
    ListRtusResponse,
)
from fieldloom_device_server._access import Parameters
from fieldloom_device_server._configurations import serve_configurations
from fieldloom_device_server._directory import Directory
from fieldloom_device_server._fleet import Fleet
from fieldloom_device_server._hart_ip import HartIpSettings, start_hart_ip
from fieldloom_device_server._listing import list_devices, list_rtus
from fieldloom_device_server._methods import Methods
from fieldloom_device_server._objects import Hierarchy
from fieldloom_device_server._points import PointReader
from fieldloom_device_server._store import Store

_LISTEN_FIRST_S = 1.25
"""Long enough to hear each RTU once. Until then, "no such device" could be untrue."""

_SILENT = Gauge("fieldloom_rtus_silent", "RTUs that have been heard before, but not lately")


async def _start(runtime: Runtime, settings: HartIpSettings) -> None:
    directory = Directory()
    store = Store(runtime.bus, directory)
    events = EventPublisher(runtime.bus)
    fleet = Fleet(runtime, directory, store, events)
    parameters = Parameters(runtime, directory, store)
    points = PointReader(runtime.bus, directory, parameters)
    await parameters.start()
    runs = Methods(runtime, parameters)
    hierarchy = Hierarchy(runtime.bus, directory, parameters.describe)
    await runtime.bus.subscribe(subjects.heartbeat(), fleet.on_heartbeat)
    await runtime.bus.subscribe(
        subjects.status_rules_changed(), lambda *_: store.rules_changed.set()
    )
    serving = asyncio.Event()

    async def answer_list(request: ListDevicesRequest) -> ListDevicesResponse:
        return list_devices(directory, request, time.monotonic())

    async def answer_rtus(request: ListRtusRequest) -> ListRtusResponse:
        return list_rtus(directory, request, time.monotonic())

    async def forget(request: ForgetRequest) -> ForgetResponse:
        if not store.loaded.is_set():
            raise BusError(Code.UNAVAILABLE, "the stored hierarchy has not been read yet")
        if directory.is_offline(request.site, request.tag):
            await parameters.offline.remove(request.site, request.tag)
            return ForgetResponse()
        return await fleet.forget(request)

    async def save_last() -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2):
                await store.save()

    async def serve() -> None:
        await runtime.bus.wait_connected()
        await asyncio.sleep(_LISTEN_FIRST_S)
        await runtime.bus.serve(methods.LIST_DEVICES, answer_list)
        await runtime.bus.serve(methods.READ_POINTS, points.read)
        await runtime.bus.serve(methods.LIST_RTUS, answer_rtus)
        await runtime.bus.serve(methods.FORGET, forget)
        await serve_configurations(runtime.bus, directory, parameters)
        await parameters.serve()
        await runs.serve()
        await runtime.bus.serve(methods.BROWSE, hierarchy.browse)
        serving.set()

    runtime.spawn("serve", serve)
    runtime.spawn("fleet", fleet.watch)
    runtime.spawn("hierarchy", store.keep_hierarchy)
    runtime.spawn("schedule", store.keep_rules)
    runtime.spawn("events", events.outbox.run)
    runtime.cleanup.push_async_callback(events.outbox.close)
    runtime.cleanup.push_async_callback(save_last)
    runtime.require("directory", lambda: None if serving.is_set() else "listening for RTUs")
    _SILENT.set_function(lambda: sum(not r.is_alive(time.monotonic()) for r in directory.rtus))
    await start_hart_ip(runtime, settings, directory)


SERVICE = Service("device-server", HartIpSettings, _start)
