"""What an operator sets for db-server."""

import re
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict
from pydantic import SecretStr, field_validator

from fieldloom.durations import parse_duration
from fieldloom.runtime import ServiceSettings

_DAY_S = 86400.0


class Settings(ServiceSettings):
    database_url: SecretStr
    retention: float | None = 30 * _DAY_S
    """Seconds for which history is kept. `None`, written `forever`, keeps it all."""
    event_retention: float | None = None
    """The same for events."""
    admin_password_file: Path | None = None

    @field_validator("database_url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        # libpq's own complaints quote the address. It also takes the rest of a password that
        # holds a bare @ or / for a host, port or database, and would name that in a log.
        problem = ValueError(
            "expected an address such as postgresql://user:password@host:5432/database, "
            "with any @, / or % in the password percent-encoded"
        )
        try:
            parts = conninfo_to_dict(url.get_secret_value())
        except (psycopg.Error, ValueError):
            raise problem from None
        if "@" in f"{parts.get('host')}{parts.get('dbname')}":
            raise problem
        if not re.fullmatch("[0-9,]*", str(parts.get("port", ""))):
            raise problem
        return url

    @field_validator("retention", "event_retention", mode="before")
    @classmethod
    def _parse_retention(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        if value.replace(" ", "").lower() == "forever":
            return None
        try:
            seconds = parse_duration(value)
        except ValueError:
            seconds = 0
        if not _DAY_S <= seconds <= 36500 * _DAY_S:
            raise ValueError(f"expected a duration from 1d to 36500d, or forever, not {value!r}")
        return seconds
