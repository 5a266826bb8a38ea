"""The user `admin`, made when the database has no users at all."""

import asyncio
import codecs
import os
import secrets
import tempfile
from pathlib import Path

import structlog

from fieldloom.errors import FieldloomError
from fieldloom.v1 import users_pb2 as pb
from fieldloom_db_server._accounts import _rules as rules
from fieldloom_db_server._accounts._passwords import Passwords
from fieldloom_db_server._accounts._users import insert_user
from fieldloom_db_server._connections import Connection, Lock, one_value
from fieldloom_db_server._database import ACCOUNTS, Database

_SETTING = "FIELDLOOM_ADMIN_PASSWORD_FILE"
_ADMIN = pb.User(name="admin", grants=[pb.Grant(site=rules.EVERY_SITE, role=pb.ROLE_ADMIN)])
_UNCHECKED = "not checked yet"
_RETRY_S = 0.5
_MAX_FILE_BYTES = 4096

_log = structlog.get_logger()


class FirstAdmin:
    def __init__(self, database: Database, passwords: Passwords, file: Path | None) -> None:
        self._database = database
        self._passwords = passwords
        self._file = file
        self.problem: str | None = _UNCHECKED

    async def keep(self) -> None:
        """Look again after each outage: the database that comes back may be an empty one."""
        while True:
            await self._database.wait_up()
            try:
                await self._ensure()
            except FieldloomError as error:
                if str(error) != self.problem:
                    _log.warning("cannot create the first admin; trying again", cause=str(error))
                self.problem = str(error)
                await asyncio.sleep(_RETRY_S)
            else:
                self.problem = None
                await self._database.wait_down()
                self.problem = _UNCHECKED

    async def _ensure(self) -> None:
        async with self._database.connection(ACCOUNTS) as connection:
            if await _has_users(connection):
                return
        if self._file is None:
            raise FieldloomError(f"the database has no users yet, so {_SETTING} must be set")
        async with self._database.transaction(ACCOUNTS) as transaction:
            # The file is written under the lock, so no replica writes a password that is not used.
            await Lock.ACCOUNTS.take(transaction)
            if await _has_users(transaction):
                return
            password = await asyncio.to_thread(read_or_make_password, self._file)
            password_hash = await self._passwords.hash(password)
            await insert_user(transaction, _ADMIN, password_hash, pb.Requester())
        _log.info("created the user admin", password_file=str(self._file))


async def _has_users(connection: Connection) -> bool:
    return bool(await one_value(connection, "SELECT EXISTS (SELECT FROM users)"))


def read_or_make_password(file: Path) -> str:
    try:
        if not file.exists():
            _write_privately(file, secrets.token_hex(16) + "\n")
        with file.open("rb") as stream:
            data = stream.read(_MAX_FILE_BYTES)
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        password = data.decode("utf-16" if utf16 else "utf-8-sig").strip()
        rules.check_new_password(password)
    except OSError as error:
        raise FieldloomError(f"{_SETTING}: cannot use the file: {error.strerror}") from None
    except UnicodeError:
        raise FieldloomError(f"{_SETTING}: the file is not text in UTF-8 or UTF-16") from None
    except FieldloomError as error:
        raise FieldloomError(f"{_SETTING}: {error}") from None
    return password


def _write_privately(file: Path, text: str) -> None:
    """Whole or not at all, and on the disk before the database holds the password's hash."""
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=file.parent, prefix=f".{file.name}.")  # Mode 0600.
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(descriptor)
        Path(draft).replace(file)
    finally:
        Path(draft).unlink(missing_ok=True)
    folder = os.open(file.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
