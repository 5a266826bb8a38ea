"""The embedded PostgreSQL: one data folder, and a server for it on loopback."""

import asyncio
import contextlib
import os
import pwd
import secrets
import shutil
import signal
import time
from collections.abc import AsyncIterator, Mapping
from pathlib import Path

import psutil

from fieldloom.errors import FieldloomError
from fieldloom_cli._supervisor._files import sync_folder, try_lock, write_private
from fieldloom_cli._supervisor._logs import Log
from fieldloom_cli._supervisor._ports import LOOPBACK
from fieldloom_cli._supervisor._postgres_programs import major_version, reachable_programs
from fieldloom_cli._supervisor._processes import (
    STEP_S,
    Account,
    Process,
    describe_end,
    ended,
    kill,
    spawn,
)

_ROLE = "fieldloom"
_ENVIRONMENT = {"LC_ALL": "C", "TZ": "UTC", "PATH": os.defpath}
_LEFTOVERS_S = 30.0
_SETTINGS = {
    "listen_addresses": LOOPBACK,
    # A socket's path holds about 100 bytes, which a state folder's may exceed.
    "unix_socket_directories": "",
    # In the data folder. What is in /dev/shm outlasts a kill, and systemd removes it at log-out.
    "dynamic_shared_memory_type": "mmap",
    "log_checkpoints": "off",
}


