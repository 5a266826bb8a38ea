from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from fieldloom.csv_export import Row
from fieldloom.v1 import audit_pb2 as pb
from fieldloom_ui_gateway._audit import AuditLog
from fieldloom_ui_gateway._times import format_time
from fieldloom_ui_gateway.rest._csv import OR_CSV, Export, Exporting
from fieldloom_ui_gateway.rest._shapes import Calling, Page, Searching, Time

_OutcomeWord = Literal["requested", "done", "rejected", "not_sent", "unknown"]

_OUTCOMES: dict[int, _OutcomeWord] = {
    pb.AUDIT_OUTCOME_REQUESTED: "requested",
    pb.AUDIT_OUTCOME_DONE: "done",
    pb.AUDIT_OUTCOME_REJECTED: "rejected",
    pb.AUDIT_OUTCOME_NOT_SENT: "not_sent",
}
_COLUMNS = ("user", "computer", "site", "target", "action", "detail", "outcome", "command_id", "id")


class AuditRecord(BaseModel):
    id: str
    time: Time
    user: str
    computer: str | None = Field(description="The address that the request came from.")
    site: str | None
    target: str | None = Field(description="What it concerns, such as a device's tag.")
    action: str
    detail: str
    outcome: _OutcomeWord
    command_id: str | None = Field(description="Shared by a request and its outcome.")

    @classmethod
    def of(cls, record: pb.AuditRecord) -> Self:
        return cls(
            id=record.id,
            time=format_time(record.time_us),
            user=record.user,
            computer=record.computer or None,
            site=record.site or None,
            target=record.target or None,
            action=record.action,
            detail=record.detail,
            outcome=_OUTCOMES.get(record.outcome, "unknown"),
            command_id=record.command_id or None,
        )


class AuditPage(Page[AuditRecord]):
    pass


def audit_routes(audit: AuditLog) -> APIRouter:
    router = APIRouter(prefix="/audit", tags=["audit"])

    @router.get("", response_model=AuditPage, responses=OR_CSV)
    async def list_audit(
        caller: Calling,
        search: Searching,
        export: Exporting,
        target: Annotated[
            str | None, Query(min_length=1, max_length=400, description="Only those about this.")
        ] = None,
    ) -> AuditPage | Response:
        """In the order of recording, for the sites where the caller is an engineer or above."""

        async def read(cursor: str) -> AuditPage:
            page = await audit.page(caller, search._replace(cursor=cursor), target or "")
            items = list(map(AuditRecord.of, page.records))
            return AuditPage(items=items, next=page.next_cursor or None)

        if not export.as_csv:
            return await read(search.cursor)
        columns = ("time", "local_time", *_COLUMNS)
        return await export.download(
            "audit", columns, read, lambda record: [_row(record, export)], search.cursor
        )

    return router


def _row(record: AuditRecord, export: Export) -> Row:
    time = export.local(record.time)
    cells = (getattr(record, column) for column in _COLUMNS)
    return time, time.replace(tzinfo=None, microsecond=0), *cells
