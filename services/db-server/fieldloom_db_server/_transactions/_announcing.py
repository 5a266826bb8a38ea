"""Publishes each transaction as an event. The log itself is the outbox, so none is lost."""

from fieldloom.bus import EVENTS, Bus, StreamWriter, subjects
from fieldloom.events import EventKind
from fieldloom.v1.events_pb2 import EVENT_KIND_CHANGED, Event
from fieldloom_db_server._database import RECONCILING, Database
from fieldloom_db_server._transactions._change import Change, Source
from fieldloom_db_server._transactions._table import COLUMNS, change_of

_AT_ONCE = 500


class Announcer:
    """Replicas may publish the same event. Its id is the transaction's, so it is kept once."""

    def __init__(self, bus: Bus, database: Database) -> None:
        self._writer = StreamWriter(bus, EVENTS)
        self._database = database

    async def announce(self) -> bool:
        """Whether there was anything."""
        async with self._database.connection(RECONCILING) as connection:
            cursor = await connection.execute(
                f"""
                SELECT (
                    SELECT rtu FROM devices WHERE (devices.site_key, devices.tag_key)
                        = (transactions.site_key, transactions.tag_key)
                    AND source <> 'initial' ORDER BY heard DESC NULLS LAST LIMIT 1
                ), {COLUMNS}
                FROM transactions WHERE number > (SELECT announced FROM installation)
                AND number <= (SELECT number FROM chain_heads WHERE log = 'transactions')
                ORDER BY number LIMIT %s
                """,
                [_AT_ONCE],
            )
            rows = [(rtu or "", change_of(row)) for rtu, *row in await cursor.fetchall()]
        for rtu, change in rows:
            if text := _in_words(change):
                await self._publish(change, rtu, f"{text} (merged)" if change.merged else text)
        if rows:
            async with self._database.connection(RECONCILING) as connection:
                await connection.execute(
                    "UPDATE installation SET announced = greatest(announced, %s)",
                    [rows[-1][-1].number],
                )
        return bool(rows)

    async def _publish(self, change: Change, rtu: str, text: str) -> None:
        site, tag, _ = change.point
        event = Event(
            id=change.id,
            time_us=change.time_us,
            site=site,
            rtu=rtu,
            tag=tag,
            kind=EVENT_KIND_CHANGED,
            text=text,
        )
        subject = subjects.events(site, EventKind.CHANGED.word, tag)
        await self._writer.append(subject, event.SerializeToString(), event.id)


def _in_words(change: Change) -> str:
    """Empty for a first value, and for its withdrawal."""
    name, (user, _, reason) = change.point.parameter, change.actor
    known = change.old.value is not None
    values = f"from {change.old} to {change.new}" if known else f"to {change.new}"
    match change.source:
        case Source.USER if change.inferred:
            text = f"{name} changed {values}, as {user} had asked in a write of unknown outcome"
        case Source.USER:
            text = f"{user} changed {name} {values}"
        case Source.RELATED:
            text = f"{name} changed {values} along with a write by {user}"
        case Source.EXTERNAL:
            text = f"{name} was changed {values} outside Fieldloom"
        case Source.WITHDRAWAL if known or change.write_id:
            text = f"the record that {name} changed {values} at this time is withdrawn"
        case _:
            return ""
    return f"{text}: {reason}" if reason else text
