from collections.abc import AsyncIterator
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Depends, Path, Query, Request
from pydantic import BaseModel, Field
from starlette.responses import StreamingResponse

from fieldloom.bus import BusError, Code
from fieldloom.v1 import logs_pb2 as pb
from fieldloom_ui_gateway._searches import Search
from fieldloom_ui_gateway._transactions import TransactionLog
from fieldloom_ui_gateway.rest._shapes import Calling, Computer, OnlySite, Time, optional_time
from fieldloom_ui_gateway.rest._transactions import OnlyTag, Transaction, period

_KindWord = Literal["both_changed", "old_differs", "explained"]

_KINDS: dict[int, _KindWord] = {
    pb.MERGE_NOTE_KIND_BOTH_CHANGED: "both_changed",
    pb.MERGE_NOTE_KIND_EXPLAINED: "explained",
}
_MEDIA_TYPE = "application/jsonl"
_FILE: dict[str, Any] = {"content": {_MEDIA_TYPE: {"schema": {"type": "string"}}}}
_UPLOAD_ID = r"^[A-Za-z0-9_-]{1,64}$"


class MergeNote(BaseModel):
    kind: _KindWord = Field(description="All but `explained` are conflicts.")
    text: str
    theirs: Transaction = Field(description="From the file. Its `number` is 0.")
    ours: Transaction = Field(description="Its neighbour in the log.")

    @classmethod
    def of(cls, note: pb.MergeNote) -> Self:
        return cls(
            kind=_KINDS.get(note.kind, "old_differs"),
            text=note.text,
            theirs=Transaction.of(note.theirs),
            ours=Transaction.of(note.ours),
        )


class Merge(BaseModel):
    preview: bool = Field(description="Nothing was changed.")
    origin: str = Field(description="The installation that exported the file.")
    exported: Time | None
    added: int
    known: int = Field(description="Transactions that the log had already.")
    conflicts: int
    explained: int
    notes: list[MergeNote] = Field(description="Conflicts first. A long list is cut short.")


def merge_routes(log: TransactionLog) -> APIRouter:
    router = APIRouter(prefix="/transactions", tags=["transactions"])

    @router.get("/export", response_class=StreamingResponse, responses={200: _FILE})
    async def export_transactions(
        caller: Calling,
        within: Annotated[Search, Depends(period)],
        site: OnlySite = None,
        tag: OnlyTag = None,
    ) -> StreamingResponse:
        """The file that another installation can merge."""
        search = within._replace(site=site)
        first = await log.export(caller, search, tag)

        async def pieces() -> AsyncIterator[bytes]:
            piece = first
            yield piece.data
            while piece.next_cursor:
                piece = await log.export(caller, search._replace(cursor=piece.next_cursor), tag)
                yield piece.data

        headers = {"Content-Disposition": "attachment; filename=transactions.jsonl"}
        return StreamingResponse(pieces(), media_type=_MEDIA_TYPE, headers=headers)

    @router.put("/uploads/{upload}/{part}", status_code=204, openapi_extra={"requestBody": _FILE})
    async def upload_part(
        caller: Calling,
        request: Request,
        upload: Annotated[str, Path(pattern=_UPLOAD_ID, description="Chosen by the caller.")],
        part: Annotated[int, Path(ge=1, le=256)],
    ) -> None:
        """One part of a file that is too large for one request. It is kept for an hour."""
        await log.upload(caller, upload, part, await request.body())

    @router.post("/merge", openapi_extra={"requestBody": _FILE})
    async def merge_transactions(
        caller: Calling,
        computer: Computer,
        request: Request,
        upload: Annotated[
            str | None, Query(pattern=_UPLOAD_ID, description="In place of a body. It is used up.")
        ] = None,
        preview: Annotated[bool, Query(description="Only say what would happen.")] = False,
        reason: Annotated[str, Query(max_length=1000, description="For the audit log.")] = "",
    ) -> Merge:
        """Add what the log lacks. Needs the role engineer at each site in the file."""
        # A misspelt `preview` that was ignored would merge for good.
        if unknown := set(request.query_params) - {"upload", "preview", "reason"}:
            raise BusError(Code.INVALID, f"this address takes no {min(unknown)[:40]!r}")
        body = await request.body()
        if body and upload:
            raise BusError(Code.INVALID, "send either the file or 'upload', not both")
        report = await log.merge(caller, computer, reason, upload or body, preview=preview)
        return Merge(
            preview=preview,
            origin=report.origin,
            exported=optional_time(report.exported_us),
            added=report.added,
            known=report.known,
            conflicts=report.conflicts,
            explained=report.explained,
            notes=list(map(MergeNote.of, report.notes)),
        )

    return router
