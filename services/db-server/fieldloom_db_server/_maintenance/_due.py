"""When a task is next due."""

import calendar
import re
from datetime import date, datetime, time, timedelta
from typing import NamedTuple, Self

from fieldloom.clock import from_us, to_us
from fieldloom.local_times import time_zone
from fieldloom.v1 import maintenance_pb2 as pb

_INTERVAL = re.compile(r"(\d{1,5}) ?(d|days?|w|weeks?|mo|months?|y|years?)", re.ASCII)
_MOST = {"d": 36500, "w": 5200, "mo": 1200, "y": 100}


class Interval(NamedTuple):
    length: int
    unit: str

    @classmethod
    def parse(cls, text: str) -> Self:
        if match := _INTERVAL.fullmatch(text.strip().lower()):
            length, unit = int(match[1]), "mo" if match[2][0] == "m" else match[2][0]
            if 0 < length <= _MOST[unit]:
                return cls(length, unit)
        raise ValueError(
            f"expected an interval such as 90d, 2w, 6mo or 1y, up to 100 years, not {text[:40]!r}"
        )

    def after(self, day: date) -> date:
        """A month after 31 January is the last day of February."""
        if self.unit in ("d", "w"):
            return day + timedelta(days=self.length * (7 if self.unit == "w" else 1))
        months = self.length * (12 if self.unit == "y" else 1)
        year, month = divmod(12 * day.year + day.month - 1 + months, 12)
        return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))

    def __str__(self) -> str:
        return f"{self.length}{self.unit}"


class LastWork(NamedTuple):
    reference: pb.WorkReference
    time_us: int


def standing(due: pb.DueDate, last: LastWork | None) -> pb.DueStanding:
    if last is None:
        return pb.DueStanding(next_date=due.date)
    if last.reference == due.date_follows:
        next_date = due.date
    elif due.every:
        done = from_us(last.time_us).astimezone(time_zone(due.timezone)).date()
        next_date = Interval.parse(due.every).after(done).isoformat()
    else:
        next_date = ""
    return pb.DueStanding(next_date=next_date, last_work=last.reference, last_done_us=last.time_us)


def start_us(due: pb.DueDate) -> int:
    """When the day that it is due begins; once done, the day that it was."""
    day = date.fromisoformat(due.standing.next_date or due.date)
    return to_us(datetime.combine(day, time(), time_zone(due.timezone)))
