"""The table of messages that could not be stored in full."""

import hashlib
import time
from collections.abc import Sequence

import structlog
from prometheus_client import Counter

from fieldloom_db_server._connections import Connection
from fieldloom_db_server._ingest._screening import Cause, Complaint

KEPT_PER_CAUSE = 100
"""Counted by cause, so that the flood from one wrong clock pushes out no other evidence."""

_LOG_EVERY_S = 60

_SET_ASIDE = Counter("fieldloom_batches_set_aside", "Batches not stored in full", ["cause"])
for _cause in Cause:
    _SET_ASIDE.labels(_cause)

_log = structlog.get_logger()


class SetAside:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._quiet_until: dict[Cause, float] = {}

    async def add(self, complaints: Sequence[Complaint]) -> None:
        for (subject, data), cause, detail in complaints:
            subject, detail = _storable(subject), _storable(detail)
            cursor = await self._connection.execute(
                """
                INSERT INTO set_aside_batches (cause, detail, subject, data, digest)
                VALUES (%s, %s, %s, %s, %s) ON CONFLICT (digest) DO NOTHING
                """,
                [cause.value, detail, subject, data, _digest(subject, data)],
            )
            if cursor.rowcount:
                _SET_ASIDE.labels(cause).inc()
                self._tell(cause, subject, detail)
        for cause in {complaint.cause for complaint in complaints}:
            await self._connection.execute(
                """
                DELETE FROM set_aside_batches WHERE id IN (
                    SELECT id FROM set_aside_batches WHERE cause = %s ORDER BY id DESC OFFSET %s
                )
                """,
                [cause.value, KEPT_PER_CAUSE],
            )

    def _tell(self, cause: Cause, subject: str, detail: str) -> None:
        if time.monotonic() >= self._quiet_until.get(cause, 0):
            self._quiet_until[cause] = time.monotonic() + _LOG_EVERY_S
            _log.error("a batch is set aside", cause=cause.value, subject=subject, detail=detail)


def _storable(text: str) -> str:
    return text[:1000].replace("\0", "\ufffd")


def _digest(subject: str, data: bytes) -> bytes:
    return hashlib.sha256(subject.encode() + b" " + data).digest()
