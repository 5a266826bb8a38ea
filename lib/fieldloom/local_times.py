"""Time zones, and the two days a year on which a local time does not name one moment."""

from datetime import UTC, datetime, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones


def time_zone(name: str) -> ZoneInfo:
    """By its IANA name in any letter case. Raises `ValueError`."""
    known = _zone_names().get(name.strip().lower())
    if known is None:
        raise ValueError(
            f"there is no time zone {name[:60]!r}: expected a name such as Europe/Berlin or UTC"
        )
    return ZoneInfo(known)


def in_zone(local: datetime, zone: tzinfo) -> datetime:
    """The one moment at which clocks in `zone` show `local`. Otherwise raises `ValueError`."""
    first, second = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return first
    shown = local.isoformat(" ", "seconds" if local.second else "minutes")
    if first.astimezone(UTC) > second.astimezone(UTC):
        raise ValueError(f"{shown} does not occur in {zone}, since the clocks go forward over it")
    raise ValueError(
        f"{shown} occurs twice in {zone}, since the clocks go back. "
        f"Give the offset: {first.isoformat()} or, later, {second.isoformat()}"
    )


@cache
def _zone_names() -> dict[str, str]:
    # `localtime` is whatever the computer that reads it is set to.
    return {name.lower(): name for name in available_timezones() - {"localtime"}}
