"""All RTUs: a follower for each, and an event when one is lost or comes back."""

import asyncio
import time

import structlog
from google.protobuf.message import DecodeError

from fieldloom.bus import BusError, Code, methods, subjects
from fieldloom.clock import now_us
from fieldloom.events import EventKind, EventPublisher
from fieldloom.names import check_part, fold
from fieldloom.runtime import Runtime
from fieldloom.tasks import stop_tasks
from fieldloom.v1.devices_pb2 import ForgetRequest, ForgetResponse
from fieldloom.v1.events_pb2 import Event
from fieldloom.v1.hierarchy_pb2 import DeleteRtuRequest
from fieldloom.v1.rtu_pb2 import RtuHeartbeat
from fieldloom_device_server._directory import SILENT_AFTER_S, Directory, Rtu
from fieldloom_device_server._following import Follower
from fieldloom_device_server._store import Store

_LOOK_S = 0.25
_RECONNECT_S = 2.0
"""After an outage of the broker, RTUs may take this much longer than we do to be back on it."""

_log = structlog.get_logger()


class Fleet:
    def __init__(
        self, runtime: Runtime, directory: Directory, store: Store, events: EventPublisher
    ) -> None:
        self._runtime = runtime
        self._directory = directory
        self._store = store
        self._events = events
        self._followers: dict[Rtu, tuple[Follower, list[asyncio.Task[None]]]] = {}

    def on_heartbeat(self, subject: str, data: bytes) -> None:
        try:
            beat = RtuHeartbeat.FromString(data)
            if subject != subjects.heartbeat(check_part(beat.site), check_part(beat.rtu)):
                raise ValueError("it names another RTU than its subject does")
        except (DecodeError, ValueError) as error:
            _log.warning("a heartbeat is ignored", subject=subject, cause=str(error))
            return
        if (rtu := self._directory.rtu(beat.site, beat.rtu)) is None:
            rtu = self._directory.add_rtu(beat.site, beat.rtu)
            rtu.described.answering = True
        if rtu not in self._followers:
            runtime = self._runtime
            follower = Follower(runtime.bus, self._directory, rtu, lambda: self._store.rules)
            tasks = [
                runtime.spawn("follow", follower.run),
                runtime.spawn("details", follower.details.run),
            ]
            self._followers[rtu] = follower, tasks
        self._followers[rtu][0].on_heartbeat(beat)

    async def watch(self) -> None:
        """Silence counts only while this service itself could hear."""
        hearing_since = last_look = time.monotonic()
        while True:
            await asyncio.sleep(_LOOK_S)
            now = time.monotonic()
            if not self._runtime.bus.connected or now - last_look > SILENT_AFTER_S / 2:
                hearing_since = now
            last_look = now
            listened = now - hearing_since > SILENT_AFTER_S + _RECONNECT_S
            for rtu in self._directory.rtus:
                if rtu.is_alive(now) and not rtu.described.answering:
                    self._tell(rtu, EventKind.RTU_BACK, "The RTU answers again")
                elif listened and not rtu.is_alive(now) and rtu.described.answering:
                    self._tell(rtu, EventKind.RTU_LOST, "The RTU does not answer")

    async def forget(self, request: ForgetRequest) -> ForgetResponse:
        now, bus = time.monotonic(), self._runtime.bus
        if request.WhichOneof("what") == "tag":
            if (rtu := self._directory.owner(request.site, request.tag, now)) is None:
                raise BusError(Code.NOT_FOUND, f"there is no device {request.site}/{request.tag}")
            if fold(request.tag) not in rtu.unconfirmed or not rtu.is_alive(now):
                await bus.request(methods.RTU_FORGET.at(rtu.site, rtu.name), request, timeout=3)
            self._directory.remove(rtu, [fold(request.tag)])
            return ForgetResponse()
        if (rtu := self._directory.rtu(request.site, request.rtu)) is None:
            raise BusError(Code.NOT_FOUND, f"there is no RTU {request.site}/{request.rtu}")
        if rtu.is_alive(now):
            raise BusError(Code.CONFLICT, f"RTU {rtu.name} still answers: stop it first")
        async with self._store.writing:
            await bus.request(methods.DELETE_RTU, DeleteRtuRequest(site=rtu.site, rtu=rtu.name))
            if self._directory.rtu(rtu.site, rtu.name) is rtu:
                self._directory.remove_rtu(rtu)
        if rtu in self._followers:
            await stop_tasks(self._followers.pop(rtu)[1])
        return ForgetResponse()

    def _tell(self, rtu: Rtu, kind: EventKind, text: str) -> None:
        rtu.described.answering = kind is EventKind.RTU_BACK
        rtu.unsaved |= {"", *rtu.devices}
        self._events.publish(kind, Event(time_us=now_us(), site=rtu.site, rtu=rtu.name, text=text))
