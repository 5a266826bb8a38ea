"""The outcome of a write, and the transactions that follow from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from fieldloom.bus import BusError, Code
from fieldloom.clock import from_us, to_us
from fieldloom.names import PointName, fold
from fieldloom.v1 import transactions_pb2 as pb
from fieldloom_db_server._audit import append_record
from fieldloom_db_server._connections import Connection, Lock
from fieldloom_db_server._database import WRITES, Database
from fieldloom_db_server._transactions._change import Actor, Change, Held, Observation, Source
from fieldloom_db_server._transactions._doubts import SOON_US, add_doubts
from fieldloom_db_server._transactions._observations import Taken, enqueue, observations_until
from fieldloom_db_server._transactions._polls import recheck
from fieldloom_db_server._transactions._reconciling import reconcile
from fieldloom_db_server._transactions._table import (
    COLUMNS,
    append_changes,
    changes_around,
    own_origin,
    read_changes,
)
from fieldloom_db_server._transactions._timeline import ECHO_US
from fieldloom_db_server._transactions._write_audit import outcome_line
from fieldloom_db_server._transactions._write_checks import check_finish

_NOT_TAKEN = (pb.WRITE_OUTCOME_REJECTED, pb.WRITE_OUTCOME_NOT_SENT)


@dataclass(frozen=True)
class _Ending:
    write: pb.BeginWriteRequest
    finish: pb.FinishWriteRequest
    before_us: int
    changed_us: int

    def point(self, parameter: str) -> PointName:
        return PointName(self.write.site, self.write.tag, parameter)

    def read_before(self) -> list[Observation]:
        dynamic = set(map(fold, self.finish.dynamic))
        return [
            Observation.direct(self.point(setting.parameter), self.before_us, Held.of(setting))
            for key, setting in _with_values(self.finish.before).items()
            if key not in dynamic
        ]

    def changes(self, origin: str, logged: Mapping[str, Held]) -> Iterator[Change]:
        """`logged` stands in for what was not read before."""
        before = {key: Held.of(s) for key, s in _with_values(self.finish.before).items()}
        requested = {fold(setting.parameter) for setting in self.write.requested}
        dynamic = set(map(fold, self.finish.dynamic))
        for key, setting in _with_values(self.finish.after).items():
            point, new = self.point(setting.parameter), Held.of(setting)
            old = before.get(key, None if key in dynamic else logged.get(key))
            if old is not None and new.same_as(old):
                continue
            if key in requested or (key not in dynamic and old is not None):
                source = Source.USER if key in requested else Source.RELATED
                cause = Actor.of(self.write.actor), self.write.id
                yield Change(point, self.changed_us, old or Held(), new, source, origin, *cause)
            elif key not in dynamic:
                yield Change(point, self.changed_us, Held(), new, Source.INITIAL, origin)

    def in_doubt(self, changes: Sequence[Change]) -> list[str]:
        """What was asked for and not seen to arrive. Some devices are slow to show a value."""
        if self.finish.outcome in _NOT_TAKEN:
            return []
        settled = {*map(fold, self.finish.dynamic), *(fold(c.point.parameter) for c in changes)}
        after = _with_values(self.finish.after)
        return [
            setting.parameter
            for key, setting in _with_values(self.write.requested).items()
            if key not in settled
            and not (key in after and Held.of(after[key]).same_as(Held.of(setting)))
        ]


async def finish_write(
    database: Database, request: pb.FinishWriteRequest
) -> pb.FinishWriteResponse:
    check_finish(request)
    async with database.transaction(WRITES) as transaction:
        cursor = await transaction.execute(
            "SELECT state, begun, now(), message FROM writes WHERE id = %s FOR UPDATE", [request.id]
        )
        if (row := await cursor.fetchone()) is None:
            raise BusError(Code.NOT_FOUND, f"no write with the id {request.id!r} has begun")
        state, begun_us, now_us = row[0], to_us(row[1]), to_us(row[2])
        if state != "finished":
            write = pb.BeginWriteRequest.FromString(row[3])
            changed_us = request.changed_us or (request.before_us and request.before_us + 1)
            changed_us = max(changed_us or now_us, 2)
            # Without a time of its own, the write is known to be no older than its record.
            before_us = request.before_us or changed_us - (now_us - begun_us)
            ending = _Ending(write, request, min(max(before_us, 1), changed_us - 1), changed_us)
            await Lock.TRANSACTIONS.take(transaction)
            if state == "overdue":
                await _reopen(transaction, ending, begun_us)
            await _record(transaction, ending, begun_us)
            await append_record(transaction, outcome_line(write, request.outcome, request.detail))
    return pb.FinishWriteResponse()


async def _record(transaction: Connection, ending: _Ending, begun_us: int) -> None:
    write, finish = ending.write, ending.finish
    await transaction.execute(
        "UPDATE writes SET (state, changing) = ('finished', %s) WHERE id = %s",
        [from_us(ending.before_us), write.id],
    )
    # What the polls saw first has its own time, which is nearer the truth than this reading's.
    numbers, polled = await observations_until(
        transaction, fold(write.site), fold(write.tag), min(finish.before_us, ending.before_us)
    )
    await reconcile(transaction, Taken(numbers, polled + ending.read_before()))

    moments = [(ending.point(setting.parameter), ending.before_us) for setting in finish.after]
    logged = {
        point.parameter: change.new
        for point, near in (await changes_around(transaction, moments)).items()
        for change in near
        if change.time_us <= ending.before_us
    }
    changes = list(ending.changes(await own_origin(transaction), logged))
    await append_changes(transaction, changes)
    await recheck(transaction, [(change.point, change.time_us + ECHO_US) for change in changes])
    in_doubt = ending.in_doubt(changes)
    await add_doubts(transaction, write, in_doubt, begun_us=begun_us, before_us=finish.before_us)


async def _reopen(transaction: Connection, ending: _Ending, begun_us: int) -> None:
    """Readings since the deadline were judged without the outcome, and are judged again."""
    write = ending.write
    await transaction.execute("DELETE FROM doubts WHERE write_id = %s", [write.id])
    since_us = min(ending.before_us, begun_us)
    until_us = max(ending.changed_us, write.deadline_us + SOON_US)
    concluded = await read_changes(
        transaction,
        f"""
        SELECT {COLUMNS} FROM standing_transactions
        WHERE (site_key, tag_key) = (%s, %s) AND time BETWEEN %s AND %s
        """,
        [fold(write.site), fold(write.tag), from_us(since_us), from_us(until_us)],
    )
    readings = [Observation.direct(c.point, c.time_us, c.new) for c in concluded if c.revisable]
    await enqueue(transaction, readings)


def _with_values(settings: Sequence[pb.Setting]) -> dict[str, pb.Setting]:
    return {fold(s.parameter): s for s in settings if Held.of(s).value is not None}
