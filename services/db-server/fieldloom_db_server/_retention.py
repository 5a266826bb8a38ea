"""Which times history and the events hold."""

from dataclasses import dataclass
from typing import NamedTuple

from fieldloom.clock import SECOND_US

DAY_US = 86400 * SECOND_US

_MOST_AHEAD_US = DAY_US
_MOST_LATE_US = 366 * DAY_US
_DROP_MARGIN_US = 3600 * SECOND_US
_WIDEST_DAYS = 7


class Clocks(NamedTuple):
    """The time here and at the database. A jump of just one of them must cost no history."""

    own_us: int
    database_us: int


@dataclass(frozen=True)
class Retention:
    seconds: float | None
    """`None` keeps everything."""
    event_seconds: float | None = None

    @property
    def partition_days(self) -> int:
        """Wider for a long retention, since a query may have to lock every partition."""
        return 1 if self.seconds is not None and self.seconds <= 100 * 86400 else _WIDEST_DAYS

    def accepted_us(self, now: Clocks) -> range:
        """The times at which a sample may be stored. They bound what a wrong clock can create."""
        late_us = _MOST_LATE_US
        if self.seconds is not None:
            late_us = min(late_us, round(self.seconds * SECOND_US))
        return range(min(now) - late_us, max(now) + _MOST_AHEAD_US)

    def drop_samples_before_us(self, now: Clocks) -> int | None:
        """A margin keeps this clear of the oldest sample that may be on its way in."""
        if self.seconds is None:
            return None
        return min(now) - round(self.seconds * SECOND_US) - _DROP_MARGIN_US

    def drop_spans_before_us(self, now: Clocks) -> int | None:
        """Spans outlive the samples of a partition that is only partly too old."""
        samples_us = self.drop_samples_before_us(now)
        return None if samples_us is None else samples_us - _WIDEST_DAYS * DAY_US

    def drop_events_before_us(self, now: Clocks) -> int | None:
        if self.event_seconds is None:
            return None
        return min(now) - round(self.event_seconds * SECOND_US)
