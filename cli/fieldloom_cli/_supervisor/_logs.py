"""The log file of one child."""

import json
import os
import re
from pathlib import Path
from typing import BinaryIO

from fieldloom_cli._supervisor._files import open_private

MAX_LOG_BYTES = 5 * 2**20

_TAIL_BYTES = 8192
_MAX_CAUSE_LENGTH = 400
_SERVER_ERROR = re.compile(r"(?:\[FTL\]|FATAL:|PANIC:|initdb: error:) +(.+)")


class Log:
    """The child appends to the file itself, so a supervisor that is held up never blocks it."""

    def __init__(self, path: Path, limit: int = MAX_LOG_BYTES) -> None:
        self.path = path
        self._limit = limit
        self._run_start = 0

    def open(self) -> BinaryIO:
        """The file to hand to a new process."""
        self.path.parent.mkdir(mode=0o700, exist_ok=True)
        file = open(self.path, "ab", opener=open_private)  # noqa: SIM115
        self._run_start = file.tell()
        return file

    def trim(self) -> None:
        """Past the limit, move the newest lines to `NAME.1`, and start the file again."""
        if self.path.stat().st_size <= self._limit:
            return
        with open(self.path, "r+b", opener=open_private) as file:
            file.seek(-self._limit, os.SEEK_END)
            file.readline()
            newest = file.read()
            newest += file.read()  # What was written during the long read.
            file.truncate(0)
        self._run_start = 0
        with open(f"{self.path}.1", "wb", opener=open_private) as older:
            older.write(newest)

    def last_words(self) -> str:
        """Why the latest process ended, as far as it said so. Empty if it did not."""
        tail = self._tail()
        if errors := _SERVER_ERROR.findall(tail):
            # PostgreSQL may follow what the system refused it with the errors that this led to.
            refusals = [error for error in errors if error.startswith("could not")]
            return printable((refusals or errors)[-1])
        # A service that gives up ends with a plain line. Its routine records explain nothing.
        line = tail.rpartition("\n")[2]
        return "" if _record(line) else printable(line)

    def last_cause(self) -> str:
        """The latest cause that a service has logged, which may say more than its probes dare."""
        causes = [_record(line).get("cause") for line in self._tail().splitlines()]
        return next((printable(str(cause)) for cause in reversed(causes) if cause), "")

    def _tail(self) -> str:
        try:
            with self.path.open("rb") as file:
                file.seek(max(self._run_start, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
                return file.read().decode(errors="replace").strip()
        except OSError:
            return ""


def _record(line: str) -> dict[str, object]:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}


def printable(text: str) -> str:
    return "".join(c for c in text if c.isprintable())[:_MAX_CAUSE_LENGTH]
