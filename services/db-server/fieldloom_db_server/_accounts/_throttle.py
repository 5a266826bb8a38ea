"""Slowing the guessing of passwords. The count is in the database, so replicas share it."""

import hashlib
import math

from fieldloom.bus import BusError, Code
from fieldloom_db_server._connections import Connection

_FREE_ATTEMPTS = 5
_LONGEST_WAIT_S = 30
_FORGET_AFTER_S = 900


def wait_after(attempts: int) -> float:
    """Seconds from the last of so many failures in a row until the next attempt is heard."""
    if attempts < _FREE_ATTEMPTS:
        return 0
    return min(5.0 * (attempts - _FREE_ATTEMPTS + 1), _LONGEST_WAIT_S)


async def count_attempt(transaction: Connection, key: str) -> None:
    """Count an attempt as failed until it succeeds, so that parallel guesses gain nothing.

    An attempt that is refused here does not make the wait longer.
    """
    cursor = await transaction.execute(
        """
        INSERT INTO sign_in_attempts AS known VALUES (%s, 0, now())
        ON CONFLICT (name_hash) DO UPDATE SET attempts = known.attempts
        RETURNING attempts, date_part('epoch', clock_timestamp() - latest)
        """,
        [_hash(key)],
    )
    [(attempts, elapsed_s)] = await cursor.fetchall()
    # Where the clock was set back, the wait is over rather than endless.
    if 0 <= elapsed_s < wait_after(attempts):
        left = math.ceil(wait_after(attempts) - elapsed_s)
        raise BusError(Code.BUSY, f"too many failed sign-ins; try again in {left} s")
    await transaction.execute(
        "UPDATE sign_in_attempts SET attempts = %s, latest = now() WHERE name_hash = %s",
        [1 if elapsed_s > _FORGET_AFTER_S else attempts + 1, _hash(key)],
    )


async def forget_attempts(connection: Connection, key: str) -> None:
    await connection.execute("DELETE FROM sign_in_attempts WHERE name_hash = %s", [_hash(key)])


async def forget_old_attempts(connection: Connection) -> None:
    await connection.execute(
        "DELETE FROM sign_in_attempts WHERE latest < now() - make_interval(secs => %s)",
        [_FORGET_AFTER_S],
    )


def _hash(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()
