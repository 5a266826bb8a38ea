"""Whether locks let someone at a block. The caller holds the device, so the answer stays true."""

from collections.abc import Sequence

from fieldloom.bus import BusError, Code
from fieldloom.clock import from_us
from fieldloom.v1.locks_pb2 import BlockLock
from fieldloom.v1.transactions_pb2 import Actor
from fieldloom_db_server._columns import key_of
from fieldloom_db_server._connections import Connection, one_value


def overlaps(block: str, others: Sequence[str]) -> bool:
    """For locks, of which that of the block "" is the whole device's."""
    return not block or any(key_of(other) in ("", key_of(block)) for other in others)


def block_name(site: str, tag: str, block: str) -> str:
    return f"block {block} of {site}/{tag}" if block else f"{site}/{tag}"


def time_in_words(time_us: int) -> str:
    return f"{from_us(time_us):%Y-%m-%dT%H:%M:%SZ}"


def locked(lock: BlockLock) -> BusError:
    until = time_in_words(lock.expires_us)
    until = f"their method ends, at the latest {until}" if lock.run else until
    reason = lock.holder.reason and f": {lock.holder.reason}"
    name = block_name(lock.site, lock.tag, lock.block)
    return BusError(Code.CONFLICT, f"{name} is locked by {lock.holder.user} until {until}{reason}")


async def standing_locks(transaction: Connection, device: tuple[str, str]) -> list[BlockLock]:
    cursor = await transaction.execute(
        """
        SELECT message FROM locks WHERE (site_key, tag_key) = (%s, %s) AND expires > now()
        ORDER BY expires DESC
        """,
        device,
    )
    return [BlockLock.FromString(message) for (message,) in await cursor.fetchall()]


async def check_locks(
    transaction: Connection, device: tuple[str, str], actor: Actor, blocks: Sequence[str]
) -> None:
    """For a write. One that names no block is taken to touch them all."""
    if actor.run and not await one_value(
        transaction,
        "SELECT true FROM method_runs WHERE id = %s AND epoch = %s AND open",
        [key_of(actor.run), actor.run_epoch],
    ):
        raise BusError(Code.CONFLICT, "the method's run has ended, or was taken over")
    touched = set(map(key_of, blocks))
    for lock in await standing_locks(transaction, device):
        covers = not (lock.block and touched) or key_of(lock.block) in touched
        if covers and key_of(lock.holder.user) != key_of(actor.user):
            raise locked(lock)
