"""Moments at a fixed step, as a table of history has them."""

from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple, Self

from fieldloom.clock import SECOND_US, from_us, to_us
from fieldloom.durations import parse_duration

_DAY_US = 86400 * SECOND_US
_SHORTEST_US = 10_000
_LONGEST_US = 366 * _DAY_US


class Step(NamedTuple):
    """Whole days follow the zone's calendar, so `1d` may last 23 or 25 hours. `24h` never does."""

    length_us: int
    by_calendar: bool
    zone: tzinfo

    @classmethod
    def parse(cls, text: str, zone: tzinfo) -> Self:
        """Raises `ValueError`."""
        length_us = round(parse_duration(text) * SECOND_US)
        if not _SHORTEST_US <= length_us <= _LONGEST_US:
            raise ValueError("expected a step from 10ms to 366d")
        in_days = text.strip().lower().endswith("d")
        return cls(length_us, in_days and length_us % _DAY_US == 0, zone)

    def nth_us(self, start_us: int, nth: int) -> int:
        if not (self.by_calendar and nth):
            return start_us + nth * self.length_us
        # Adding to a time in a zone keeps the time of day, and takes the first of two such.
        return to_us(self._local(start_us) + timedelta(microseconds=nth * self.length_us))

    def how_many(self, start_us: int, end_us: int) -> int:
        """Steps from the start until before the end."""
        count = max((end_us - start_us) // self.length_us - 1, 0)
        while self.nth_us(start_us, count) < end_us:
            count += 1
        return count

    def rounded_down_us(self, time_us: int) -> int:
        """To a whole number of steps since the zone's midnight."""
        day = self._local(time_us).date()
        midnight_us = to_us(datetime(day.year, day.month, day.day, tzinfo=self.zone))
        return (
            midnight_us if self.by_calendar else time_us - (time_us - midnight_us) % self.length_us
        )

    def _local(self, time_us: int) -> datetime:
        return from_us(time_us).astimezone(self.zone)
