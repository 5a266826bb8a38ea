"""Adds the transactions of another installation's file, at their own times."""

import asyncio
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.clock import from_us, now_us
from fieldloom.names import PointName, fold
from fieldloom.v1 import logs_pb2 as pb
from fieldloom.v1.audit_pb2 import AUDIT_OUTCOME_DONE, AuditRecord
from fieldloom_db_server._audit import append_record
from fieldloom_db_server._connections import Connection, Lock
from fieldloom_db_server._database import MERGES, Database
from fieldloom_db_server._transactions._change import Change, Source
from fieldloom_db_server._transactions._conflicts import CLOCK_SLACK_US, Note, notes_on
from fieldloom_db_server._transactions._file import TransactionFile, read_file, refusal
from fieldloom_db_server._transactions._polls import recheck
from fieldloom_db_server._transactions._table import (
    COLUMNS,
    append_changes,
    changes_around,
    read_changes,
)
from fieldloom_db_server._transactions._uploads import take_upload
from fieldloom_db_server._transactions._write_checks import check_actor

MAX_SITES = 500

_AT_ONCE = 1000


class _Plan(NamedTuple):
    new: list[Change]
    notes: list[Note]


async def merge(
    database: Database, request: pb.MergeTransactionsRequest
) -> pb.MergeTransactionsResponse:
    check_actor(request.actor)
    async with database.connection(MERGES) as connection:
        data = request.data
        if request.WhichOneof("file") == "upload":
            data = await take_upload(connection, request.actor.user, request.upload)
        file = await asyncio.to_thread(read_file, data)
        _check_sites(file, request)
        _check_content(file)
        # The slow part needs no lock, so writes go on meanwhile.
        plan = await _plan(connection, file)
    if not request.preview:
        async with database.transaction(MERGES) as transaction:
            await Lock.TRANSACTIONS.take(transaction)
            if await _known(transaction, plan.new):
                plan = await _plan(transaction, file)
            for changes in _slices(plan.new):
                await append_changes(transaction, changes)
            points = {change.point.folded() for change in plan.new}
            await recheck(transaction, [(point, now_us()) for point in points])
            for record in _audit_lines(file, plan, request):
                await append_record(transaction, record)
    return _report(file, plan)


def _check_sites(file: TransactionFile, request: pb.MergeTransactionsRequest) -> None:
    sites = {fold(change.point.site): change.point.site for change in file.changes}
    allowed = set(map(fold, request.sites))
    for key, site in sites.items():
        if not (request.all_sites or key in allowed):
            raise BusError(Code.FORBIDDEN, f"this needs the role engineer at site {site}")
    if len(sites) > MAX_SITES:
        raise refusal(f"it holds more than {MAX_SITES} sites. Export one site at a time")


def _check_content(file: TransactionFile) -> None:
    by_id = {change.id: change for change in file.changes}
    latest_us = now_us() + CLOCK_SLACK_US
    for change in file.changes:
        if change.time_us > latest_us:
            # It would stand above every real change until then.
            raise refusal(
                f"it changes {change.point} in the future, at "
                f"{from_us(change.time_us).isoformat()}. One of the two clocks is wrong"
            )
        if change.withdraws and not _may_withdraw(change, by_id.get(change.withdraws)):
            raise refusal(f"its transaction {change.id} withdraws one that it cannot")


def _may_withdraw(change: Change, target: Change | None) -> bool:
    if target is None or not target.from_a_reading:
        return False
    alike = (target.point, target.time_us) == (change.point, change.time_us)
    return alike and target.origin == change.origin


async def _plan(connection: Connection, file: TransactionFile) -> _Plan:
    known = await _known(connection, file.changes)
    new = [change for change in file.changes if change.id not in known]
    for change in file.changes:
        if known.get(change.id, change) != change:
            raise refusal(f"its transaction {change.id} differs from the one in the log")
    for change in new:
        if change.withdraws in known and not known[change.withdraws].merged:
            raise refusal(f"its transaction {change.id} withdraws one that was recorded here")

    withdrawn = {change.withdraws for change in file.changes}
    standing = [c for c in new if c.source is not Source.WITHDRAWAL and c.id not in withdrawn]
    theirs: defaultdict[PointName, list[Change]] = defaultdict(list)
    ours: defaultdict[PointName, set[Change]] = defaultdict(set)
    for changes in _slices(standing):
        for change in changes:
            theirs[change.point.folded()].append(change)
        around = await changes_around(connection, [(c.point, c.time_us) for c in changes])
        for point, near in around.items():
            ours[point].update(change for change in near if change.id not in withdrawn)
    notes = [note for point, near in ours.items() for note in notes_on(theirs[point], list(near))]
    return _Plan(new, sorted(notes, key=lambda note: (not note.is_conflict, note.theirs.order)))


async def _known(connection: Connection, changes: Sequence[Change]) -> dict[str, Change]:
    query = f"SELECT {COLUMNS} FROM transactions WHERE id = ANY(%s::uuid[])"
    return {
        change.id: change
        for some in _slices(changes)
        for change in await read_changes(connection, query, [[change.id for change in some]])
    }


def _slices(changes: Sequence[Change]) -> Iterator[Sequence[Change]]:
    """Between these, the service's other work gets its turn."""
    return (changes[start : start + _AT_ONCE] for start in range(0, len(changes), _AT_ONCE))


def _audit_lines(
    file: TransactionFile, plan: _Plan, request: pb.MergeTransactionsRequest
) -> Iterator[AuditRecord]:
    added: defaultdict[str, int] = defaultdict(int)
    conflicts: defaultdict[str, int] = defaultdict(int)
    for change in plan.new:
        added[fold(change.point.site)] += 1
    for note in plan.notes:
        conflicts[fold(note.theirs.point.site)] += note.is_conflict
    command_id = uuid.uuid4().hex
    reason = request.actor.reason and f"; reason: {request.actor.reason}"
    for key, site in {fold(c.point.site): c.point.site for c in file.changes}.items():
        yield AuditRecord(
            id=uuid.uuid4().hex,
            time_us=now_us(),
            user=request.actor.user,
            computer=request.actor.computer,
            site=site,
            target=file.origin,
            action="merge",
            detail=f"transactions added: {added[key]}; conflicts: {conflicts[key]}; "
            f"the file's last checksum: {file.check}{reason}",
            outcome=AUDIT_OUTCOME_DONE,
            command_id=command_id,
        )


def _report(file: TransactionFile, plan: _Plan) -> pb.MergeTransactionsResponse:
    conflicts = sum(note.is_conflict for note in plan.notes)
    response = pb.MergeTransactionsResponse(
        origin=file.origin,
        exported_us=file.exported_us,
        added=len(plan.new),
        known=len(file.changes) - len(plan.new),
        conflicts=conflicts,
        explained=len(plan.notes) - conflicts,
    )
    size = 0
    for note in plan.notes:
        response.notes.append(note.to_proto())
        if (size := size + response.notes[-1].ByteSize()) > MAX_REPLY_BYTES:
            break
    return response
