"""The audit log: reading it, and recording a change that another service makes."""

import asyncio
import contextlib
import uuid
from collections.abc import AsyncIterator
from typing import NamedTuple

import structlog

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.v1 import audit_pb2 as pb
from fieldloom_ui_gateway._searches import SEARCH_TIMEOUT_S, Search
from fieldloom_ui_gateway._spawn import Spawn
from fieldloom_ui_gateway.access import Caller, Role

_RETRY_S = 1.0
_RETRIES = 300

_FAILURES = {
    Code.UNAVAILABLE: pb.AUDIT_OUTCOME_NOT_SENT,
    Code.TIMEOUT: pb.AUDIT_OUTCOME_UNSPECIFIED,
    Code.INTERNAL: pb.AUDIT_OUTCOME_UNSPECIFIED,
}

_log = structlog.get_logger()


class Change(NamedTuple):
    """`proto/fieldloom/v1/audit.proto` explains each."""

    user: str
    computer: str
    site: str
    target: str
    action: str
    detail: str


class AuditLog:
    def __init__(self, bus: Bus, spawn: Spawn) -> None:
        self._bus = bus
        self._spawn = spawn

    async def page(self, caller: Caller, search: Search, target: str) -> pb.ListAuditResponse:
        search.check()
        sites, all_sites = caller.sites(Role.ENGINEER, search.site)
        if not (sites or all_sites):
            raise BusError(Code.FORBIDDEN, "this needs the role engineer at some site")
        request = pb.ListAuditRequest(
            sites=sites,
            all_sites=all_sites,
            target=target,
            from_us=search.from_us,
            to_us=search.to_us,
            newest_first=search.newest_first,
            cursor=search.cursor,
            limit=search.limit,
        )
        return await self._bus.request(methods.LIST_AUDIT, request, timeout=SEARCH_TIMEOUT_S)

    @contextlib.asynccontextmanager
    async def recording(self, change: Change) -> AsyncIterator[None]:
        """Record the change, and then its outcome. Without the first record, nothing runs."""
        command_id = uuid.uuid4().hex
        try:
            await self._store(_record(change, command_id, pb.AUDIT_OUTCOME_REQUESTED))
        except BusError as error:
            why = f"nothing was done, since the audit log cannot be written: {error}"
            raise BusError(Code.UNAVAILABLE, why) from error
        try:
            yield
        except BusError as error:
            failed = change._replace(detail=f"{change.detail}; {error}")
            outcome = _FAILURES.get(error.code, pb.AUDIT_OUTCOME_REJECTED)
            await self._store_outcome(_record(failed, command_id, outcome))
            raise
        await self._store_outcome(_record(change, command_id, pb.AUDIT_OUTCOME_DONE))

    async def _store_outcome(self, record: pb.AuditRecord) -> None:
        """Only changes that were under way as db-server left can wait here, so they are few."""

        async def keep_trying() -> None:
            for _ in range(_RETRIES):
                await asyncio.sleep(_RETRY_S)
                with contextlib.suppress(BusError):
                    await self._store(record)
                    return
            _log.error(
                "an outcome could not be audited",
                command_id=record.command_id,
                outcome=pb.AuditOutcome.Name(record.outcome),
                detail=record.detail,
            )

        try:
            await self._store(record)
        except BusError:
            self._spawn("audit an outcome", keep_trying)

    async def _store(self, record: pb.AuditRecord) -> None:
        await self._bus.request(methods.RECORD_AUDIT, pb.RecordAuditRequest(record=record))


def _record(
    change: Change, command_id: str, outcome: "pb.AuditOutcome.ValueType"
) -> pb.AuditRecord:
    return pb.AuditRecord(
        id=uuid.uuid4().hex,
        time_us=now_us(),
        command_id=command_id,
        outcome=outcome,
        **change._asdict(),
    )
