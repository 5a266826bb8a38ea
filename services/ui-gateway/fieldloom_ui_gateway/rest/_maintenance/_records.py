"""What the three kinds of record have in common."""

from typing import Annotated, Any, ClassVar, Self

from fastapi import Depends, Path, Query
from pydantic import BaseModel, Field, model_validator

from fieldloom.clock import now_us
from fieldloom.csv_export import Row
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom_ui_gateway._maintenance import RecordName
from fieldloom_ui_gateway._times import bounded_us, format_time
from fieldloom_ui_gateway.rest._csv import Export
from fieldloom_ui_gateway.rest._shapes import Body, GivenTime, Time

_MAX_NUMBER = 2**31 - 1

Line = Annotated[str, Field(max_length=200)]
Paragraph = Annotated[str, Field(max_length=1000)]
LongText = Annotated[str, Field(max_length=10_000)]
_Number = Annotated[int, Field(strict=True, ge=1, le=_MAX_NUMBER)]

OnlyTag = Annotated[str | None, Query(description="Only those of this device.")]
ClosedToo = Annotated[
    bool, Query(alias="all", description="Also those that are withdrawn, or done.")
]

NAME_COLUMNS = ("site", "tag", "number")
WORK_COLUMNS = ("time", "performed_by", "satisfies")
VERSION_COLUMNS = ("withdrawn", "author", "version", "recorded", "user", "reason")


async def _name(
    site: str, tag: str, number: Annotated[int, Path(ge=1, le=_MAX_NUMBER)]
) -> RecordName:
    return RecordName(site, tag, number)


Named = Annotated[RecordName, Depends(_name)]


class MaintenanceRecord(BaseModel):
    site: str
    tag: str
    number: int = Field(description="From 1, for each tag and kind of record.")
    withdrawn: bool
    author: str = Field(description="The user who added the record.")
    version: int = Field(description="1, and one more for each correction.")
    recorded: Time = Field(description="When this version was stored.")
    user: str = Field(description="Who stored this version.")
    computer: str | None
    reason: str | None = Field(description="Why it was corrected.")

    @classmethod
    def of_record(cls, record: pb.MaintenanceRecord, **more: Any) -> Self:
        return cls(
            site=record.site,
            tag=record.tag,
            number=record.number,
            withdrawn=record.withdrawn,
            author=record.author,
            version=record.version,
            recorded=format_time(record.recorded_us),
            user=record.user,
            computer=record.computer or None,
            reason=record.reason or None,
            **more,
        )

    def row(self, export: Export, *own: Any) -> Row:
        """`NAME_COLUMNS`, the cells of its kind, and `VERSION_COLUMNS`."""
        version = (self.version, export.local(self.recorded), self.user, self.reason)
        return self.site, self.tag, self.number, *own, self.withdrawn, self.author, *version


class WorkRecord(MaintenanceRecord):
    time: Time = Field(description="When the work was done.")
    performed_by: str
    satisfies: int | None = Field(description="The number of the due date that it was for.")

    @classmethod
    def of_work(cls, record: pb.MaintenanceRecord, work: pb.ServiceWork, **more: Any) -> Self:
        return cls.of_record(
            record,
            time=format_time(work.time_us),
            performed_by=work.performed_by,
            satisfies=work.satisfies or None,
            **more,
        )

    def row(self, export: Export, *own: Any) -> Row:
        return super().row(export, export.local(self.time), self.performed_by, self.satisfies, *own)


class WorkFields(Body):
    time: GivenTime | None = Field(default=None, description="When it was done. At first, now.")
    performed_by: Line | None = Field(default=None, description="At first, the caller.")
    satisfies: _Number | None = Field(default=None, description="The number of a due date.")

    def fill_work(self, work: pb.ServiceWork, user: str) -> None:
        work.time_us = bounded_us(self.time) if self.time else work.time_us or now_us()
        if self.performed_by is not None or not work.performed_by:
            work.performed_by = user if self.performed_by is None else self.performed_by
        if "satisfies" in self.model_fields_set:
            work.satisfies = self.satisfies or 0


class Correction(Body):
    """Fields that are left out stay as they are."""

    may_be_null: ClassVar[tuple[str, ...]] = ()

    reason: Paragraph
    version: _Number | None = Field(
        default=None, description="The version that was read. 409 if it is not the latest."
    )
    withdrawn: bool | None = Field(default=None, strict=True)

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        given = self.model_fields_set - {"reason", "version"}
        if not given:
            raise ValueError("give a field to correct")
        for name in sorted(given - set(self.may_be_null)):
            if getattr(self, name) is None:
                raise ValueError(f"{name} cannot be null; leave it out to keep it")
        return self

    def mark(self, record: pb.MaintenanceRecord) -> None:
        record.reason = self.reason
        record.version = self.version or record.version
        if self.withdrawn is not None:
            record.withdrawn = self.withdrawn
