"""The simulator's files, in `sim` under the state folder."""

import contextlib
import fcntl
import json
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from fieldloom.errors import FieldloomError

_LOCK_PATIENCE_S = 1.0


class SimFolder:
    def __init__(self, state: Path) -> None:
        self.state = state
        self.path = state / "sim"
        self.site = self.path / "site.yaml"
        self.ready = self.path / "ready"
        self.control = self.path / "control.json"
        self._ports = self.path / "ports.json"
        self._lock = self.path / "lock"

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Have the folder to oneself. The lock ends with the process, however that ends."""
        with contextlib.ExitStack() as held:
            with self._writing():
                self._make()
                lock = os.open(self._lock, os.O_RDWR | os.O_CREAT, 0o600)
                held.callback(os.close, lock)
                self._exclude_others(lock)
                self._withdraw()
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    self._withdraw()

    def in_use(self) -> bool:
        try:
            with self._lock.open("rb") as lock:
                return not _try_lock(lock.fileno(), fcntl.LOCK_SH)
        except (FileNotFoundError, NotADirectoryError):
            return False

    def write(self, path: Path, text: str, mode: int = 0o644) -> None:
        """In one step, so that no reader sees half of it."""
        draft = path.with_name(f".{path.name}.new")
        with self._writing():
            path.parent.mkdir(exist_ok=True)
            draft.unlink(missing_ok=True)
            draft.touch(mode, exist_ok=False)
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)

    def earlier_ports(self) -> dict[str, int]:
        """A damaged file costs only the ports, so it is no reason not to start."""
        try:
            ports = json.loads(self._ports.read_bytes()).items()
        except (OSError, ValueError, AttributeError):
            return {}
        return {name: port for name, port in ports if type(port) is int and 0 < port < 65536}

    def keep_ports(self, ports: Mapping[str, int]) -> None:
        self.write(self._ports, json.dumps(ports) + "\n")

    def _make(self) -> None:
        if not self.state.is_dir():
            # As `fieldloom up` makes it, since that may keep its secrets here later.
            self.state.mkdir(mode=0o700, parents=True, exist_ok=True)
            (self.state / ".gitignore").write_text("*\n")
        self.path.mkdir(exist_ok=True)

    def _exclude_others(self, lock: int) -> None:
        # `in_use` takes the lock for a moment, and a run just killed may not have let go yet.
        deadline = time.monotonic() + _LOCK_PATIENCE_S
        while not _try_lock(lock, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                holder = os.pread(lock, 20, 0).decode(errors="replace").strip()
                raise FieldloomError(
                    f"a simulator is already running on {self.state} (process {holder}); "
                    "stop it, or choose another folder with --state"
                )
            time.sleep(0.05)
        os.ftruncate(lock, 0)
        os.pwrite(lock, b"%d\n" % os.getpid(), 0)

    def _withdraw(self) -> None:
        self.ready.unlink(missing_ok=True)
        self.control.unlink(missing_ok=True)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (FileExistsError, NotADirectoryError):
            raise FieldloomError(
                f"cannot make the folder {self.path}: a file is in the way"
            ) from None
        except OSError as error:
            raise FieldloomError(f"cannot write to {self.path}: {error.strerror}") from None


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