class EmbeddedPostgres:
    """The caller must have `folder` to itself: a server found on it is taken for a leftover.

    With `durable` off nothing is synced to disk, so a power cut can ruin the data.
    """

    def __init__(self, folder: Path, port: int, *, durable: bool = True) -> None:
        self.port = port
        self._folder = folder
        self._data = folder / "data"
        self._durable = durable
        self._check_version()
        folder.mkdir(mode=0o700, exist_ok=True)
        self._account = _choose_account(self._data)
        if self._account:
            folder.chmod(0o711)
        self._programs = reachable_programs(self._account)
        self._password = self._load_password()
        identity = folder.stat()
        self._cluster_name = f"fieldloom-{identity.st_dev:x}-{identity.st_ino:x}"

    @property
    def url(self) -> str:
        return f"postgresql://{_ROLE}:{self._password}@{LOOPBACK}:{self.port}/postgres"

    async def launch(self, log: Log) -> Process:
        """Start the server, making its data folder first if there is none."""
        async with self._locked() as lock:
            if not self._data.exists():
                await self._create(lock, log)
            self._hand_over(self._data)
            # Its process id may be a zombie's, or by now another program's.
            (self._data / "postmaster.pid").unlink(missing_ok=True)
            settings = {**_SETTINGS, "port": str(self.port), "cluster_name": self._cluster_name}
            if not self._durable:
                settings["fsync"] = "off"
            # On SIGQUIT the server ends its backends and frees its shared memory.
            return self._run("postgres", "data", settings, lock, log, signal.SIGQUIT)

    def accepts_connections(self) -> bool:
        """What pg_ctl looks at: the server's status, at the end of its pid file."""
        try:
            words = (self._data / "postmaster.pid").read_bytes().split()
        except OSError:
            return False
        return words[-1:] == [b"ready"]

    async def clear_leftovers(self) -> None:
        """Return once no process of this server is left."""
        async with self._locked():
            pass

    def _check_version(self) -> None:
        if not self._data.exists():
            return
        try:
            found = (self._data / "PG_VERSION").read_text(errors="replace").strip()[:20]
        except FileNotFoundError:
            raise FieldloomError(
                f"{self._data} is not a PostgreSQL data folder: it has no PG_VERSION"
            ) from None
        if found != major_version():
            raise FieldloomError(
                f"{self._data} holds data of PostgreSQL {found}, and this Fieldloom has "
                f"PostgreSQL {major_version()}; the folder is left as it is"
            )

    def _load_password(self) -> str:
        file = self._folder / "password"
        if not file.exists():
            if self._data.exists():
                raise FieldloomError(f"the database's password file {file} is missing")
            write_private(file, secrets.token_hex(24) + "\n", durable=self._durable)
        return file.read_text().strip()

    async def _create(self, lock: int, log: Log) -> None:
        """The data folder gets its name only when it is whole."""
        draft, password = self._folder / "data.new", self._folder / "password.new"
        if draft.exists():
            shutil.rmtree(draft)
        draft.mkdir(mode=0o700)
        write_private(password, self._password)
        self._hand_over(draft)
        self._hand_over(password)
        options = {
            "username": _ROLE,
            "auth": "scram-sha-256",
            "pwfile": str(self._as_seen_by_server(lock) / password.name),
            "encoding": "UTF8",
            # The built-in locale sorts alike on every machine, so the folder can be moved.
            "locale-provider": "builtin",
            "builtin-locale": "C.UTF-8",
            "no-instructions": None,
            **({} if self._durable else {"no-sync": None}),
        }
        initdb = self._run("initdb", draft.name, options, lock, log, signal.SIGKILL)
        try:
            status = await ended(initdb)
        finally:
            kill(initdb)
            initdb.wait()
            password.unlink(missing_ok=True)
        if status != 0:
            raise FieldloomError(f"the database could not be created: {describe_end(status, log)}")
        draft.rename(self._data)
        if self._durable:
            sync_folder(self._folder)

    def _run(
        self,
        program: str,
        data: str,
        options: Mapping[str, str | None],
        lock: int,
        log: Log,
        orphan_signal: signal.Signals,
    ) -> Process:
        flags = [f"--{k}" if v is None else f"--{k}={v}" for k, v in options.items()]
        return spawn(
            [self._programs / program, "-D", self._as_seen_by_server(lock) / data, *flags],
            _ENVIRONMENT,
            log,
            account=self._account,
            inherit=[lock],
            orphan_signal=orphan_signal,
        )

    def _as_seen_by_server(self, lock: int) -> Path:
        """An inherited descriptor leads to the folder past parents that are closed to the user."""
        link = Path(f"/proc/self/fd/{lock}")
        return link if link.is_dir() else self._folder.absolute()

    def _hand_over(self, path: Path) -> None:
        if self._account and path.stat().st_uid != self._account.pw_uid:
            # The top comes last, so that a hand-over that was cut short is done again.
            for entry in (*path.rglob("*"), path):
                os.chown(entry, self._account.pw_uid, self._account.pw_gid, follow_symlinks=False)
        if path.is_dir():
            path.chmod(0o700)

    @contextlib.asynccontextmanager
    async def _locked(self) -> AsyncIterator[int]:
        """Every process of a server inherits this lock, so it is free only when all are gone."""
        lock = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            deadline = time.monotonic() + _LEFTOVERS_S
            while not try_lock(lock):
                if time.monotonic() > deadline:
                    raise FieldloomError(f"an earlier PostgreSQL still runs on {self._data}")
                self._kill_leftovers()
                await asyncio.sleep(STEP_S)
            yield lock
        finally:
            os.close(lock)

    def _kill_leftovers(self) -> None:
        """Backends leave their server's process group, but carry its name in their titles."""
        owner = self._account.pw_uid if self._account else os.geteuid()
        marks = {f"{self._cluster_name}:", f"--cluster_name={self._cluster_name}"}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if (
                    process.name() == "postgres"
                    and process.uids().real == owner
                    and marks.intersection(" ".join(process.cmdline()).split())
                ):
                    process.kill()


def _choose_account(data: Path) -> Account | None:
    """Whom root runs the server as: the data's owner, or else a user without privileges."""
    if os.geteuid() != 0:
        return None
    with contextlib.suppress(FileNotFoundError, KeyError):
        if (owner := data.stat().st_uid) != 0:
            return pwd.getpwuid(owner)
    for name in ("nobody", "daemon"):
        with contextlib.suppress(KeyError):
            return pwd.getpwnam(name)
    raise FieldloomError(
        "PostgreSQL cannot run as root, and this machine has no user 'nobody'\n"
        "Run Fieldloom as an ordinary user, or set FIELDLOOM_DATABASE_URL."
    )
