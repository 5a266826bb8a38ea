"""What device-server and users ask of runs."""

import re

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.clock import from_us
from fieldloom.v1 import runs_pb2 as pb
from fieldloom.v1.audit_pb2 import AUDIT_OUTCOME_REQUESTED
from fieldloom.v1.locks_pb2 import BlockLock
from fieldloom_db_server._columns import key_of, storable
from fieldloom_db_server._connections import one_value
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import LOCKS
from fieldloom_db_server._listing import Where, read_page
from fieldloom_db_server._locks._holding import covered, make_way, store_lock
from fieldloom_db_server._locks._journal import Journal, Journals
from fieldloom_db_server._locks._stored_run import (
    CLEANUP_US,
    LEASE_S,
    OPEN,
    STEPS_US,
    StoredRun,
    no_such_run,
)
from fieldloom_db_server._transactions import check_actor

MAX_RUNS = 500
MAX_RUNS_OF_USER = 50

_ID = re.compile(r"[0-9a-f]{32}")


class Runs:
    def __init__(self, journals: Journals) -> None:
        self._journals = journals
        self._database = journals.database

    async def begin(self, request: pb.BeginRunRequest) -> pb.BeginRunResponse:
        run = request.run
        check_actor(run.actor)
        if not (_ID.fullmatch(run.id) and _ID.fullmatch(request.replica)):
            raise BusError(Code.INVALID, "a run and its replica need ids of 32 hex digits")
        _check_size(request)
        async with self._journals.open(run.site, run.tag) as journal:
            run.started_us, run.state = journal.now_us, pb.RUN_STATE_RUNNING
            lock = BlockLock(
                site=run.site,
                tag=run.tag,
                block=run.block,
                holder=run.actor,
                taken_us=run.started_us,
                expires_us=run.started_us + STEPS_US + CLEANUP_US,
                run=run.id,
                rtu=run.rtu,
            )
            lock.holder.reason = f"{run.label}: {run.actor.reason}"
            await make_way(journal, lock)
            await _insert(journal, run)
            stored = StoredRun(
                journal, run, request.progress, request.replica, 1, 0, 0, "", lock.expires_us
            )
            stored.renew()
            await stored.store()
            text = f"{run.actor.user} locked {covered(lock)} for {lock.holder.reason}"
            await store_lock(journal, lock, text)
            detail = f"{run.label} on {covered(lock)}; reason: {run.actor.reason}"
            journal.audit(run, run.actor, "run_method", detail, AUDIT_OUTCOME_REQUESTED)
        return pb.BeginRunResponse(run=run)

    async def save(self, request: pb.SaveRunRequest) -> pb.SaveRunResponse:
        _check_size(request)
        async with self._journals.open(request.run.site, request.run.tag) as journal:
            stored = await StoredRun.load(journal, request.run.id)
            if stored.epoch != request.epoch or stored.run.state not in OPEN:
                raise BusError(Code.CONFLICT, "the run has ended, or was taken over")
            if request.sequence > stored.sequence:
                stored.sequence, stored.progress = request.sequence, request.progress
                stored.renew()
                if request.hand_over:
                    stored.vacate()
                await stored.become(request.run)
        return pb.SaveRunResponse(stop=stored.stop)

    async def tend(self, request: pb.TendRunsRequest) -> pb.TendRunsResponse:
        replica, response = storable(request.replica), pb.TendRunsResponse()
        ids = list(map(storable, request.ids))
        async with self._database.connection(LOCKS) as connection:
            if ids:
                cursor = await connection.execute(
                    """
                    UPDATE method_runs SET lease = now() + %s * interval '1 second'
                    WHERE id = ANY(%s) AND replica = %s RETURNING id, stop
                    """,
                    [LEASE_S, ids, replica],
                )
                for id_, stop in await cursor.fetchall():
                    response.kept.add(id=id_, stop=stop[:200])
            cursor = await connection.execute(
                """
                UPDATE method_runs SET replica = %s, lease = now() + %s * interval '1 second'
                WHERE number = (
                    SELECT number FROM method_runs
                    WHERE open AND replica IS NULL AND deadline > now() AND id <> ALL(%s)
                    ORDER BY deadline LIMIT 1 FOR UPDATE SKIP LOCKED
                ) RETURNING message || transcript, progress, epoch
                """,
                [replica, LEASE_S, ids],
            )
            for run, progress, epoch in await cursor.fetchall():
                response.adopted.ParseFromString(run)
                response.progress.ParseFromString(progress)
                response.epoch = epoch
        return response

    async def abort(self, request: pb.AbortRunRequest) -> pb.AbortRunResponse:
        check_actor(actor := request.actor)
        async with self._journals.open(request.site, request.tag) as journal:
            stored = await StoredRun.load(journal, request.id)
            owner = stored.run.actor.user
            if key_of(owner) != key_of(actor.user) and not request.force:
                why = f"only {owner}, who started it, or an admin can abort this run"
                raise BusError(Code.FORBIDDEN, why)
            why = f"{actor.user} aborted it" + (actor.reason and f": {actor.reason}")
            if await stored.ask_to_stop(why):
                journal.audit(stored.run, actor, "abort_method", f"{stored.run.label}: {why}")
        return pb.AbortRunResponse()

    async def read(self, request: pb.ReadRunRequest) -> pb.ReadRunResponse:
        async with self._database.connection(LOCKS) as connection:
            message = await one_value(
                connection,
                """
                SELECT message || transcript FROM method_runs
                WHERE (id, site_key, tag_key) = (%s, %s, %s)
                """,
                [storable(request.id), key_of(request.site), key_of(request.tag)],
            )
        if message is None:
            raise no_such_run(request.id)
        return pb.ReadRunResponse(run=pb.MethodRun.FromString(message))

    async def page(self, request: pb.ListRunsRequest) -> pb.ListRunsResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        where = Where()
        where.sites(request.sites, request.all_sites)
        if request.tag:
            where.add("tag_key = %s", key_of(request.tag))
        if request.states:
            where.one_of("state", request.states)
        if request.cursor:
            where.add("number <= %s", int(decode_cursor("runs", request.cursor, r"(\d{1,18})")[1]))
        async with self._database.searching() as connection:
            page = await read_page(
                connection, "method_runs", where, ["number"], limit, descending=True
            )
        return pb.ListRunsResponse(
            runs=[pb.MethodRun.FromString(message) for _, message in page.rows],
            next_cursor=encode_cursor("runs", str(page.following[0])) if page.following else "",
        )


