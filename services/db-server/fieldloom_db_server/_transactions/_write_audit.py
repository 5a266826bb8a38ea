"""A write's lines in the audit log."""

import uuid

from fieldloom.clock import now_us
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import transactions_pb2 as pb
from fieldloom_db_server._transactions._change import Held

_MAX_PART_LENGTH = 4500
"""Three of these fit a record, whatever their characters."""

_OUTCOMES = {
    pb.WRITE_OUTCOME_ACCEPTED: audit.AUDIT_OUTCOME_DONE,
    pb.WRITE_OUTCOME_ADJUSTED: audit.AUDIT_OUTCOME_DONE,
    pb.WRITE_OUTCOME_REJECTED: audit.AUDIT_OUTCOME_REJECTED,
    pb.WRITE_OUTCOME_NOT_SENT: audit.AUDIT_OUTCOME_NOT_SENT,
}


def request_line(write: pb.BeginWriteRequest) -> audit.AuditRecord:
    reason = write.actor.reason and f"reason: {write.actor.reason}"
    return _line(write, audit.AUDIT_OUTCOME_REQUESTED, reason)


def outcome_line(
    write: pb.BeginWriteRequest, outcome: "pb.WriteOutcome.ValueType", detail: str
) -> audit.AuditRecord:
    adjusted = "adjusted" if outcome == pb.WRITE_OUTCOME_ADJUSTED else ""
    return _line(write, _OUTCOMES.get(outcome, audit.AUDIT_OUTCOME_UNSPECIFIED), adjusted, detail)


def _line(
    write: pb.BeginWriteRequest, outcome: "audit.AuditOutcome.ValueType", *remarks: str
) -> audit.AuditRecord:
    what = write.detail or ", ".join(f"set {s.parameter} to {Held.of(s)}" for s in write.requested)
    return audit.AuditRecord(
        id=uuid.uuid4().hex,
        time_us=now_us(),
        user=write.actor.user,
        computer=write.actor.computer,
        site=write.site,
        target=write.tag,
        action="write",
        detail="; ".join(map(_cut, filter(None, (what, *remarks)))),
        outcome=outcome,
        command_id=write.id,
    )


def _cut(text: str) -> str:
    return text if len(text) <= _MAX_PART_LENGTH else f"{text[:_MAX_PART_LENGTH]}..."
