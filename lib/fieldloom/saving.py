"""A message in a file of its own, which a crash leaves either old or new."""

import os
from pathlib import Path
from typing import TypeVar

import structlog
from google.protobuf.message import DecodeError, Message

Saved = TypeVar("Saved", bound=Message)

_log = structlog.get_logger()


def save(path: Path, message: Message) -> None:
    """Raises `OSError`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".new")
    with unfinished.open("wb") as file:
        file.write(message.SerializeToString())
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


def load(path: Path | None, kind: type[Saved]) -> Saved:
    """An empty message where there is no file. One that cannot be parsed is kept, renamed."""
    if path is None or not path.exists():
        return kind()
    try:
        return kind.FromString(path.read_bytes())
    except DecodeError:
        kept = path.replace(path.with_suffix(".unreadable"))
        _log.error("a saved file is damaged, and is set aside", file=str(kept))
        return kind()
