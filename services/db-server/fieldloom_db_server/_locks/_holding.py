"""How a lock comes and goes, whether a user or a run holds it."""

from fieldloom.bus import BusError, Code
from fieldloom.clock import from_us
from fieldloom.events import EventKind
from fieldloom.v1.locks_pb2 import BlockLock
from fieldloom.v1.runs_pb2 import MethodRun
from fieldloom.v1.transactions_pb2 import BeginWriteRequest
from fieldloom_db_server._columns import key_of
from fieldloom_db_server._connections import one_value
from fieldloom_db_server._lock_check import block_name, locked, overlaps, standing_locks
from fieldloom_db_server._locks._journal import PLATFORM, Journal

MAX_LOCKS = 10_000
MAX_LOCKS_OF_USER = 1000


def covered(lock: BlockLock) -> str:
    return f"block {lock.block}" if lock.block else "the device"


async def make_way(journal: Journal, lock: BlockLock) -> BlockLock | None:
    """Raise for whatever is in its way. Gives the lock that it would renew, if there is one."""
    await expire_locks(journal)
    user, renewed = key_of(lock.holder.user), None
    for other in await standing_locks(journal.transaction, journal.device):
        if overlaps(lock.block, [other.block]) and key_of(other.holder.user) != user:
            raise locked(other)
        if (key_of(other.block), other.run) == (key_of(lock.block), lock.run):
            renewed = other
    await _check_runs(journal, lock)
    if renewed is None:
        await _check_writes(journal, lock)
        await _check_room(journal, user)
    return renewed


async def _check_runs(journal: Journal, lock: BlockLock) -> None:
    """Even a run whose lock was broken keeps its place, so that nothing blocks its clean-up."""
    cursor = await journal.transaction.execute(
        "SELECT message FROM method_runs WHERE (site_key, tag_key) = (%s, %s) AND open",
        journal.device,
    )
    for (message,) in await cursor.fetchall():
        run = MethodRun.FromString(message)
        own = not lock.run and key_of(run.actor.user) == key_of(lock.holder.user)
        if overlaps(lock.block, [run.block]) and not own:
            raise BusError(
                Code.CONFLICT,
                f"{run.label}, which {run.actor.user} started on "
                f"{block_name(run.site, run.tag, run.block)}, has not ended yet (run {run.id})",
            )


async def _check_writes(journal: Journal, lock: BlockLock) -> None:
    """A write that is under way would change the block after it was locked."""
    message = await one_value(
        journal.transaction,
        """
        SELECT message FROM writes
        WHERE (site_key, tag_key) = (%s, %s) AND state = 'open' AND deadline > now()
        """,
        journal.device,
    )
    if message is not None:
        user = BeginWriteRequest.FromString(message).actor.user
        if key_of(user) != key_of(lock.holder.user):
            raise BusError(Code.BUSY, f"{lock.site}/{lock.tag} is busy with a write by {user}")


async def _check_room(journal: Journal, user: str) -> None:
    cursor = await journal.transaction.execute(
        "SELECT count(*), count(*) FILTER (WHERE user_key = %s) FROM locks", [user]
    )
    [(every, own)] = await cursor.fetchall()
    if own >= MAX_LOCKS_OF_USER:
        raise BusError(Code.BUSY, f"a user holds at most {MAX_LOCKS_OF_USER:,} locks")
    if every >= MAX_LOCKS:
        raise BusError(Code.BUSY, f"there are {MAX_LOCKS:,} locks already")


async def store_lock(journal: Journal, lock: BlockLock, text: str) -> None:
    await journal.transaction.execute(
        """
        INSERT INTO locks (site_key, tag_key, block_key, run, user_key, expires, message)
        VALUES (%s, %s, %s, %s, %s, %s, %b) ON CONFLICT (site_key, tag_key, block_key, run)
        DO UPDATE SET (expires, message) = (excluded.expires, excluded.message)
        """,
        [
            *(*journal.device, key_of(lock.block), lock.run, key_of(lock.holder.user)),
            *(from_us(lock.expires_us), lock.SerializeToString()),
        ],
    )
    journal.announce(lock, EventKind.LOCKED, text)


async def remove_lock(journal: Journal, block: str, run: str, text: str) -> None:
    """If it is still there."""
    message = await one_value(
        journal.transaction,
        """
        DELETE FROM locks WHERE (site_key, tag_key, block_key, run) = (%s, %s, %s, %s)
        RETURNING message
        """,
        [*journal.device, key_of(block), run],
    )
    if message is not None:
        journal.announce(BlockLock.FromString(message), EventKind.UNLOCKED, text)


async def expire_locks(journal: Journal) -> None:
    cursor = await journal.transaction.execute(
        "SELECT message FROM locks WHERE (site_key, tag_key) = (%s, %s) AND expires <= now()",
        journal.device,
    )
    for (message,) in await cursor.fetchall():
        lock = BlockLock.FromString(message)
        text = f"the lock of {lock.holder.user} on {covered(lock)} has expired"
        await remove_lock(journal, lock.block, lock.run, text)
        journal.audit(lock, PLATFORM, "expire_lock", text)
