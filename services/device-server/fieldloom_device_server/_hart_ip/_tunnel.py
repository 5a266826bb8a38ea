"""Takes a tool's command to the device through its RTU. No change goes without its record."""

import asyncio
import time
import uuid
from dataclasses import dataclass, field
from typing import NamedTuple

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.hart import Frame, Identity, Outcome, ResponseCode, response_outcome, response_text
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import rtu_pb2 as pb
from fieldloom_device_server._hart_ip._allowance import Allowance
from fieldloom_device_server._hart_ip._audit import AuditTrail, Change, user_of
from fieldloom_device_server._hart_ip._errands import Errand, Failure
from fieldloom_device_server._hart_ip._metrics import COMMANDS
from fieldloom_device_server._hart_ip._roster import Rosters

_MOST_PENDING = 256
_MOST_PENDING_PER_DEVICE = 16
_REPLY_TRAVEL_S = 1.0
"""The RTU answers by the deadline. This is for the way back."""

_NOT_SENT = {
    Code.FORBIDDEN: Failure.RESTRICTED,
    Code.BUSY: Failure.BUSY,
    Code.INVALID: Failure.NOT_DELIVERED,
    Code.NOT_FOUND: Failure.NOT_DELIVERED,
    Code.UNAVAILABLE: Failure.NOT_DELIVERED,
}
_MAY_HAVE_RUN = frozenset(
    {ResponseCode.DELAYED_STARTED, ResponseCode.DELAYED_RUNNING, ResponseCode.DELAYED_DEAD}
)


class _NoAnswer(NamedTuple):
    failure: Failure
    cause: str


@dataclass
class _Queue:
    """One device's commands go one at a time, or a read could overtake the change before it."""

    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    length: int = 0


class Tunnel:
    def __init__(
        self, bus: Bus, rosters: Rosters, trail: AuditTrail, *, writable: bool, timeout_s: float
    ) -> None:
        self._bus = bus
        self._rosters = rosters
        self._trail = trail
        self._writable = writable
        self._timeout_s = timeout_s
        self._queues: dict[tuple[str, str], _Queue] = {}
        self._pending = 0
        self._changes = Allowance(per_second=10, burst=100)

    def turn_away(self, errand: Errand, client: str) -> Frame:
        return self._refuse(errand, client, Failure.BUSY, "too many commands at once")

    async def carry(self, errand: Errand, client: str) -> Frame:
        if errand.changes and not self._writable:
            cause = "the HART-IP server is read-only"
            return self._refuse(errand, client, Failure.RESTRICTED, cause)
        key = (errand.device.site, errand.device.tag)
        queue = self._queues.get(key) or _Queue()
        if (
            self._pending >= _MOST_PENDING
            or queue.length >= _MOST_PENDING_PER_DEVICE
            or (errand.changes and not self._changes.take(time.monotonic()))
        ):
            return self.turn_away(errand, client)
        deadline = time.monotonic() + self._timeout_s
        self._queues[key] = queue
        queue.length += 1
        self._pending += 1
        try:
            async with queue.turn:
                if errand.changes:
                    return _reply(errand, await self._change(errand, client, deadline))
                return _reply(errand, await self._send(errand, client, uuid.uuid4().hex, deadline))
        finally:
            self._pending -= 1
            queue.length -= 1
            if not queue.length:
                del self._queues[key]

    def _refuse(self, errand: Errand, client: str, failure: Failure, cause: str) -> Frame:
        if errand.changes:
            self._trail.note_refusal(Change(errand, client), cause, time.monotonic())
        return _reply(errand, _NoAnswer(failure, cause))

    async def _change(
        self, errand: Errand, client: str, deadline: float
    ) -> pb.HartReply | _NoAnswer:
        change = Change(errand, client)
        result: pb.HartReply | _NoAnswer
        result = _NoAnswer(Failure.UNRECORDED, "device-server stopped")
        try:
            try:
                await self._trail.record_request(change)
            except BusError as error:
                # The record may have been stored all the same, so it gets its outcome too.
                result = _NoAnswer(Failure.UNRECORDED, f"it could not be recorded: {error}")
                if error.code is Code.CONFLICT:
                    result = _NoAnswer(Failure.RESTRICTED, str(error))
            else:
                result = _NoAnswer(Failure.UNKNOWN, "device-server stopped before the answer came")
                result = await self._send(errand, client, change.id, deadline)
        finally:
            self._trail.note_outcome(change, *_outcome(result), time.monotonic())
        return result

    async def _send(
        self, errand: Errand, client: str, command_id: str, deadline: float
    ) -> pb.HartReply | _NoAnswer:
        now = time.monotonic()
        if (device := self._rosters.look_up(errand.device, now)) is None:
            return _NoAnswer(Failure.NOT_DELIVERED, "the device has gone, or has been replaced")
        if (left_s := deadline - now) <= 0:
            return _NoAnswer(Failure.NOT_DELIVERED, "its time ran out before its turn came")
        issued_us = now_us()
        request = pb.TunnelRequest(
            id=command_id,
            user=user_of(client),
            issued_us=issued_us,
            deadline_us=issued_us + int(left_s * SECOND_US),
            tag=device.tag,
            hart=pb.HartRequest(
                command=errand.command,
                data=errand.data,
                unique_id=bytes(Identity.parse(device.hart.reply).address),
            ),
        )
        method = methods.RTU_TUNNEL.at(device.site, device.rtu)
        try:
            response = await self._bus.request(method, request, timeout=left_s + _REPLY_TRAVEL_S)
        except BusError as error:
            return _NoAnswer(_NOT_SENT.get(error.code, Failure.UNKNOWN), str(error))
        if response.outcome == pb.TUNNEL_OUTCOME_ANSWERED and response.HasField("hart"):
            return response.hart
        not_sent = response.outcome == pb.TUNNEL_OUTCOME_NOT_SENT
        return _NoAnswer(Failure.NOT_DELIVERED if not_sent else Failure.UNKNOWN, response.cause)


def _reply(errand: Errand, result: pb.HartReply | _NoAnswer) -> Frame:
    if isinstance(result, pb.HartReply):
        COMMANDS.labels("answered").inc()
        return errand.envelope.reply(result.data, result.response_code, result.device_status)
    failure = result.failure
    if failure is Failure.UNKNOWN and not errand.changes:
        failure = Failure.NOT_DELIVERED
    COMMANDS.labels(failure.name.lower()).inc()
    return errand.fail(failure)


def _outcome(result: pb.HartReply | _NoAnswer) -> tuple["audit.AuditOutcome.ValueType", str]:
    if isinstance(result, _NoAnswer):
        if result.failure is Failure.UNKNOWN:
            return audit.AUDIT_OUTCOME_UNSPECIFIED, f"may or may not have run: {result.cause}"
        return audit.AUDIT_OUTCOME_NOT_SENT, f"not sent: {result.cause}"
    words = response_text(result.response_code)
    if result.response_code in _MAY_HAVE_RUN:
        return audit.AUDIT_OUTCOME_UNSPECIFIED, f"may or may not have run: {words}"
    if response_outcome(result.response_code) in (Outcome.SUCCESS, Outcome.WARNING):
        return audit.AUDIT_OUTCOME_DONE, words
    return audit.AUDIT_OUTCOME_REJECTED, words
