"""Times as clients write and read them: RFC 3339, always with an offset."""

import re
from datetime import datetime
from functools import lru_cache

from fieldloom.clock import from_us, to_us

LAST_US = 253_402_300_799_999_999  # The end of the year 9999.
_EXAMPLE = "2025-10-26T02:30:00+02:00"
_TIME = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d)"
    r"(?:[T ](?P<time>\d\d:\d\d(?::\d\d(?:\.\d{1,12})?)?)"
    r"(?P<offset>Z|[-+ ]\d\d(?::?[0-5]\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)


def parse_time(text: str) -> datetime:
    match = _TIME.fullmatch(text)
    if match is None:
        raise ValueError(f"expected an RFC 3339 time, such as {_EXAMPLE}")
    if match["offset"] is None:
        raise ValueError(
            f"{text} has no offset from UTC, and a local time can mean two moments on the day "
            f"the clocks go back. Add Z or the offset, as in {_EXAMPLE}"
        )
    # In a query string, a + that was not escaped arrives as a space.
    offset = match["offset"].replace(" ", "+").upper()
    try:
        return datetime.fromisoformat(f"{match['day']}T{match['time']}{offset}")
    except ValueError:
        raise ValueError(f"{text} is not a real date and time") from None


def bounded_us(moment: datetime) -> int:
    """Clients send the year 1 or 9999 for "ever". Nothing lies outside these bounds."""
    return min(max(to_us(moment), 1), LAST_US)


@lru_cache(maxsize=256)  # The points of one poll share their time.
def format_time(time_us: int) -> str:
    """With all six decimals, so that times sort as text and name their sample exactly."""
    return from_us(time_us).isoformat(timespec="microseconds").removesuffix("+00:00") + "Z"