def _check_size(request: pb.BeginRunRequest | pb.SaveRunRequest) -> None:
    if request.ByteSize() > MAX_REPLY_BYTES // 2:
        raise BusError(Code.INVALID, f"a run holds at most {MAX_REPLY_BYTES // 2:,} bytes")


async def _insert(journal: Journal, run: pb.MethodRun) -> None:
    cursor = await journal.transaction.execute(
        """
        SELECT (SELECT count(*) FROM method_runs WHERE open),
            (SELECT count(*) FROM locks WHERE user_key = %s AND run <> '')
        """,
        [key_of(run.actor.user)],
    )
    [(every, own)] = await cursor.fetchall()
    if own >= MAX_RUNS_OF_USER:
        raise BusError(Code.BUSY, f"a user runs at most {MAX_RUNS_OF_USER} methods at once")
    if every >= MAX_RUNS:
        raise BusError(Code.BUSY, f"{MAX_RUNS} methods are running already")
    cursor = await journal.transaction.execute(
        """
        INSERT INTO method_runs (
            id, site_key, tag_key, started, state, open, epoch, sequence, lease, stop, deadline,
            message, transcript, progress
        ) VALUES (%s, %s, %s, %s, 0, true, 0, 0, now(), '', now(), '', '', '')
        ON CONFLICT (id) DO NOTHING
        """,
        [run.id, *journal.device, from_us(run.started_us)],
    )
    if not cursor.rowcount:
        raise BusError(Code.CONFLICT, "a run with this id was begun before")
