"""The audit records of the changes that tools ask for."""

import asyncio
import contextlib
import time
import uuid
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import structlog

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.hart import Command, ExtendedCommand, MalformedError, RelayRequest
from fieldloom.v1 import audit_pb2 as pb
from fieldloom_device_server._hart_ip._allowance import Allowance
from fieldloom_device_server._hart_ip._errands import Errand
from fieldloom_device_server._hart_ip._metrics import AUDIT_LOST

_TIMEOUT_S = 3.0
_RETRY_PAUSE_S = 0.5
_RETRY_FOR_S = 300.0
_LAST_TRY_S = 2.0
_MOST_WAITING = 1000
_MOST_REFUSED_CLIENTS = 256
_SECRET = frozenset({541, 542, 546, 547, 768, 961, 963})
"""These write passwords and keys: of a HART-IP server, and of a wireless network."""

_log = structlog.get_logger()


def user_of(client: str) -> str:
    """HART-IP version 1 has no sign-in, so the address is all that is known."""
    return f"hart-ip:{client}"


@dataclass(frozen=True)
class Change:
    errand: Errand
    client: str
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    def record(self, outcome: "pb.AuditOutcome.ValueType", result: str = "") -> pb.AuditRecord:
        asked = f"HART {_describe(self.errand.command, self.errand.data)}"
        return pb.AuditRecord(
            id=uuid.uuid4().hex,
            time_us=now_us(),
            user=user_of(self.client),
            computer=self.client,
            site=self.errand.device.site,
            target=self.errand.device.tag,
            action="hart_command",
            detail=f"{asked}; {result}" if result else asked,
            outcome=outcome,
            command_id=self.id,
        )


class _Waiting(NamedTuple):
    record: pb.AuditRecord
    given_up_at: float


class _Refusals(NamedTuple):
    last: pb.AuditRecord
    earlier: int


class AuditTrail:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._waiting: deque[_Waiting] = deque()
        self._news = asyncio.Event()
        self._refusal_rate = Allowance(per_second=0.5, burst=20)
        self._held_back: dict[str, _Refusals] = {}

    async def record_request(self, change: Change) -> None:
        """Returns once the record is committed, or raises `BusError`: a conflict for a lock."""
        await self._store(change.record(pb.AUDIT_OUTCOME_REQUESTED), unless_locked=True)

    def note_outcome(
        self, change: Change, outcome: "pb.AuditOutcome.ValueType", result: str, now: float
    ) -> None:
        self._add(change.record(outcome, result), now)

    def note_refusal(self, change: Change, cause: str, now: float) -> None:
        """Past the rate, a client's refusals are summed up in the last, and clients take turns."""
        record = change.record(pb.AUDIT_OUTCOME_NOT_SENT, f"refused: {cause}")
        if not self._held_back and self._refusal_rate.take(now):
            self._add(record, now)
        elif held := self._held_back.get(change.client):
            self._held_back[change.client] = _Refusals(record, held.earlier + 1)
        elif len(self._held_back) < _MOST_REFUSED_CLIENTS:
            self._held_back[change.client] = _Refusals(record, 0)
            self._news.set()
        else:
            AUDIT_LOST.inc()

    async def keep_writing(self) -> None:
        while True:
            self._news.clear()
            if self._held_back and self._refusal_rate.take(time.monotonic()):
                self._release_refusals()
            await self._write_waiting()
            if self._waiting or self._held_back:
                await asyncio.sleep(_RETRY_PAUSE_S)
            else:
                await self._news.wait()

    async def close(self) -> None:
        while self._held_back:
            self._release_refusals()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LAST_TRY_S):
                await self._write_waiting()
        while self._waiting:
            _lose(self._waiting.popleft().record, "device-server stopped")

    def _add(self, record: pb.AuditRecord, now: float) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            _lose(record, "too many are waiting for db-server")
        else:
            self._waiting.append(_Waiting(record, now + _RETRY_FOR_S))
            self._news.set()

    def _release_refusals(self) -> None:
        record, earlier = self._held_back.pop(next(iter(self._held_back)))
        if earlier:
            record.detail += f"; {earlier} more from this client were refused just before it"
        self._add(record, time.monotonic())

    async def _write_waiting(self) -> None:
        """Until none is left, or db-server is away."""
        while self._waiting:
            record, given_up_at = self._waiting[0]
            try:
                await self._store(record)
            except BusError as error:
                if error.code is not Code.INVALID and time.monotonic() < given_up_at:
                    return
                _lose(record, str(error))
            self._waiting.popleft()

    async def _store(self, record: pb.AuditRecord, *, unless_locked: bool = False) -> None:
        request = pb.RecordAuditRequest(record=record, unless_locked=unless_locked)
        await self._bus.request(methods.RECORD_AUDIT, request, timeout=_TIMEOUT_S)


def _describe(command: int, data: bytes) -> str:
    with contextlib.suppress(MalformedError):
        if command == Command.RELAY:
            inner = RelayRequest.parse(data).frame
            return f"command 77 to {inner.address} with {_describe(inner.command, inner.data)}"
        if command == Command.EXTENDED and (extended := ExtendedCommand.parse(data)).number > 0xFF:
            command, data = extended.number, extended.data
    if command in _SECRET:
        return f"command {command}, data withheld"
    return f"command {command}, data {data.hex(' ').upper()}" if data else f"command {command}"


def _lose(record: pb.AuditRecord, cause: str) -> None:
    AUDIT_LOST.inc()
    _log.error(
        "an audit record could not be stored",
        cause=cause,
        command_id=record.command_id,
        user=record.user,
        device=f"{record.site}/{record.target}",
        detail=record.detail,
    )
