"""The one door to a device's parameters, for the bus and for the rest of device-server."""

from collections.abc import Sequence

from fieldloom.bus import methods, subjects
from fieldloom.descriptions import AnyDescription, CommandRequest
from fieldloom.readings import Reading
from fieldloom.runtime import Runtime
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom.v1.transactions_pb2 import Actor
from fieldloom_device_server._access._catalogue import Catalogue
from fieldloom_device_server._access._commands import CommandResult, send_command
from fieldloom_device_server._access._hooks import (
    Planned,
    RunEditAction,
    nothing_planned,
    skip_edit_action,
)
from fieldloom_device_server._access._jobs import Jobs
from fieldloom_device_server._access._journal import Journal
from fieldloom_device_server._access._news import News
from fieldloom_device_server._access._offline import OfflineDevices
from fieldloom_device_server._access._on_demand import OnDemand
from fieldloom_device_server._access._present import Present
from fieldloom_device_server._access._targets import Targets
from fieldloom_device_server._access._views import Views
from fieldloom_device_server._access._writer import Writer
from fieldloom_device_server._directory import Directory
from fieldloom_device_server._store import Store

_WRITES_AT_ONCE = 1024


class Parameters:
    """Each method raises `BusError` for a device that is unknown, or whose description is."""

    def __init__(self, runtime: Runtime, directory: Directory, store: Store) -> None:
        self.run_edit_action: RunEditAction = skip_edit_action
        self.planned: Planned = nothing_planned
        self._runtime = runtime
        self._bus = bus = runtime.bus
        self._jobs = jobs = Jobs()
        self.news = News(bus)
        self._catalogue = Catalogue(bus, directory)
        self.offline = OfflineDevices(bus, directory, self._catalogue, store.loaded)
        self._targets = Targets(directory, self._catalogue)
        self._journal = Journal(bus, jobs)
        self._present = Present(bus, self.news, OnDemand(bus, self.news, jobs))
        self._views = Views(bus, self._targets, self._present)
        self._writer = Writer(bus, self._targets, self._journal, self.news, self._present, jobs)

    async def start(self) -> None:
        runtime = self._runtime
        await self._bus.subscribe(subjects.written(), self.news.on_written)
        await self._bus.subscribe(subjects.offline_devices(), self.offline.on_saved)
        runtime.spawn("descriptions", self._catalogue.keep_stored)
        runtime.spawn("offline devices", self.offline.keep)
        runtime.cleanup.push_async_callback(self._jobs.stop)

    async def serve(self) -> None:
        await self._bus.serve(methods.READ_PARAMETERS, self.read)
        await self._bus.serve(methods.WRITE_PARAMETERS, self.write, at_once=_WRITES_AT_ONCE)
        await self._bus.serve(methods.DESCRIBE_DEVICE, self._answer_describe)
        await self._bus.serve(methods.ADD_DEVICE, self.offline.add, at_once=16)

    async def describe(self, site: str, tag: str, at_us: int = 0) -> tuple[Device, AnyDescription]:
        """A tag is seen through its present description at any view time.

        What only an earlier one had is still in the log, and `read` gives it for a past time.
        An offline device has no `rtu`.
        """
        target = await self._targets.find(site, tag)
        return target.device, target.description

    async def read(self, request: pb.ReadParametersRequest) -> pb.ReadParametersResponse:
        """A page of at most 500 values. A setting of a device that is away has a bad quality."""
        return await self._views.read(request, self.planned)

    async def write(
        self, request: pb.WriteParametersRequest, *, edit_actions: bool = True
    ) -> pb.WriteParametersResponse:
        """Cancelling the caller does not stop a write that is under way."""
        return await self._writer.write(request, self.run_edit_action if edit_actions else None)

    async def command(
        self,
        site: str,
        tag: str,
        actor: Actor,
        block: str,
        request: CommandRequest,
        deadline_us: int,
    ) -> CommandResult:
        """A method's HART command. Unless it only reads, it is recorded and queued as a write is.

        Cancelling the caller does not stop a command that is under way.
        """
        target = await self._targets.find(site, tag)
        return await self._jobs.see_through(
            send_command(
                self._bus, self._journal, self.news, target, actor, block, request, deadline_us
            )
        )

    async def uncached(self, site: str, tag: str, names: Sequence[str]) -> dict[str, Reading]:
        """Current values for which the RTU's cache will not do, by the names given."""
        target = await self._targets.find(site, tag)
        found = {name: p.name for name in names if (p := target.description.parameter(name))}
        readings = await self._present.read(target, list(found.values()), hurried=True)
        return {name: readings[own] for name, own in found.items()}

    async def _answer_describe(
        self, request: pb.DescribeDeviceRequest
    ) -> pb.DescribeDeviceResponse:
        device, description = await self.describe(request.site, request.tag)
        packed = description.packed if request.with_packed else b""
        return pb.DescribeDeviceResponse(
            tag=device.tag, description_id=description.id, packed=packed
        )
