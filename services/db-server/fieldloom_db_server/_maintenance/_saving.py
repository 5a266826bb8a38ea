"""Storing a version, with what follows from it for due dates and the audit log."""

import uuid

from fieldloom.bus import BusError, Code
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom.v1.audit_pb2 import AUDIT_OUTCOME_DONE, AuditRecord
from fieldloom_db_server._audit import append_record
from fieldloom_db_server._connections import Connection, Lock, database_now_us
from fieldloom_db_server._maintenance import _rows as rows
from fieldloom_db_server._maintenance._checks import prepare
from fieldloom_db_server._maintenance._judging import has_passed

_SUMMARY_LENGTH = 200


async def save_version(transaction: Connection, record: pb.MaintenanceRecord) -> None:
    """`record` becomes what was stored."""
    record.recorded_us = await database_now_us(transaction)
    try:
        prepare(record, record.recorded_us)
    except ValueError as error:
        raise BusError(Code.INVALID, str(error)) from None
    kind = record.WhichOneof("content") or ""
    key = rows.Key.checked(record.site, record.tag, kind, record.number)
    await Lock.MAINTENANCE.take(transaction)

    if record.number:
        before = await _corrected(transaction, key, record)
    else:
        before = pb.MaintenanceRecord(author=record.user)
        key = key._replace(number=await rows.next_number(transaction, key))
    record.number, record.version, record.author = key.number, before.version + 1, before.author
    if kind == "due_date":
        await _set_date(transaction, key, record.due_date, before.due_date)

    now_for, was_for = (rows.work_of(version).satisfies for version in (record, before))
    due_dates = {}
    for number in {now_for, was_for} - {0}:
        due_key = key._replace(kind="due_date", number=number)
        if (due := await rows.latest(transaction, due_key)) is None:
            raise rows.not_found(due_key, record.site, record.tag)
        if due.withdrawn and number != was_for:
            raise BusError(Code.CONFLICT, f"due date {number} has been withdrawn")
        due_dates[due_key] = due

    await rows.append_version(transaction, key, record)
    await rows.set_latest(transaction, key, record)
    for due_key, due in due_dates.items():
        await rows.set_latest(transaction, due_key, due)
    await append_record(transaction, _audit_record(kind, record, before))


async def _corrected(
    transaction: Connection, key: rows.Key, record: pb.MaintenanceRecord
) -> pb.MaintenanceRecord:
    if (before := await rows.latest(transaction, key)) is None:
        raise rows.not_found(key, record.site, record.tag)
    if record.version != before.version:
        raise BusError(
            Code.CONFLICT,
            f"this corrects version {record.version}, but the latest is version {before.version}, "
            f"by {before.user}: read it again",
        )
    return before


async def _set_date(
    transaction: Connection, key: rows.Key, due: pb.DueDate, before: pb.DueDate
) -> None:
    if not due.date:
        due.date = before.date
        due.date_follows.CopyFrom(before.date_follows)
    elif last := await rows.last_work(transaction, key):
        due.date_follows.CopyFrom(last.reference)


def _audit_record(
    kind: str, record: pb.MaintenanceRecord, before: pb.MaintenanceRecord
) -> AuditRecord:
    if not before.version:
        verb = "add"
    elif record.withdrawn != before.withdrawn:
        verb = "withdraw" if record.withdrawn else "restore"
    else:
        verb = "correct"
    detail = f"{kind.replace('_', ' ')} {record.number}, version {record.version}: "
    detail += _summary(record)
    if before.version and _summary(before) != _summary(record):
        detail += f"; was: {_summary(before)}"
    if record.reason:
        detail += f"; reason: {record.reason}"
    return AuditRecord(
        id=uuid.uuid4().hex,
        time_us=record.recorded_us,
        user=record.user,
        computer=record.computer,
        site=record.site,
        target=record.tag,
        action=f"{verb}_{kind}",
        detail=detail,
        outcome=AUDIT_OUTCOME_DONE,
    )


def _summary(record: pb.MaintenanceRecord) -> str:
    if record.HasField("due_date"):
        due = record.due_date
        when = f"due {due.standing.next_date}" if due.standing.next_date else "done"
        return f"{due.task}, {when}" + (f", every {due.every}" if due.every else "")
    if record.HasField("note"):
        text = record.note.text
        words = text if len(text) <= _SUMMARY_LENGTH else text[:_SUMMARY_LENGTH] + "..."
    else:
        words = "pass" if has_passed(record.calibration) else "fail"
    number = rows.work_of(record).satisfies
    return f"{words} (for due date {number})" if number else words
