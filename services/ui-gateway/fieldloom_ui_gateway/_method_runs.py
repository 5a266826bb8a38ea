"""Runs of methods, as far as a caller may see or steer them."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import NamedTuple

from google.protobuf.empty_pb2 import Empty

from fieldloom.bus import Bus, BusError, Code, methods, subjects
from fieldloom.names import fold
from fieldloom.v1 import runs_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor, Value
from fieldloom_ui_gateway._searches import SEARCH_TIMEOUT_S
from fieldloom_ui_gateway.access import Caller, Role, checked_part

MAX_WAITING = 500

_START_TIMEOUT_S = 45.0
_ANSWER_TIMEOUT_S = 10.0
_LOOK_S = 2.0
"""In case the notice of a change is missed."""


class RunName(NamedTuple):
    site: str
    tag: str
    id: str


class MethodRuns:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._waiting = 0

    async def start(self, caller: Caller, request: pb.StartMethodRequest) -> pb.MethodRun:
        caller.require(Role.ENGINEER, checked_part(request.site, "site"))
        checked_part(request.tag, "tag")
        request.actor.user = caller.user.name
        started = await self._bus.request(methods.START_METHOD, request, timeout=_START_TIMEOUT_S)
        return started.run

    async def page(
        self,
        caller: Caller,
        site: str | None,
        tag: str | None,
        states: Sequence["pb.RunState.ValueType"],
        cursor: str,
        limit: int,
    ) -> pb.ListRunsResponse:
        sites, all_sites = caller.sites(Role.VIEWER, site)
        request = pb.ListRunsRequest(
            sites=sites,
            all_sites=all_sites,
            tag="" if tag is None else checked_part(tag, "tag"),
            states=states,
            cursor=cursor,
            limit=limit,
        )
        return await self._bus.request(methods.LIST_RUNS, request, timeout=SEARCH_TIMEOUT_S)

    async def read(self, caller: Caller, name: RunName, role: Role = Role.VIEWER) -> pb.MethodRun:
        caller.require(role, checked_part(name.site, "site"))
        request = pb.ReadRunRequest(site=name.site, tag=checked_part(name.tag, "tag"), id=name.id)
        return (await self._bus.request(methods.READ_RUN, request)).run

    async def poll(self, caller: Caller, name: RunName) -> pb.MethodRun:
        """Like `read`, and tells the run that its user is still there."""
        run = await self.read(caller, name)
        if not run.ended_us and fold(run.actor.user) == fold(caller.user.name):
            with contextlib.suppress(BusError):
                await self._bus.publish(subjects.run_polled(run.site, run.id), Empty())
        return run

    async def wait(self, caller: Caller, name: RunName, after: int, seconds: float) -> pb.MethodRun:
        """Until its version is past `after`, it has ended, or the time is up."""
        run, limit = await self.poll(caller, name), time.monotonic() + seconds
        if run.version > after or run.ended_us:
            return run
        if self._waiting >= MAX_WAITING:
            raise BusError(Code.BUSY, f"{MAX_WAITING} requests are waiting for runs already")
        changed = asyncio.Event()
        subject = subjects.run_changed(run.site, run.id)
        self._waiting += 1
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._leave)
            subscription = await self._bus.subscribe(subject, lambda *_: changed.set())
            stack.push_async_callback(subscription.close)
            while True:
                changed.clear()
                run = await self.read(caller, name)
                if run.version > after or (left_s := limit - time.monotonic()) <= 0:
                    return run
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(left_s, _LOOK_S)):
                        await changed.wait()

    async def answer(self, caller: Caller, name: RunName, step: int, value: Value) -> None:
        run = await self.read(caller, name, Role.ENGINEER)
        if fold(run.actor.user) != fold(caller.user.name):
            raise BusError(Code.FORBIDDEN, f"only {run.actor.user}, who started it, can answer")
        if run.state != pb.RUN_STATE_ASKING:
            ended = "the run has ended, so " if run.ended_us else ""
            raise BusError(Code.CONFLICT, f"{ended}step {step} is not waiting for an answer")
        request = pb.AnswerRunRequest(user=caller.user.name, step=step, value=value)
        method = methods.answer_run(run.site, run.id)
        await self._bus.request(method, request, timeout=_ANSWER_TIMEOUT_S)

    async def abort(self, caller: Caller, computer: str, name: RunName, reason: str) -> None:
        """One who has lost the role engineer since can still end their own run."""
        caller.require(Role.VIEWER, checked_part(name.site, "site"))
        request = pb.AbortRunRequest(
            site=name.site,
            tag=name.tag,
            id=name.id,
            actor=Actor(user=caller.user.name, computer=computer, reason=reason),
            force=caller.role_at(name.site) >= Role.ADMIN,
        )
        await self._bus.request(methods.ABORT_RUN, request)

    def _leave(self) -> None:
        self._waiting -= 1
