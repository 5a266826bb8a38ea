"""This replica's runs: starting them, keeping their leases, and adopting those that have none."""

import asyncio
import contextlib
import uuid

from google.protobuf.message import DecodeError
from prometheus_client import Gauge

from fieldloom.bus import BusError, Code, methods, subjects
from fieldloom.descriptions import AnyDescription
from fieldloom.descriptions.steps import NEW_VALUE, OLD_VALUE
from fieldloom.runtime import Runtime
from fieldloom.tasks import stop_tasks
from fieldloom.v1 import runs_pb2 as pb
from fieldloom.v1.devices_pb2 import SaveDescriptionRequest
from fieldloom.v1.locks_pb2 import TakeLockRequest, TakeLockResponse
from fieldloom_device_server._access import EditAction, Parameters
from fieldloom_device_server._methods._attendance import attended
from fieldloom_device_server._methods._instrument import Instrument, settings_to_proto
from fieldloom_device_server._methods._interpreter import AbortError
from fieldloom_device_server._methods._performer import Audience, Memory, Performer
from fieldloom_device_server._methods._record import Record
from fieldloom_device_server._methods._run import STOPPING, Run

_MAX_REASON = 1000
_MAX_LABEL = 200
_LONGEST_IDLE_MS = 3600 * 1000
_TEND_S = 1.0
_TEND_TIMEOUT_S = 3.0
_LAST_CLEANUPS_S = 4.0
_HAND_OVER_S = 1.0
_NAMES_SHOWN = 20

_RUNNING = Gauge("fieldloom_methods_running", "Runs of methods that this replica has")


