"""Hashing and checking passwords, off the event loop and a few at a time."""

import asyncio
import contextlib
import unicodedata
from collections.abc import AsyncIterator

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from fieldloom.bus import BusError, Code
from fieldloom_db_server._accounts._throttle import count_attempt, note_success
from fieldloom_db_server._connections import one_value
from fieldloom_db_server._database import ACCOUNTS, QUEUE_S, Database

_AT_ONCE = 2

# RFC 9106's second recommended setting: Argon2id with 64 MiB.
_HASHER = PasswordHasher()


class Passwords:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._places = asyncio.Semaphore(_AT_ONCE)

    async def hash(self, password: str) -> str:
        async with self._turn():
            return await asyncio.to_thread(_HASHER.hash, _normal(password))

    async def check(self, key: str, password: str, source: str = "") -> str | None:
        """The user's stored hash if the password fits it, else `None`. Busy while throttled.

        The caller compares the hash again as it acts, since the password may change meanwhile.
        """
        # Counting inside the turn keeps a crowd with the right password from using up attempts.
        async with self._turn():
            async with self._database.transaction(ACCOUNTS) as transaction:
                attempt = await count_attempt(transaction, key, source)
                stored: str | None = await one_value(
                    transaction, "SELECT password_hash FROM users WHERE key = %s", [key]
                )
            if not await asyncio.to_thread(_fits, stored, _normal(password)):
                return None
            async with self._database.connection(ACCOUNTS) as connection:
                await note_success(connection, attempt)
        return stored

    @contextlib.asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(QUEUE_S):
                await self._places.acquire()
        except TimeoutError:
            raise BusError(Code.BUSY, "too many passwords are being checked; try again") from None
        try:
            yield
        finally:
            self._places.release()


def _fits(stored: str | None, password: str) -> bool:
    if stored is None:
        _HASHER.hash(password)  # The same work, so that the time does not tell which names exist.
        return False
    try:
        return _HASHER.verify(stored, password)
    except (VerificationError, InvalidHashError):
        return False


def _normal(password: str) -> str:
    """Keyboards differ in how they compose an accent."""
    return unicodedata.normalize("NFKC", password)
