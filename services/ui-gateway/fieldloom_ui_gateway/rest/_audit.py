from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from fieldloom.v1 import audit_pb2 as pb
from fieldloom_ui_gateway._audit import AuditLog
from fieldloom_ui_gateway._times import format_time
from fieldloom_ui_gateway.rest._shapes import Calling, Page, Searching, Time

_OutcomeWord = Literal["requested", "done", "rejected", "not_sent", "unknown"]

_OUTCOMES: dict[int, _OutcomeWord] = {
    pb.AUDIT_OUTCOME_REQUESTED: "requested",
    pb.AUDIT_OUTCOME_DONE: "done",
    pb.AUDIT_OUTCOME_REJECTED: "rejected",
    pb.AUDIT_OUTCOME_NOT_SENT: "not_sent",
}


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

    @router.get("")
    async def list_audit(
        caller: Calling,
        search: Searching,
        target: Annotated[
            str | None, Query(min_length=1, max_length=400, description="Only those about this.")
        ] = None,
    ) -> AuditPage:
        """In the order of recording, for the sites where the caller is an engineer or above."""
        page = await audit.page(caller, search, target or "")
        items = list(map(AuditRecord.of, page.records))
        return AuditPage(items=items, next=page.next_cursor or None)

    return router