class Methods:
    def __init__(self, runtime: Runtime, parameters: Parameters) -> None:
        """Make it after `parameters.start()`, so that on stopping it can still clean up."""
        self._runtime = runtime
        self._bus = runtime.bus
        self._parameters = parameters
        self._replica = uuid.uuid4().hex
        self._runs: dict[str, tuple[Run, asyncio.Task[None]]] = {}
        self._stopping = False
        parameters.run_edit_action = self._run_edit_action
        runtime.cleanup.push_async_callback(self._stop)

    async def serve(self) -> None:
        await self._bus.subscribe(subjects.run_changed(), self._on_change)
        await self._bus.serve(methods.START_METHOD, self._start, at_once=64)
        await self._bus.serve(methods.LOCK_BLOCK, self._lock)
        self._runtime.spawn("methods", self._keep_tending)

    async def _lock(self, request: TakeLockRequest) -> TakeLockResponse:
        device, description = await self._parameters.describe(request.site, request.tag)
        request.site, request.tag, request.rtu = device.site, device.tag, device.rtu
        if request.block:
            if (block := description.block(request.block)) is None:
                names = [each.name for each in description.blocks if each.name]
                raise _missing(f"{device.site}/{device.tag}", "block", request.block, names)
            request.block = block.name
        return await self._bus.request(methods.TAKE_LOCK, request)

    async def _start(self, request: pb.StartMethodRequest) -> pb.StartMethodResponse:
        if not request.actor.reason.strip() or len(request.actor.reason) > _MAX_REASON:
            raise BusError(Code.INVALID, f"give a reason of 1 to {_MAX_REASON:,} characters")
        if not 1000 <= request.idle_ms <= _LONGEST_IDLE_MS:
            raise BusError(Code.INVALID, "the idle limit is from 1s to 1h")
        if request.poll_ms and not 1000 <= request.poll_ms <= _LONGEST_IDLE_MS:
            raise BusError(Code.INVALID, "the poll limit is from 1s to 1h")
        device, description = await self._parameters.describe(request.site, request.tag)
        site, tag = device.site, device.tag
        if (method := description.method(request.method)) is None:
            names = [each.name for each in description.methods]
            raise _missing(f"{site}/{tag}", "method", request.method, names)
        instrument = Instrument(self._parameters, site, tag, description, "", request.actor)
        try:
            await instrument.identify(device)
        except AbortError as error:
            raise BusError(Code.UNAVAILABLE, f"{site}/{tag} does not answer: {error}") from None
        await self._store(description)
        run = pb.MethodRun(
            id=uuid.uuid4().hex,
            site=site,
            tag=tag,
            block=method.block,
            method=method.name,
            label=(method.label or method.name)[:_MAX_LABEL],
            actor=request.actor,
            rtu=device.rtu,
            idle_ms=request.idle_ms,
        )
        identity = settings_to_proto(instrument.identity)
        progress = pb.RunProgress(description_id=description.id, identity=identity)
        if self._stopping:
            raise BusError(Code.UNAVAILABLE, STOPPING)
        beginning = pb.BeginRunRequest(run=run, progress=progress, replica=self._replica)
        begun = await self._bus.request(methods.BEGIN_RUN, beginning)
        response = pb.StartMethodResponse(run=begun.run)
        self._launch(Record(self._bus, begun.run, progress, epoch=1), description, request.poll_ms)
        return response

    async def _store(self, description: AnyDescription) -> None:
        """Whoever adopts the run takes the clean-up from here."""
        request = SaveDescriptionRequest(id=description.id, packed=description.packed)
        try:
            await self._bus.request(methods.SAVE_DESCRIPTION, request)
        except BusError as error:
            if error.code is not Code.CONFLICT:  # It is there, compressed in another way.
                raise

    def _launch(self, record: Record, description: AnyDescription | None, poll_ms: int = 0) -> None:
        run, id_ = Run(self._bus, self._parameters, record), record.run.id

        async def carry_out() -> None:
            answers = methods.answer_run(record.run.site, id_)
            serving = await self._bus.serve(answers, run.dialogue.answer, at_once=8)
            try:
                with _RUNNING.track_inprogress():
                    async with attended(self._bus, record.run, poll_ms / 1000, run.dialogue.stop):
                        await run.carry_out(description)
            finally:
                await serving.close()

        if self._stopping:
            run.dialogue.stop(STOPPING)
        # The runtime would cancel a task of its own before the clean-up had its chance.
        task = asyncio.create_task(carry_out(), name=f"run {id_}")
        self._runs[id_] = run, task
        task.add_done_callback(lambda _: self._runs.pop(id_))

    def _on_change(self, subject: str, data: bytes) -> None:
        with contextlib.suppress(DecodeError):
            if (change := pb.RunChanged.FromString(data)).id in self._runs:
                self._runs[change.id][0].dialogue.stop(change.stop)

    async def _keep_tending(self) -> None:
        while True:
            adopted = False
            with contextlib.suppress(BusError):
                adopted = await self._tend()
            if not adopted:
                await asyncio.sleep(_TEND_S)

    async def _tend(self) -> bool:
        runs = dict(self._runs)
        request = pb.TendRunsRequest(replica=self._replica, ids=runs)
        response = await self._bus.request(methods.TEND_RUNS, request, timeout=_TEND_TIMEOUT_S)
        kept = {each.id: each.stop for each in response.kept}
        for id_, (run, task) in runs.items():
            if id_ in kept:
                run.dialogue.stop(kept[id_])
            else:
                task.cancel()
        if adopted := response.HasField("adopted"):
            self._launch(
                Record(self._bus, response.adopted, response.progress, response.epoch), None
            )
        return adopted

    async def _stop(self) -> None:
        self._stopping = True
        for run, _ in self._runs.values():
            run.dialogue.stop(STOPPING)
        if self._runs:
            await asyncio.wait([task for _, task in self._runs.values()], timeout=_LAST_CLEANUPS_S)
        left = list(self._runs.values())
        await stop_tasks(task for _, task in left)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_HAND_OVER_S):
                await asyncio.gather(*(run.hand_over() for run, _ in left))

    async def _run_edit_action(self, action: EditAction) -> str | None:
        device = action.device
        instrument = Instrument(
            self._parameters,
            device.site,
            device.tag,
            action.description,
            action.parameter.block,
            action.actor,
            action_deadline_us=action.deadline_us,
        )
        memory = Memory({OLD_VALUE: action.old, NEW_VALUE: action.new})
        try:
            await Performer(instrument, memory, Audience()).run(action.method.steps)
        except AbortError as error:
            return str(error)
        return None


def _missing(device: str, what: str, name: str, names: list[str]) -> BusError:
    shown = ", ".join(names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
    has = f"it has {shown}" if names else f"it has no named {what}s"
    return BusError(Code.NOT_FOUND, f"{device} has no {what} {name[:128]!r}: {has}")
