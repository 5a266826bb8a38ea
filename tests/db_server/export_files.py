"""Export files, written from docs/transactions.md, so that version 1 stays readable."""

import hashlib
import json
import uuid

from db_server.rig import at
from fieldloom.clock import from_us

ORIGIN = str(uuid.UUID(int=7))


def entry(site, time, old, new, **members):
    return {
        "id": str(uuid.uuid4()),
        "time": from_us(at(time)).isoformat(),
        "site": site,
        "tag": "FT-1",
        "parameter": "damping",
        "old": old,
        "new": new,
        "old_unit": "",
        "unit": "",
        "source": "user",
        "user": "Ada",
        "computer": "",
        "reason": "",
        "write_id": "",
        "inferred": False,
        "withdraws": None,
        "origin": ORIGIN,
    } | members


def file_of(*entries, count=None):
    start = {"format": "fieldloom-transactions", "version": 1, "origin": ORIGIN}
    end = {"transactions": len(entries) if count is None else count}
    text, check = "", ""
    for members in (start | {"exported": "2025-10-26T00:30:00Z"}, *entries, end):
        body = json.dumps(members, separators=(",", ":"))[:-1]
        check = hashlib.sha256((check + body).encode()).hexdigest()[:32]
        text += f'{body},"check":"{check}"}}\n'
    return text.encode()
