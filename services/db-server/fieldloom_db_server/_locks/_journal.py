"""The audit records and events of one transaction, which commit with it or not at all."""

import contextlib
import uuid
from collections.abc import AsyncIterator
from typing import TypeAlias, cast

from fieldloom.bus import EVENTS, Bus, BusError, StreamWriter, subjects
from fieldloom.events import EventKind
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import events_pb2 as events
from fieldloom.v1.locks_pb2 import BlockLock
from fieldloom.v1.runs_pb2 import MethodRun, RunChanged
from fieldloom.v1.transactions_pb2 import Actor
from fieldloom_db_server._audit import append_record
from fieldloom_db_server._columns import checked_key
from fieldloom_db_server._connections import Connection, one_value
from fieldloom_db_server._database import LOCKS, Database
from fieldloom_db_server._transactions import hold_device

PLATFORM = Actor(user="fieldloom/platform")

_AT_ONCE = 200
_LONGEST_TEXT = 10_000

_Subject: TypeAlias = BlockLock | MethodRun


class Journal:
    def __init__(self, transaction: Connection, device: tuple[str, str], now_us: int) -> None:
        self.transaction = transaction
        self.device = device
        self.now_us = now_us
        self.records: list[audit.AuditRecord] = []
        self.events: list[events.Event] = []
        self.changed_runs: list[RunChanged] = []

    def audit(
        self,
        about: _Subject,
        actor: Actor,
        action: str,
        detail: str,
        outcome: "audit.AuditOutcome.ValueType" = audit.AUDIT_OUTCOME_DONE,
    ) -> None:
        record = audit.AuditRecord(
            id=uuid.uuid4().hex,
            time_us=self.now_us,
            user=actor.user,
            computer=actor.computer,
            site=about.site,
            target=about.tag,
            action=action,
            detail=detail[:_LONGEST_TEXT],
            outcome=outcome,
            command_id=about.id if isinstance(about, MethodRun) else about.run,
        )
        self.records.append(record)

    def announce(self, about: _Subject, kind: EventKind, text: str) -> None:
        event = events.Event(
            id=uuid.uuid4().hex,
            time_us=self.now_us + len(self.events),  # Lists of events are in the order of time.
            site=about.site,
            rtu=about.rtu,
            tag=about.tag,
            kind=cast("events.EventKind.ValueType", kind),
            text=text[:_LONGEST_TEXT],
        )
        self.events.append(event)


class Journals:
    def __init__(self, bus: Bus, database: Database) -> None:
        self.database = database
        self._bus = bus
        self._writer = StreamWriter(bus, EVENTS)

    @contextlib.asynccontextmanager
    async def open(self, site: str, tag: str) -> AsyncIterator[Journal]:
        device = checked_key(site, "site"), checked_key(tag, "tag")
        async with self.database.transaction(LOCKS) as transaction:
            await hold_device(transaction, *device)
            # `now()` is from before the wait, and could put an unlock before its lock.
            now_us = await one_value(
                transaction, "SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint"
            )
            yield (journal := Journal(transaction, device, now_us))
            for event in journal.events:
                await transaction.execute(
                    "INSERT INTO unpublished_events (message) VALUES (%b)",
                    [event.SerializeToString()],
                )
            for record in journal.records:
                await append_record(transaction, record)
        with contextlib.suppress(BusError):  # Whoever waits for these also looks by itself.
            for change in journal.changed_runs:
                await self._bus.publish(subjects.run_changed(site, change.id), change)

    async def publish_events(self) -> bool:
        """Whether there were any. Replicas may publish the same one, and it is kept once."""
        async with self.database.connection(LOCKS) as connection:
            cursor = await connection.execute(
                "SELECT number, message FROM unpublished_events ORDER BY number LIMIT %s",
                [_AT_ONCE],
            )
            rows = await cursor.fetchall()
        for _, message in rows:
            event = events.Event.FromString(message)
            subject = subjects.events(event.site, EventKind(event.kind).word, event.tag)
            await self._writer.append(subject, message, event.id)
        if rows:
            async with self.database.connection(LOCKS) as connection:
                await connection.execute(
                    "DELETE FROM unpublished_events WHERE number = ANY(%s)",
                    [[number for number, _ in rows]],
                )
        return bool(rows)
