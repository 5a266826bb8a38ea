"""Stores events. Their ids are all that it takes to store none twice."""

from collections.abc import Sequence
from typing import Any

from google.protobuf.message import DecodeError
from prometheus_client import Counter

from fieldloom.bus import subjects
from fieldloom.events import EventKind
from fieldloom.health import Health
from fieldloom.names import MAX_PART_LENGTH, check_part
from fieldloom.v1.events_pb2 import Event
from fieldloom_db_server._columns import as_arrays, key_of, status_byte, storable, time_or_none
from fieldloom_db_server._connections import Connection, Lock, describe
from fieldloom_db_server._ingest._set_aside import (
    CONTENT_ERRORS,
    Cause,
    Complaint,
    Message,
    SetAside,
)

MAX_EVENT_BYTES = 2**18

_STORED = Counter("fieldloom_events_stored", "Events added to the database")
_REPEATED = Counter("fieldloom_events_repeated", "Events that the database held already")
_SET_ASIDE = Counter("fieldloom_events_set_aside", "Events not stored", ["cause"])
for _cause in (Cause.MALFORMED, Cause.WRONG_SITE, Cause.REJECTED):
    _SET_ASIDE.labels(_cause)


class EventWriter:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._set_aside = SetAside(connection, "events", _SET_ASIDE)

    async def store(self, messages: Sequence[Message]) -> None:
        accepted: list[tuple[Message, tuple[Any, ...]]] = []
        complaints = []
        for message in messages:
            if isinstance(screened := _screen(message), Complaint):
                complaints.append(screened)
            else:
                accepted.append((message, _row(screened, message.data)))
        try:
            await self._commit([row for _, row in accepted])
        except CONTENT_ERRORS:
            for message, row in accepted:
                try:
                    await self._commit([row])
                except CONTENT_ERRORS as error:
                    complaints.append(Complaint(message, Cause.REJECTED, describe(error)))
        await self._set_aside.add(complaints)

    async def _commit(self, rows: Sequence[tuple[Any, ...]]) -> None:
        if not rows:
            return
        async with self.connection.transaction():
            # Replicas take turns, so no event ever appears below a number that a reader has seen.
            await Lock.EVENTS.take(self.connection)
            cursor = await self.connection.execute(
                """
                INSERT INTO events (
                    time, id, site_key, tag_key, site, rtu, tag, kind_code, kind, text,
                    health, previous_health, status_byte, message
                )
                SELECT * FROM unnest(
                    %s::timestamptz[], %s::text[], %s::text[], %s::text[], %s::text[], %s::text[],
                    %s::text[], %s::integer[], %s::text[], %s::text[],
                    %s::text[], %s::text[], %s::smallint[], %b::bytea[]
                )
                ON CONFLICT (site_key, id) DO NOTHING
                """,
                as_arrays(rows),
            )
        _STORED.inc(cursor.rowcount)
        _REPEATED.inc(len(rows) - cursor.rowcount)


def _screen(message: Message) -> Event | Complaint:
    """However wrong its clock or odd its text, an event is worth more stored than set aside."""
    try:
        event = _parse(message.data)
    except (DecodeError, ValueError) as error:
        return Complaint(message, Cause.MALFORMED, str(error))
    if not subjects.belongs_to(message.subject, event.site):
        return Complaint(message, Cause.WRONG_SITE, f"the event speaks for the site {event.site!r}")
    return event


def _parse(data: bytes) -> Event:
    if len(data) > MAX_EVENT_BYTES:
        raise ValueError(f"the event takes more than {MAX_EVENT_BYTES:,} bytes")
    event = Event.FromString(data)
    check_part(event.site, "site")
    if not (0 < len(event.id) <= MAX_PART_LENGTH and event.id.isprintable()):
        raise ValueError(f"the event has no id of 1 to {MAX_PART_LENGTH} visible characters")
    if len(event.tag) > MAX_PART_LENGTH:
        raise ValueError(f"the tag is longer than {MAX_PART_LENGTH} characters")
    if time_or_none(event.time_us) is None:
        raise ValueError("the event has no time within the years 1970 to 9999")
    return event


def _row(event: Event, data: bytes) -> tuple[Any, ...]:
    has_status = event.HasField("status")
    return (
        time_or_none(event.time_us),
        event.id,
        key_of(event.site),
        key_of(event.tag),
        event.site,
        storable(event.rtu),
        storable(event.tag) or None,
        event.kind,
        EventKind(event.kind).word,
        storable(event.text),
        Health(event.status.health).word if has_status else None,
        Health(event.previous_health).word if has_status or event.previous_health else None,
        status_byte(event.status),
        data,
    )
