from typing import Self

from fastapi import APIRouter, Response

from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom_ui_gateway._maintenance import Records
from fieldloom_ui_gateway.rest._csv import OR_CSV, Exporting
from fieldloom_ui_gateway.rest._maintenance._records import (
    NAME_COLUMNS,
    VERSION_COLUMNS,
    WORK_COLUMNS,
    ClosedToo,
    Correction,
    LongText,
    Named,
    OnlyTag,
    WorkFields,
    WorkRecord,
)
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Calling,
    Computer,
    Cursor,
    Limit,
    Page,
    Searching,
)

_COLUMNS = (*NAME_COLUMNS, *WORK_COLUMNS, "text", *VERSION_COLUMNS)


class Note(WorkRecord):
    text: str

    @classmethod
    def of(cls, record: pb.MaintenanceRecord) -> Self:
        return cls.of_work(record, record.note.work, text=record.note.text)


class NotePage(Page[Note]):
    pass


class NewNote(WorkFields):
    text: LongText

    def fill(self, record: pb.MaintenanceRecord, _: Device) -> None:
        self.fill_work(record.note.work, record.user)
        record.note.text = self.text


class NoteCorrection(Correction, WorkFields):
    may_be_null = ("satisfies",)

    text: LongText | None = None

    def change(self, record: pb.MaintenanceRecord) -> None:
        self.mark(record)
        self.fill_work(record.note.work, record.user)
        if self.text is not None:
            record.note.text = self.text


def note_routes(notes: Records) -> APIRouter:
    router = APIRouter(prefix="/notes")

    @router.get("", response_model=NotePage, responses=OR_CSV)
    async def list_notes(
        caller: Calling,
        search: Searching,
        export: Exporting,
        tag: OnlyTag = None,
        closed_too: ClosedToo = False,
    ) -> NotePage | Response:
        """Service notes, by the time of the work."""

        async def read(cursor: str) -> NotePage:
            asked = search._replace(cursor=cursor)
            page = await notes.page(caller, asked, tag, closed_too=closed_too)
            return NotePage(items=list(map(Note.of, page.records)), next=page.next_cursor or None)

        if not export.as_csv:
            return await read(search.cursor)
        return await export.download(
            "notes", _COLUMNS, read, lambda note: [note.row(export, note.text)], search.cursor
        )

    @router.post("/{site}/{tag}", status_code=201)
    async def add_note(
        caller: Calling, computer: Computer, site: str, tag: str, new: NewNote
    ) -> Note:
        """Needs the role operator."""
        return Note.of(await notes.add(caller, computer, site, tag, new.fill))

    @router.get("/{site}/{tag}/{number}")
    async def get_note(caller: Calling, name: Named) -> Note:
        return Note.of(await notes.one(caller, name))

    @router.patch("/{site}/{tag}/{number}")
    async def correct_note(
        caller: Calling, computer: Computer, name: Named, correction: NoteCorrection
    ) -> Note:
        """Stores a further version. Needs the role engineer, or operator for one's own note."""
        return Note.of(await notes.correct(caller, computer, name, correction.change))

    @router.get("/{site}/{tag}/{number}/versions")
    async def list_note_versions(
        caller: Calling, name: Named, cursor: Cursor = "", limit: Limit = MAX_PAGE
    ) -> NotePage:
        page = await notes.versions(caller, name, cursor, limit)
        return NotePage(items=list(map(Note.of, page.records)), next=page.next_cursor or None)

    return router
