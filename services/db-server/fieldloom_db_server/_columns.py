"""The fields of a message as plain columns. No value that a device can send makes these fail."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from fieldloom.bus import BusError, Code
from fieldloom.clock import from_us
from fieldloom.names import check_part, fold
from fieldloom.v1.devices_pb2 import DeviceStatus
from fieldloom_db_server._connections import LAST_TIME_US


def storable(text: str) -> str:
    """PostgreSQL's text holds anything but NUL."""
    return text.replace("\0", "\ufffd")


def key_of(text: str) -> str:
    return fold(storable(text))


def checked_key(name: str, what: str) -> str:
    """The key of a name that a caller chose, which may be refused."""
    try:
        return fold(check_part(name, what))
    except ValueError as error:
        raise BusError(Code.INVALID, str(error)) from None


def time_or_none(time_us: int) -> datetime | None:
    return from_us(time_us) if 0 < time_us <= LAST_TIME_US else None


def status_byte(status: DeviceStatus) -> int | None:
    return status.status_byte & 0xFF if status.HasField("status_byte") else None


def as_arrays(rows: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """One array for each column, so that `unnest` stores any number of rows in one statement."""
    return [list(column) for column in zip(*rows, strict=True)]
