import re
from datetime import date, datetime
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, BeforeValidator, Field

from fieldloom.clock import SECOND_US, now_us
from fieldloom.csv_export import Row
from fieldloom.local_times import time_zone
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom_ui_gateway._maintenance import Records
from fieldloom_ui_gateway._searches import Search
from fieldloom_ui_gateway._times import format_time
from fieldloom_ui_gateway.rest._csv import OR_CSV, Export, Exporting, ZoneName
from fieldloom_ui_gateway.rest._maintenance._records import (
    NAME_COLUMNS,
    VERSION_COLUMNS,
    ClosedToo,
    Correction,
    Line,
    MaintenanceRecord,
    Named,
    OnlyTag,
)
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Body,
    Calling,
    Computer,
    Cursor,
    Limit,
    OnlySite,
    Page,
    Time,
)

_DAY_US = 86400 * SECOND_US
_COLUMNS = (
    *NAME_COLUMNS,
    *("task", "due", "status", "days_left", "every", "timezone", "last_done"),
    *VERSION_COLUMNS,
)

_Status = Literal["overdue", "due", "upcoming", "done", "withdrawn"]


def _only_a_date(value: object) -> object:
    """Pydantic would also take a number, as seconds since 1970."""
    if not (isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value, re.ASCII)):
        raise ValueError("expected a date such as 2027-03-31")
    return value


_GivenDate = Annotated[date, BeforeValidator(_only_a_date)]
_Every = Annotated[
    str,
    Field(
        min_length=1,
        max_length=40,
        examples=["6mo"],
        description="From the day it is done until it is due again, in `d`, `w`, `mo` or `y`.",
    ),
]


class _Task(MaintenanceRecord):
    task: str
    every: str | None
    timezone: str = Field(description="Its days begin and end in this zone.")

    @classmethod
    def of_task(cls, record: pb.MaintenanceRecord, **more: object) -> Self:
        due = record.due_date
        return cls.of_record(
            record, task=due.task, every=due.every or None, timezone=due.timezone, **more
        )


class LastDone(BaseModel):
    time: Time
    kind: Literal["note", "calibration"]
    number: int


class DueDate(_Task):
    due: date | None = Field(description="Null once a task that does not repeat is done.")
    status: _Status = Field(description="`due` on the day itself, and `overdue` after it.")
    days_left: int | None = Field(description="Less than 0 once it is overdue.")
    last_done: LastDone | None

    @classmethod
    def of(cls, record: pb.MaintenanceRecord) -> Self:
        standing = record.due_date.standing
        due = date.fromisoformat(standing.next_date) if standing.next_date else None
        status: _Status = "withdrawn" if record.withdrawn else "done"
        days_left = last_done = None
        if due is not None and not record.withdrawn:
            days_left = (due - datetime.now(time_zone(record.due_date.timezone)).date()).days
            status = "overdue" if days_left < 0 else "upcoming" if days_left else "due"
        if standing.last_done_us:
            by_note = standing.last_work.kind == pb.MAINTENANCE_KIND_NOTE
            last_done = LastDone(
                time=format_time(standing.last_done_us),
                kind="note" if by_note else "calibration",
                number=standing.last_work.number,
            )
        return cls.of_task(record, due=due, status=status, days_left=days_left, last_done=last_done)

    def rows(self, export: Export) -> list[Row]:
        done = self.last_done and export.local(self.last_done.time)
        standing = (self.due, self.status, self.days_left)
        return [self.row(export, self.task, *standing, self.every, self.timezone, done)]


class DueDateVersion(_Task):
    due: date = Field(description="As a user last set it. Work may have moved it on since.")


class DueDatePage(Page[DueDate]):
    pass


class DueDateVersionPage(Page[DueDateVersion]):
    pass


class NewDueDate(Body):
    task: Line
    due: _GivenDate
    every: _Every | None = None
    timezone: ZoneName = "UTC"

    def fill(self, record: pb.MaintenanceRecord, _: Device) -> None:
        due = pb.DueDate(
            task=self.task,
            date=self.due.isoformat(),
            every=self.every or "",
            timezone=self.timezone,
        )
        record.due_date.CopyFrom(due)


class DueDateCorrection(Correction):
    may_be_null = ("every",)

    task: Line | None = None
    due: _GivenDate | None = Field(default=None, description="Holds until the task is next done.")
    every: _Every | None = None
    timezone: ZoneName | None = None

    def change(self, record: pb.MaintenanceRecord) -> None:
        self.mark(record)
        due = record.due_date
        for field in self.model_fields_set & {"task", "every", "timezone"}:
            setattr(due, field, getattr(self, field) or "")
        if self.due is not None:
            due.date = self.due.isoformat()
        elif "every" in self.model_fields_set and self.every is None:
            # Ending the repeats must not make the last round's work count for the pending one.
            due.date = due.standing.next_date
        else:
            due.date = ""


def due_date_routes(due_dates: Records) -> APIRouter:
    router = APIRouter(prefix="/due-dates")

    @router.get("", response_model=DueDatePage, responses=OR_CSV)
    async def list_due_dates(
        caller: Calling,
        export: Exporting,
        site: OnlySite = None,
        tag: OnlyTag = None,
        within_days: Annotated[
            int | None,
            Query(ge=0, le=36500, description="Only those overdue, or due within so many days."),
        ] = None,
        closed_too: ClosedToo = False,
        cursor: Cursor = "",
        limit: Limit = MAX_PAGE,
    ) -> DueDatePage | Response:
        """What is due across the fleet, the longest overdue first."""
        # A change of the clocks in between may shift a day's start, so ask for more and sift.
        to_us = 0 if within_days is None else now_us() + within_days * _DAY_US + _DAY_US // 8

        async def read(cursor: str) -> DueDatePage:
            search = Search(site, 0, to_us, False, cursor, limit)
            page = await due_dates.page(caller, search, tag, closed_too=closed_too)
            items = list(map(DueDate.of, page.records))
            if within_days is not None:
                items = [item for item in items if (item.days_left or 0) <= within_days]
            return DueDatePage(items=items, next=page.next_cursor or None)

        if not export.as_csv:
            return await read(cursor)
        return await export.download("due-dates", _COLUMNS, read, lambda d: d.rows(export), cursor)

    @router.post("/{site}/{tag}", status_code=201)
    async def add_due_date(
        caller: Calling, computer: Computer, site: str, tag: str, new: NewDueDate
    ) -> DueDate:
        """Needs the role engineer. A note or a calibration that `satisfies` it moves it on."""
        return DueDate.of(await due_dates.add(caller, computer, site, tag, new.fill))

    @router.get("/{site}/{tag}/{number}")
    async def get_due_date(caller: Calling, name: Named) -> DueDate:
        return DueDate.of(await due_dates.one(caller, name))

    @router.patch("/{site}/{tag}/{number}")
    async def correct_due_date(
        caller: Calling, computer: Computer, name: Named, correction: DueDateCorrection
    ) -> DueDate:
        """Stores a further version. Needs the role engineer."""
        return DueDate.of(await due_dates.correct(caller, computer, name, correction.change))

    @router.get("/{site}/{tag}/{number}/versions")
    async def list_due_date_versions(
        caller: Calling, name: Named, cursor: Cursor = "", limit: Limit = MAX_PAGE
    ) -> DueDateVersionPage:
        page = await due_dates.versions(caller, name, cursor, limit)
        items = [DueDateVersion.of_task(one, due=one.due_date.date) for one in page.records]
        return DueDateVersionPage(items=items, next=page.next_cursor or None)

    return router
