"""Times and names as people type them on a command line."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Annotated, NamedTuple

import typer

from fieldloom.durations import parse_duration
from fieldloom.errors import FieldloomError
from fieldloom.names import PointName, check_part

Timezone = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="Such as Europe/Berlin: for times typed without an offset, and for those shown.",
    ),
]
From = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="Such as 2025-10-26T02:30+02:00, or '8h ago'."),
]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Likewise; it is included.")]
DeviceArgument = Annotated[str, typer.Argument(metavar="SITE/TAG", help="Such as north/FT-101.")]
Scope = Annotated[
    str | None, typer.Argument(metavar="SITE[/TAG]", help="Only this site, or this device.")
]

_TIME = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d)"
    r"(?:[T ](?P<time>\d\d:\d\d(?::\d\d(?:\.\d{1,12})?)?) ?(?P<offset>Z|[-+]\d\d(?::?[0-5]\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
_RELATIVE = re.compile(r"(?:in |\+)(?P<ahead>.+)|-?(?P<ago>.+?)(?: ?ago)?", re.IGNORECASE)


class Times:
    """Reads and shows times for one run of a command, in which `now` stands still."""

    def __init__(self, timezone: str | None = None, now: datetime | None = None) -> None:
        self.zone: tzinfo | None = None
        self.now = now or datetime.now(UTC)
        if timezone is not None:
            from fieldloom.local_times import time_zone

            try:
                self.zone = time_zone(timezone)
            except ValueError as error:
                raise FieldloomError(f"--timezone: {error}") from None

    def parse(self, text: str | None, option: str) -> str | None:
        """As RFC 3339 for the API. An option that was not given stays `None`."""
        return None if text is None else self.moment(text, option).isoformat()

    def moment(self, text: str, option: str) -> datetime:
        """In UTC, from a date and time, `now`, `8h ago` (or `8h`), or `in 2d`."""
        try:
            return self._moment(" ".join(text.split())).astimezone(UTC)
        except ValueError as error:
            raise FieldloomError(f"{option}: {error}") from None
        except OverflowError:
            raise FieldloomError(f"{option}: {text} is outside the calendar") from None

    def show(self, time: str | None, timespec: str = "seconds") -> str | None:
        """A time from the API, in the zone or else this computer's, and always with its offset."""
        if time is None:
            return None
        try:
            return datetime.fromisoformat(time).astimezone(self.zone).isoformat(timespec=timespec)
        except (OverflowError, ValueError):
            return time

    def _moment(self, text: str) -> datetime:
        from fieldloom.local_times import in_zone

        match = _TIME.fullmatch(text)
        if match is None:
            return self.now + _distance(text)
        written = f"{match['day']}T{match['time'] or '00:00'}{match['offset'] or ''}"
        try:
            moment = datetime.fromisoformat(written.upper())
        except ValueError:
            raise ValueError(f"{text} is not a real date and time") from None
        if moment.tzinfo is not None:
            return moment
        if self.zone is None:
            raise ValueError(
                f"{text} has no offset from UTC, and a local time can mean two moments on the day "
                f"the clocks go back.\nAdd Z or the offset, as in {written}+02:00, or give "
                "--timezone."
            )
        return in_zone(moment, self.zone)


class DeviceName(NamedTuple):
    site: str
    tag: str

    def __str__(self) -> str:
        return "/".join(self)


def device_name(text: str) -> DeviceName:
    return DeviceName(*site_and(text, "TAG"))


def site_and(text: str, what: str) -> tuple[str, str]:
    """The two parts of a name such as `SITE/RTU`, where `what` is `RTU`."""
    if text.count("/") != 1:
        raise FieldloomError(f"expected SITE/{what}, not {text[:80]!r}")
    site, name = text.split("/")
    return _part(site, "site"), _part(name, "tag" if what == "TAG" else "name")


def site_or_device(text: str | None) -> tuple[str | None, str | None]:
    """The site and the tag of an optional `SITE[/TAG]`."""
    if text is None:
        return None, None
    return device_name(text) if "/" in text else (_part(text, "site"), None)


def point_name(text: str) -> PointName:
    try:
        return PointName.parse(text)
    except ValueError as error:
        raise FieldloomError(str(error)) from None


def duration(text: str, option: str) -> float:
    """In seconds."""
    try:
        return parse_duration(text)
    except ValueError as error:
        raise FieldloomError(f"{option}: {error}") from None


def is_relative(time: str) -> bool:
    """Whether a time is counted from now."""
    return _TIME.fullmatch(" ".join(time.split())) is None


def _part(text: str, what: str) -> str:
    try:
        return check_part(text, what)
    except ValueError as error:
        raise FieldloomError(str(error)) from None


def _distance(text: str) -> timedelta:
    if text.lower() == "now":
        return timedelta()
    match = _RELATIVE.fullmatch(text)
    try:
        seconds = parse_duration(match["ahead"] or match["ago"] if match else "")
    except ValueError:
        raise ValueError(
            "expected a time such as 2025-10-26T02:30+02:00, 'now', '8h ago' or 'in 2d', "
            f"not {text[:80]!r}"
        ) from None
    return timedelta(seconds=seconds if match and match["ahead"] else -seconds)


def assignments(words: Sequence[str]) -> dict[str, str]:
    """The values stay text: a device's description says what they mean."""
    given: dict[str, str] = {}
    for word in words:
        name, found, value = word.partition("=")
        if not found:
            raise FieldloomError(f"expected NAME=VALUE, not {word[:80]!r}")
        if name in given:
            raise FieldloomError(f"{name} is given twice")
        given[name] = value
    return given
