"""The table of messages that could not be stored in full."""

import hashlib
import time
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import psycopg
import structlog
from prometheus_client import Counter
from psycopg import errors

from fieldloom_db_server._columns import storable
from fieldloom_db_server._connections import Connection

CONTENT_ERRORS = (psycopg.DataError, psycopg.IntegrityError, errors.ProgramLimitExceeded)
"""Errors that the same rows would meet again. After any other, the messages wait."""

KEPT_PER_CAUSE = 100
"""Counted by stream and cause, so that the flood from one wrong clock pushes out nothing else."""

_LOG_EVERY_S = 60

_log = structlog.get_logger()


class Cause(StrEnum):
    MALFORMED = "malformed"
    WRONG_SITE = "wrong_site"
    TOO_OLD = "too_old"
    IN_THE_FUTURE = "in_the_future"
    TEXT_TOO_LONG = "text_too_long"
    REJECTED = "rejected"


class Message(NamedTuple):
    subject: str
    data: bytes


class Complaint(NamedTuple):
    message: Message
    cause: Cause
    detail: str


class SetAside:
    def __init__(self, connection: Connection, stream: str, by_cause: Counter) -> None:
        self._connection = connection
        self._stream = stream
        self._by_cause = by_cause
        self._quiet_until: dict[Cause, float] = {}

    async def add(self, complaints: Sequence[Complaint]) -> None:
        for (subject, data), cause, detail in complaints:
            subject, detail = storable(subject[:1000]), storable(detail[:1000])
            cursor = await self._connection.execute(
                """
                INSERT INTO set_aside_batches (stream, cause, detail, subject, data, digest)
                VALUES (%s, %s, %s, %s, %s, %s) ON CONFLICT (digest) DO NOTHING
                """,
                [self._stream, cause.value, detail, subject, data, _digest(subject, data)],
            )
            if cursor.rowcount:
                self._by_cause.labels(cause).inc()
                self._tell(cause, subject, detail)
        for cause in {complaint.cause for complaint in complaints}:
            await self._connection.execute(
                """
                DELETE FROM set_aside_batches WHERE id IN (
                    SELECT id FROM set_aside_batches WHERE stream = %s AND cause = %s
                    ORDER BY id DESC OFFSET %s
                )
                """,
                [self._stream, cause.value, KEPT_PER_CAUSE],
            )

    def _tell(self, cause: Cause, subject: str, detail: str) -> None:
        if time.monotonic() >= self._quiet_until.get(cause, 0):
            self._quiet_until[cause] = time.monotonic() + _LOG_EVERY_S
            _log.error("a message is set aside", cause=cause.value, subject=subject, detail=detail)


def _digest(subject: str, data: bytes) -> bytes:
    return hashlib.sha256(subject.encode() + b" " + data).digest()
