"""Changes to users and API tokens in the audit log. No password or secret comes near it."""

import uuid
from collections.abc import Sequence

from fieldloom.clock import from_us, now_us
from fieldloom.names import fold
from fieldloom.v1 import users_pb2 as pb
from fieldloom.v1.audit_pb2 import AUDIT_OUTCOME_DONE, AuditRecord
from fieldloom_db_server._accounts._rules import ROLE_WORDS
from fieldloom_db_server._audit import append_record
from fieldloom_db_server._connections import Connection

# No user's name holds a slash.
_PLATFORM = "fieldloom/platform"
# With the longest names, this many still fit one record.
_CHANGES_PER_RECORD = 100


async def audit_account(
    transaction: Connection, by: pb.Requester, action: str, user: str, changes: Sequence[str]
) -> None:
    """Call this last in the transaction that makes the change."""
    command_id = uuid.uuid4().hex
    for start in range(0, len(changes), _CHANGES_PER_RECORD):
        record = AuditRecord(
            id=uuid.uuid4().hex,
            time_us=now_us(),
            user=by.user or _PLATFORM,
            computer=by.computer,
            target=user,
            action=action,
            detail="; ".join(changes[start : start + _CHANGES_PER_RECORD]),
            outcome=AUDIT_OUTCOME_DONE,
            command_id=command_id,
        )
        await append_record(transaction, record)


def role_changes(before: Sequence[pb.Grant], after: Sequence[pb.Grant]) -> list[str]:
    old, new = ({fold(g.site): ROLE_WORDS[g.role] for g in grants} for grants in (before, after))
    sites = {fold(grant.site): grant.site for grant in (*before, *after)}
    return [
        f"role at {site}: from {old.get(key, 'none')} to {new.get(key, 'none')}"
        for key, site in sorted(sites.items())
        if old.get(key) != new.get(key)
    ]


def token_words(token: pb.Token) -> str:
    expiry = from_us(token.expires_us).isoformat() if token.expires_us else "never"
    return f"the API token {token.id} (label: {token.label}; expires: {expiry})"
