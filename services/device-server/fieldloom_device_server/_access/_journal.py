"""The record of a write: before it is sent, after it, or of its refusal."""

import asyncio
import contextlib
import random
import time
import uuid
from collections.abc import AsyncIterator, Mapping

import structlog

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.bus.methods import Method, Request, Response
from fieldloom.clock import SECOND_US, now_us
from fieldloom.descriptions import Held
from fieldloom.names import fold
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1.transactions_pb2 import BeginWriteRequest, FinishWriteRequest, Setting
from fieldloom.values import value_to_proto
from fieldloom_device_server._access._jobs import Jobs
from fieldloom_device_server._access._turns import Turns, seconds_until

READ_BACK_US = 8 * SECOND_US
"""How long after its deadline a write may still be read back."""

_OPEN_AFTER_DEADLINE_US = READ_BACK_US + 2 * SECOND_US
_ANSWER_WAITS_S = 5.0
_RETRY_FOR_S = 300.0
_RETRY_S = 0.25
_LONGEST_DETAIL = 4500
_FINAL = (Code.INVALID, Code.NOT_FOUND, Code.CONFLICT)

_log = structlog.get_logger()


class RefusedError(Exception):
    """The whole of a write is not sent."""

    def __init__(self, refusal: "pb.Refusal.ValueType", why: str) -> None:
        super().__init__(why)
        self.refusal = refusal


class RepeatedError(BusError):
    def __init__(self) -> None:
        why = "this write was made before, and is not made again: the audit log has its outcome"
        super().__init__(Code.CONFLICT, why)


def expired(when: str) -> RefusedError:
    return RefusedError(pb.REFUSAL_EXPIRED, f"the write expired {when}")


def settings_of(held: Mapping[str, Held]) -> list[Setting]:
    return [
        Setting(parameter=name, value=value_to_proto(each.value), unit=each.unit)
        for name, each in held.items()
    ]


class Journal:
    def __init__(self, bus: Bus, jobs: Jobs) -> None:
        self._bus = bus
        self._jobs = jobs
        self._turns = Turns("writes")

    @contextlib.asynccontextmanager
    async def opened(self, write: BeginWriteRequest, deadline_us: int) -> AsyncIterator[None]:
        """Inside, the write is on record and is the device's only one. `finish` it there.

        Raises `RefusedError`, which the caller audits, or `RepeatedError` for an id that was used.
        """
        write.deadline_us = deadline_us + _OPEN_AFTER_DEADLINE_US
        async with self._turns.take((fold(write.site), fold(write.tag)), deadline_us) as came:
            if not came:
                raise expired("while it waited for other writes to the device")
            await self._begin(write, deadline_us)
            yield

    async def finish(self, ending: FinishWriteRequest) -> bool:
        """Whether it is recorded by now. If not, it is tried again for some minutes."""
        ending.detail = ending.detail[:_LONGEST_DETAIL]
        return await self._deliver(methods.FINISH_WRITE, ending)

    async def refuse(self, write: BeginWriteRequest, why: str) -> None:
        """For a write that was never begun."""
        actor = write.actor
        parts = (write.detail, why, actor.reason and f"reason: {actor.reason}")
        record = audit.AuditRecord(
            id=uuid.uuid4().hex,
            time_us=now_us(),
            user=actor.user,
            computer=actor.computer,
            site=write.site,
            target=write.tag,
            action="write",
            detail="; ".join(part[:_LONGEST_DETAIL] for part in parts if part),
            outcome=audit.AUDIT_OUTCOME_NOT_SENT,
            command_id=write.id,
        )
        await self._deliver(methods.RECORD_AUDIT, audit.RecordAuditRequest(record=record), 1.0)

    async def _begin(self, write: BeginWriteRequest, deadline_us: int) -> None:
        when = "before it could be sent"
        while seconds_until(deadline_us) > 0:
            try:
                await self._bus.request(methods.BEGIN_WRITE, write)
                return
            except BusError as error:
                if error.code is Code.REPEATED:
                    raise RepeatedError from None
                if error.code is Code.CONFLICT:
                    raise RefusedError(pb.REFUSAL_LOCKED, str(error)) from None
                if error.code is not Code.BUSY:
                    # After a timeout the record may stand. It is not ours to finish, since it
                    # could be that of an earlier try with this id, and so it ends as unknown.
                    why = f"the write cannot be recorded: {error}"
                    raise RefusedError(pb.REFUSAL_UNAVAILABLE, why) from None
                when = f"while {error}"
            await asyncio.sleep(random.uniform(0.02, 0.15))
        raise expired(when)

    async def _deliver(
        self, method: Method[Request, Response], request: Request, wait_s: float = _ANSWER_WAITS_S
    ) -> bool:
        task = self._jobs.start(self._keep_trying(method, request))
        await asyncio.wait([task], timeout=wait_s)
        return task.done() and not task.cancelled() and task.result()

    async def _keep_trying(self, method: Method[Request, Response], request: Request) -> bool:
        until, pause_s, cause = time.monotonic() + _RETRY_FOR_S, _RETRY_S, "it is stopping"
        try:
            while time.monotonic() < until:
                try:
                    await self._bus.request(method, request)
                    cause = ""
                    return True
                except BusError as error:
                    cause = str(error)
                    if error.code in _FINAL:
                        break
                await asyncio.sleep(pause_s)
                pause_s = min(pause_s + _RETRY_S, 2.0)
            return False
        finally:
            if cause:
                _log.error("a write's outcome was not recorded", cause=cause, record=str(request))
