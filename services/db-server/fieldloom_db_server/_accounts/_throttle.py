"""Slowing the guessing of passwords. The counts are in the database, so replicas share them.

Failures are counted by name and source, so a guesser delays nobody elsewhere. Many sources would
multiply the guesses, so those that the user has never signed in from also share one budget. It
refills faster than a few sources can spend it, and the user's own sources do not need it.
"""

import hashlib
import ipaddress
import math
from typing import NamedTuple

from fieldloom.bus import BusError, Code
from fieldloom_db_server._connections import Connection, one_value

BUDGET = 30
KNOWN_SOURCES = 20

_REFILL_S = 6
_FREE_ATTEMPTS = 5
_LONGEST_WAIT_S = 30
_FORGET_AFTER_S = 900
_KNOWN_FOR_DAYS = 90


class Attempt(NamedTuple):
    key: str
    source: str
    on_budget: bool


def source_of(computer: str) -> str:
    """Whoever has one IPv6 address has the rest of its network too. Empty for no address."""
    try:
        address = ipaddress.ip_address(computer)
    except ValueError:
        return ""
    if address.version == 4:
        return str(address)
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


def wait_after(attempts: int) -> float:
    """Seconds from the last of so many failures in a row until the next attempt is heard."""
    if attempts < _FREE_ATTEMPTS:
        return 0
    return min(5.0 * (attempts - _FREE_ATTEMPTS + 1), _LONGEST_WAIT_S)


async def count_attempt(transaction: Connection, key: str, source: str) -> Attempt:
    """Count an attempt as failed until it succeeds, so that parallel guesses gain nothing.

    An attempt that is refused here is rolled back, and makes no wait longer.
    """
    await _count_for_source(transaction, key, source)
    # All who have no address are one source, which is bounded as it is.
    on_budget = bool(source) and not await _is_known(transaction, key, source)
    if on_budget:
        await _spend(transaction, key)
    return Attempt(key, source, on_budget)


async def note_success(connection: Connection, attempt: Attempt) -> None:
    """Other sources keep their counts: the user's own sign-in gives a guesser no fresh start."""
    name_hash = _hash(attempt.key)
    await connection.execute(
        "DELETE FROM sign_in_attempts WHERE name_hash = %s AND source = %s",
        [name_hash, attempt.source],
    )
    if attempt.on_budget:
        await connection.execute(
            "UPDATE sign_in_budgets SET spent = spent - 1 WHERE name_hash = %s", [name_hash]
        )


async def remember_source(transaction: Connection, user_id: int, source: str) -> None:
    await transaction.execute(
        """
        INSERT INTO sign_in_sources VALUES (%s, %s, clock_timestamp())
        ON CONFLICT (user_id, source) DO UPDATE SET latest = excluded.latest
        """,
        [user_id, source],
    )
    await transaction.execute(
        """
        DELETE FROM sign_in_sources WHERE (user_id, source) IN (
            SELECT user_id, source FROM sign_in_sources WHERE user_id = %s
            ORDER BY latest DESC OFFSET %s
        )
        """,
        [user_id, KNOWN_SOURCES],
    )


async def forget_attempts(connection: Connection, key: str) -> None:
    for table in ("sign_in_attempts", "sign_in_budgets"):
        await connection.execute(f"DELETE FROM {table} WHERE name_hash = %s", [_hash(key)])


async def forget_old_attempts(connection: Connection) -> None:
    for table, age_s in (
        ("sign_in_attempts", _FORGET_AFTER_S),
        ("sign_in_budgets", _FORGET_AFTER_S),
        ("sign_in_sources", _KNOWN_FOR_DAYS * 86400),
    ):
        await connection.execute(
            f"DELETE FROM {table} WHERE latest < now() - make_interval(secs => %s)", [age_s]
        )


async def _count_for_source(transaction: Connection, key: str, source: str) -> None:
    cursor = await transaction.execute(
        """
        INSERT INTO sign_in_attempts AS known (name_hash, source, attempts, latest)
        VALUES (%s, %s, 0, now())
        ON CONFLICT (name_hash, source) DO UPDATE SET attempts = known.attempts
        RETURNING attempts, date_part('epoch', clock_timestamp() - latest)
        """,
        [_hash(key), source],
    )
    [(attempts, elapsed_s)] = await cursor.fetchall()
    # Where the clock was set back, the wait is over rather than endless.
    if 0 <= elapsed_s < wait_after(attempts):
        raise _too_many(wait_after(attempts) - elapsed_s)
    await transaction.execute(
        """
        UPDATE sign_in_attempts SET attempts = %s, latest = now()
        WHERE name_hash = %s AND source = %s
        """,
        [1 if elapsed_s > _FORGET_AFTER_S else attempts + 1, _hash(key), source],
    )


async def _is_known(connection: Connection, key: str, source: str) -> bool:
    query = """
        SELECT true FROM sign_in_sources JOIN users ON id = user_id WHERE key = %s AND source = %s
    """
    return bool(await one_value(connection, query, [key, source]))


async def _spend(transaction: Connection, key: str) -> None:
    cursor = await transaction.execute(
        """
        INSERT INTO sign_in_budgets AS known VALUES (%s, 0, now())
        ON CONFLICT (name_hash) DO UPDATE SET spent = known.spent
        RETURNING spent, date_part('epoch', clock_timestamp() - latest)
        """,
        [_hash(key)],
    )
    [(spent, elapsed_s)] = await cursor.fetchall()
    # A clock that was set back refills it too, for the same reason.
    spent = max(spent - abs(elapsed_s) / _REFILL_S, 0) + 1
    if spent > BUDGET:
        raise _too_many((spent - BUDGET) * _REFILL_S)
    await transaction.execute(
        "UPDATE sign_in_budgets SET spent = %s, latest = clock_timestamp() WHERE name_hash = %s",
        [spent, _hash(key)],
    )


def _too_many(wait_s: float) -> BusError:
    return BusError(Code.BUSY, f"too many failed sign-ins; try again in {math.ceil(wait_s)} s")


def _hash(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()
