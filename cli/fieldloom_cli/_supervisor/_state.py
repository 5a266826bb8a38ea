"""The state folder: all that a platform keeps, and what it tells others while it runs."""

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

from fieldloom.errors import FieldloomError
from fieldloom.names import token
from fieldloom_cli._supervisor._files import open_private, try_lock, write_private
from fieldloom_cli._supervisor._processes import STEP_S

_LOCK_PATIENCE_S = 1.0
_LEFTOVERS_S = 30.0
_MAX_FILE_NAME = 100


class ProcessEntry(NamedTuple):
    name: str
    pid: int | None
    """`None` between an end and the next start."""
    port: int | None


class StateFolder:
    def __init__(self, path: Path, children_lock: int) -> None:
        self.path = path
        self.children_lock = children_lock
        """For every child to inherit, so that it is free only when all of them are gone."""
        self.admin_password = path / "admin-password"
        self.admin_token = path / "admin-token"
        self.logs = path / "logs"
        self._client = path / "client.json"
        self._processes = path / "processes.json"

    def announce(self, url: str, secret: str) -> None:
        write_private(self._client, json.dumps({"url": url, "token": secret}, indent=2) + "\n")

    def withdraw(self) -> None:
        self._client.unlink(missing_ok=True)

    def list_processes(self, entries: Sequence[ProcessEntry]) -> None:
        listing = {"processes": [entry._asdict() for entry in entries]}
        write_private(self._processes, json.dumps(listing, indent=2) + "\n")

    def _forget_processes(self) -> None:
        self._processes.unlink(missing_ok=True)

    def _end_leftovers(self) -> None:
        """Children of a killed run may be ending still, and on macOS nothing has ended them."""
        deadline = time.monotonic() + _LEFTOVERS_S
        lock = os.fstat(self.children_lock)
        while not try_lock(self.children_lock):
            if time.monotonic() > deadline:
                raise FieldloomError(f"processes of an earlier run still use {self.path}")
            for pid in self._listed_pids():
                with contextlib.suppress(psutil.Error, OSError):
                    process = psutil.Process(pid)
                    files = [] if pid == os.getpid() else process.open_files()
                    if any(os.path.samestat(Path(file.path).stat(), lock) for file in files):
                        process.kill()
            time.sleep(STEP_S)

    def _listed_pids(self) -> list[int]:
        try:
            entries = json.loads(self._processes.read_bytes())["processes"]
            return [int(entry["pid"]) for entry in entries if entry["pid"]]
        except (OSError, ValueError, LookupError, TypeError):
            return []


@contextlib.contextmanager
def claimed_state(path: Path) -> Iterator[StateFolder]:
    """Have the folder to oneself for the length of the block, making it if need be."""
    with contextlib.ExitStack() as held:

        def lock_file(name: str) -> int:
            descriptor = open_private(path / name, os.O_RDWR | os.O_CREAT)
            held.callback(os.close, descriptor)
            return descriptor

        try:
            _make(path)
            _exclude_others(lock_file("lock"), path)
            state = StateFolder(path.resolve(), lock_file("children.lock"))
            state.withdraw()
            state._end_leftovers()
            state.list_processes([])
        except (FileExistsError, NotADirectoryError):
            raise FieldloomError(f"the state folder {path} is not a folder") from None
        except OSError as error:
            raise FieldloomError(
                f"cannot write to the state folder {path}: {error.strerror}"
            ) from None
        try:
            yield state
        finally:
            with contextlib.suppress(OSError):
                state.withdraw()
                state._forget_processes()


def file_name(*names: str) -> str:
    """One file name for users' names, whatever they hold and however they are capitalised."""
    name = ".".join(map(token, names))
    if len(name) > _MAX_FILE_NAME:
        return f"{name[: _MAX_FILE_NAME - 17]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return name


def _make(path: Path) -> None:
    if not path.is_dir():
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        # It holds secrets, and is often made inside a repository of site files.
        (path / ".gitignore").write_text("*\n")


def _exclude_others(lock: int, path: Path) -> None:
    # A run that was killed a moment ago may not have let go yet.
    deadline = time.monotonic() + _LOCK_PATIENCE_S
    while not try_lock(lock):
        if time.monotonic() > deadline:
            holder = os.pread(lock, 20, 0).decode(errors="replace").strip()
            raise FieldloomError(
                f"the state folder {path} is in use by another 'fieldloom up' (process {holder})"
            )
        time.sleep(STEP_S)
    os.ftruncate(lock, 0)
    os.pwrite(lock, b"%d\n" % os.getpid(), 0)
