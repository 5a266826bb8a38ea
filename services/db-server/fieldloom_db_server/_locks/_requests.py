"""What users ask of locks."""

from fieldloom.bus import BusError, Code
from fieldloom.v1 import locks_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor
from fieldloom_db_server._columns import checked_key, key_of
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import LOCKS
from fieldloom_db_server._listing import Where, read_page
from fieldloom_db_server._lock_check import block_name, locked, standing_locks, time_in_words
from fieldloom_db_server._locks._holding import (
    covered,
    expire_locks,
    make_way,
    remove_lock,
    store_lock,
)
from fieldloom_db_server._locks._journal import Journal, Journals
from fieldloom_db_server._locks._stored_run import StoredRun
from fieldloom_db_server._transactions import check_actor

_LONGEST_MS = 8 * 3600 * 1000
_ORDER = ("site_key", "tag_key", "block_key", "run")


class Locks:
    def __init__(self, journals: Journals) -> None:
        self._journals = journals

    async def take(self, request: pb.TakeLockRequest) -> pb.TakeLockResponse:
        check_actor(actor := request.actor)
        if request.block:
            checked_key(request.block, "block")
        if not 1000 <= request.duration_ms <= _LONGEST_MS:
            raise BusError(Code.INVALID, "a lock lasts from 1s to 8h, and can be renewed")
        async with self._journals.open(request.site, request.tag) as journal:
            lock = pb.BlockLock(
                site=request.site,
                tag=request.tag,
                block=request.block,
                holder=actor,
                taken_us=journal.now_us,
                expires_us=journal.now_us + request.duration_ms * 1000,
                rtu=request.rtu,
            )
            action, did = "lock", "locked"
            if renewed := await make_way(journal, lock):
                action, did = "renew_lock", "renewed the lock on"
                lock.taken_us = renewed.taken_us
                lock.holder.reason = actor.reason or renewed.holder.reason
            text = f"{actor.user} {did} {covered(lock)} until {time_in_words(lock.expires_us)}"
            await store_lock(journal, lock, text := _with_reason(text, lock.holder))
            journal.audit(lock, actor, action, text)
        return pb.TakeLockResponse(lock=lock)

    async def release(self, request: pb.ReleaseLockRequest) -> pb.ReleaseLockResponse:
        check_actor(actor := request.actor)
        async with self._journals.open(request.site, request.tag) as journal:
            await expire_locks(journal)
            standing = await standing_locks(journal.transaction, journal.device)
            locks = [lock for lock in standing if key_of(lock.block) == key_of(request.block)]
            if not locks:
                name = block_name(request.site, request.tag, request.block)
                others = ", ".join(dict.fromkeys(map(covered, standing)))
                beside = others and f", only on {others}"
                raise BusError(Code.NOT_FOUND, f"there is no lock on {name}{beside}")
            if request.force:
                for lock in locks:
                    await _break(journal, lock, actor)
            elif key_of(locks[0].holder.user) != key_of(actor.user):
                raise locked(locks[0])
            elif own := next((lock for lock in locks if not lock.run), None):
                text = _with_reason(f"{actor.user} unlocked {covered(own)}", actor)
                await remove_lock(journal, own.block, "", text)
                journal.audit(own, actor, "unlock", text)
            else:
                why = f"the lock belongs to the run {locks[0].run} of a method: abort that"
                raise BusError(Code.CONFLICT, why)
        return pb.ReleaseLockResponse()

    async def page(self, request: pb.ListLocksRequest) -> pb.ListLocksResponse:
        limit = page_size(request.limit, usual=1000, most=1000)
        where = Where()
        where.sites(request.sites, request.all_sites)
        where.add("expires > now()")
        if request.tag:
            where.add("tag_key = %s", key_of(request.tag))
        if request.cursor:
            place = decode_cursor("locks", request.cursor, "/".join([r"([^/\0]*)"] * len(_ORDER)))
            where.add(f"({', '.join(_ORDER)}) >= (%s, %s, %s, %s)", *place.groups())
        async with self._journals.database.connection(LOCKS) as connection:
            page = await read_page(connection, "locks", where, _ORDER, limit)
        return pb.ListLocksResponse(
            locks=[pb.BlockLock.FromString(row[-1]) for row in page.rows],
            next_cursor=encode_cursor("locks", "/".join(page.following)) if page.following else "",
        )


async def _break(journal: Journal, lock: pb.BlockLock, actor: Actor) -> None:
    text = f"{actor.user} broke the lock of {lock.holder.user} on {covered(lock)}"
    await remove_lock(journal, lock.block, lock.run, text := _with_reason(text, actor))
    journal.audit(lock, actor, "break_lock", text)
    if lock.run:
        await (await StoredRun.load(journal, lock.run)).ask_to_stop(text)


def _with_reason(text: str, actor: Actor) -> str:
    return f"{text}: {actor.reason}" if actor.reason else text
